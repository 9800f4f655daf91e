"""The selections and flashes of BCI2000's P3Speller, as `select:` and `flash:` markers."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.signal.cues import FLASH, SELECT, Marker

_COUNT = r"\s+(?:(\d+)|\{([^}]*)\})"  # or as many labels
_FLASHING = 2  # PhaseInSequence


def speller_markers(path: Path, header: str, times: FloatArray) -> list[Marker]:
    """None for any other file, or for a speller with several menus."""
    try:
        keys = _keys(header)
        code, is_target, phase = _states(path, header, len(times), "StimulusCode", "StimulusType", "PhaseInSequence")
    except (LookupError, ValueError):
        return []
    lines, markers = [*keys.tolist(), *keys.T.tolist()], []
    onsets = np.flatnonzero((np.diff(code, prepend=0) != 0) & (code > 0) & (code <= len(lines)))
    for own in np.split(onsets, np.searchsorted(onsets, np.flatnonzero(np.diff(phase) * (phase[:-1] == _FLASHING)))):
        if len(own):
            wanted = set(keys.flat).intersection(*(lines[code[i] - 1] for i in own if is_target[i]))
            markers.append(
                (float(times[max(own[0] - 1, 0)]), f"{SELECT}:{min(wanted)}" if len(wanted) == 1 else SELECT)
            )
            markers += [(float(times[i]), FLASH + " ".join(lines[code[i] - 1])) for i in own]
    return markers


def _keys(header: str) -> np.ndarray:
    rows, labelled_rows, columns, labelled_columns, rest = re.findall(
        rf"TargetDefinitions={_COUNT}{_COUNT}(.*)", header
    )[0]
    n_keys, width = int(rows or len(labelled_rows.split())), int(columns or len(labelled_columns.split()))
    shown = [unquote(entry) if entry != "%" else "" for entry in rest.split()[: n_keys * width : width]]
    names = ["_".join(name.split()) or "space" for name in shown]
    names = [name if names.index(name) == i else f"{name}#{i + 1}" for i, name in enumerate(names)]
    across = int(re.findall(r"NumMatrixColumns=\s+(?:1\s+)?(\d+)", header)[0])
    return np.reshape(np.array(names, object), (-1, across))


def _states(path: Path, header: str, n_samples: int, *names: str) -> list[IntArray]:
    n_channels, length = (int(re.findall(rf"{key}=\s*(\d+)", header)[0]) for key in ("SourceCh", "State[vV]ectorLen"))
    width = n_channels * (4 if re.search(r"DataFormat=\s*\w+32", header) else 2) + length
    vectors = np.memmap(path, np.uint8, "r", len(header), (n_samples, width))[:, -length:]
    bits, states = np.unpackbits(vectors, axis=1, bitorder="little"), []
    for name in names:
        size, byte, bit = map(int, re.findall(rf"(?m)^{name} (\d+) \d+ (\d+) (\d+)", header)[0])
        states.append(bits[:, 8 * byte + bit :][:, :size] @ (1 << np.arange(size)))
    return states
