"""The selections and flashes of BCI2000's P3Speller, as `select:` and `flash:` markers."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.io.files.recording import Notes
from rtbci.signal.cues import FLASH, SELECT, Marker

_COUNT = r"\s+(?:(\d+)|\{([^}]*)\})"  # or as many labels
_FLASHING = 2  # PhaseInSequence


def speller_markers(path: Path, header: str, times: FloatArray, notes: Notes) -> list[Marker]:
    """The `select:` and `flash:` markers of a P3Speller run.

    There are none for any other file, for a speller with several menus, or if what flashed was not rows and columns.
    """
    try:
        keys = _keys(header)
        code, is_target, phase = _states(path, header, len(times), "StimulusCode", "StimulusType", "PhaseInSequence")
    except (LookupError, ValueError):
        return []
    lines = dict(enumerate([*keys.tolist(), *keys.T.tolist()], 1))  # the keys that each code lights
    onsets = np.flatnonzero((np.diff(code, prepend=0) != 0) & (code > 0))
    ends = np.flatnonzero(np.diff(phase) * (phase[:-1] == _FLASHING))
    selections = [own for own in np.split(onsets, np.searchsorted(onsets, ends)) if len(own)]
    if not selections:
        return []
    if not _are_lines(lines, [(code[own], is_target[own] > 0) for own in selections], _first_to_spell(header, keys)):
        notes.warn(
            "Its flashes were not the rows and columns of its keys, and it does not say which keys lit. "
            "So it gives the stimulus codes as markers, and no `flash:` markers."
        )
        return []
    if not is_target.any():
        notes.add("It names no targets, so it could not be checked that its flashes were rows and columns.")

    markers = []
    for own in selections:
        wanted = set(keys.flat).intersection(*(lines[code[i]] for i in own if is_target[i]))
        markers.append((float(times[max(own[0] - 1, 0)]), f"{SELECT}:{min(wanted)}" if len(wanted) == 1 else SELECT))
        markers += [(float(times[i]), FLASH + " ".join(lines[code[i]])) for i in own]
    return markers


def _are_lines(lines: dict[int, list[str]], selections: list[tuple[IntArray, BoolArray]], first_key: str) -> bool:
    """Whether rows and columns explain each selection's codes, and which of its flashes held the target."""
    keys = {key for line in lines.values() for key in line}
    for number, (codes, held_target) in enumerate(selections):
        flashed = set(codes.tolist())
        if not flashed <= lines.keys() or (len(codes) >= 2 * len(lines) and flashed != lines.keys()):
            return False
        if held_target.any():
            possible = keys.intersection(*(lines[code] for code in codes[held_target]))
            possible = possible.difference(*(lines[code] for code in codes[~held_target]))
            if not possible or (number == 0 and first_key and first_key not in possible):
                return False
    return True


def _first_to_spell(header: str, keys: np.ndarray) -> str:
    """The key that is asked for first, if the header says so and one key shows that letter."""
    text = re.search(r"\sTextToSpell=[ \t]*([^\s%])", header)
    return text[1] if text and text[1] in keys else ""


def _keys(header: str) -> np.ndarray:
    """The names of the speller's keys, shape (n_rows, n_columns)."""
    rows, labelled_rows, columns, labelled_columns, rest = re.findall(
        rf"TargetDefinitions={_COUNT}{_COUNT}(.*)", header
    )[0]
    n_keys = int(rows or len(labelled_rows.split()))
    width = int(columns or len(labelled_columns.split()))
    shown = [unquote(entry) if entry != "%" else "" for entry in rest.split()[: n_keys * width : width]]
    names = ["_".join(name.split()) or "space" for name in shown]
    names = [name if names.index(name) == i else f"{name}#{i + 1}" for i, name in enumerate(names)]
    across = int(re.findall(r"NumMatrixColumns=\s+(?:1\s+)?(\d+)", header)[0])
    return np.reshape(np.array(names, object), (-1, across))


def _states(path: Path, header: str, n_samples: int, *names: str) -> list[IntArray]:
    """The value of each named BCI2000 state at every sample, shape (n_samples,)."""
    n_channels, length = (int(re.findall(rf"{key}=\s*(\d+)", header)[0]) for key in ("SourceCh", "State[vV]ectorLen"))
    width = n_channels * (4 if re.search(r"DataFormat=\s*\w+32", header) else 2) + length
    vectors = np.memmap(path, np.uint8, "r", len(header), (n_samples, width))[:, -length:]
    bits = np.unpackbits(vectors, axis=1, bitorder="little")
    states = []
    for name in names:
        size, byte, bit = map(int, re.findall(rf"(?m)^{name} (\d+) \d+ (\d+) (\d+)", header)[0])
        states.append(bits[:, 8 * byte + bit :][:, :size] @ (1 << np.arange(size)))
    return states
