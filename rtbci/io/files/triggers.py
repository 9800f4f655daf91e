"""The markers in a file's trigger channels."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io.files.recording import Contents, Notes
from rtbci.io.marker_text import SMEARED, TriggerLine, is_smeared, is_too_busy
from rtbci.signal.cues import Marker
from rtbci.text import listing

Code = tuple[int, str]  # a row, and its text


def trigger_markers(
    lines: Mapping[str, FloatArray], labelled: Sequence[str], contents: Contents, notes: Notes
) -> list[Marker]:
    """The markers of `lines`, by name, that `contents` does not have already. `labelled` ones are called triggers.

    Where two lines use the same code for different events, their markers read `LINE/CODE`.
    """
    # Files often hold an event twice: as an annotation and in a trigger channel, or in two such channels.
    known = {(round(seconds * contents.sfreq), text) for seconds, text in contents.markers if np.isfinite(seconds)}
    ticks = np.round(contents.times * contents.sfreq)
    found: dict[str, list[Code]] = {}
    for name in sorted(lines, key=lambda name: name not in labelled):
        codes = [(row, text) for row, text in _codes(name, lines[name], notes) if (ticks[row], text) not in known]
        if codes not in found.values():
            found[name] = codes

    texts = {name: {text for _, text in codes} for name, codes in found.items()}
    clashing = [name for name in found if any(texts[name] & texts[other] for other in found if other != name)]
    if len(set(clashing) & set(labelled)) == 1:  # the one line that is called a trigger keeps its plain codes
        clashing = [name for name in clashing if name not in labelled]
    if clashing:
        notes.add(
            f"Several lines use the same codes, so the markers of {listing(clashing)} begin with their line's name, "
            f"as in {clashing[0]}/{found[clashing[0]][0][1]}."
        )
    return [
        (float(contents.times[row]), f"{name}/{text}" if name in clashing else text)
        for name, codes in found.items()
        for row, text in codes
    ]


def _codes(name: str, values: FloatArray, notes: Notes) -> list[Code]:
    codes = TriggerLine().read_whole(values)
    if is_too_busy(len(codes), len(values)):
        notes.warn(f"{name} changes too often to hold triggers, so it gives no markers.")
        return []
    if is_smeared(codes):
        notes.warn(f"{name} {SMEARED} Only the codes that it holds for two samples or more are taken.")
        held = np.append(np.diff(values) == 0, False)
        return [(row, text) for row, text in codes if held[row] and "." not in text]
    return codes
