"""Make a recording of a file's columns: the EEG and EOG in µV, and the triggers as markers."""

from dataclasses import replace

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.channels.columns import REFERENCE_TYPE, is_in_cap, is_unicorn, sort_columns
from rtbci.errors import RtbciError
from rtbci.io.files.recording import Contents, Notes, Recording
from rtbci.io.files.units import to_microvolts
from rtbci.io.marker_text import SMEARED, TriggerLine, is_smeared, is_too_busy
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.cues import Marker
from rtbci.text import listing, printable

_ENOUGH_TO_JUDGE = 32  # samples; fewer can look like a counter by chance
_SPARSE, _SLOW = 0.5, 0.1  # shares of the rows with a value, and with a new one
_UNICORN_COUNTER = 15
_TYPES = {"eeg": "EEG", "eog": "EOG", "trigger": "trigger"}


def to_recording(contents: Contents, microvolts: float | None, notes: Notes) -> Recording:
    """`microvolts` per stored unit replaces what the file declares."""
    columns, times = contents.columns, contents.times
    if not len(times):
        raise RtbciError("It holds no samples. Check that it was saved or copied completely.")
    if not 0 < contents.sfreq < np.inf:
        raise RtbciError(f"Its header gives a sampling rate of {contents.sfreq:g} Hz. Copy or export it again.")
    names, kinds, reference = _sorted(contents, notes)
    eeg, eog, triggers = ([k for k, kind in enumerate(kinds) if kind == key] for key in ("eeg", "eog", "trigger"))
    if not eeg:
        raise RtbciError(f"It holds no EEG, only {listing(names)}. Give another file, or label the EEG channels.")
    others = [k for k, kind in enumerate(kinds) if kind not in ("eeg", "eog")]
    if others:
        left_out = [names[k] if kinds[k] == "other" else f"{names[k]} ({kinds[k]})" for k in others]
        notes.add(f"Left out as not EEG: {listing(left_out, 40)}.")
    others = others if len(columns) <= MAX_CHANNELS else []

    samples, rest = to_microvolts([columns[k] for k in eeg], [columns[k] for k in eog + others], microvolts, notes)
    rest[~np.isfinite(rest)] = np.nan
    missing = ~np.isfinite(samples)
    if missing.any():
        samples[missing] = np.nan
        notes.warn(f"{missing.sum()} of {missing.size} EEG values are missing or infinite, and are given as NaN.")

    # Files often hold an event twice, as an annotation and in the trigger channel.
    markers = [(seconds, text) for seconds, text in contents.markers if np.isfinite(seconds)]
    known = {(round(seconds * contents.sfreq), text) for seconds, text in markers}
    for k in triggers:
        found = _trigger_markers(names[k], columns[k].values, times, notes)
        markers += [marker for marker in found if (round(marker[0] * contents.sfreq), marker[1]) not in known]
    declared = [
        replace(
            columns[k].channel,
            label=names[k],
            type=REFERENCE_TYPE if names[k] == reference else _TYPES.get(kinds[k], "misc"),
            unit="uV",
        )
        for k in sorted(eeg + eog + others)
    ]
    return Recording(
        samples=samples,
        ch_names=[names[k] for k in eeg],
        sfreq=float(contents.sfreq),
        markers=sorted(markers, key=lambda marker: marker[0]),
        times=times,
        eog=rest[:, : len(eog)],
        eog_names=[names[k] for k in eog],
        notes=[printable(sentence) for sentence in notes.sentences],
        declared=declared,
        bad_spans=contents.bad_spans,
        left_out={
            names[k]: columns[k].values.astype(np.float64) if k in triggers else values
            for k, values in zip(others, rest.T[len(eog) :], strict=True)
        },
    )


def _sorted(contents: Contents, notes: Notes) -> tuple[list[str], list[str], str | None]:
    """Each column's name and kind, as for a live stream; and by its values where its description proves nothing."""
    columns, channels = contents.columns, [column.channel for column in contents.columns]
    if is_unicorn(channels, contents.sfreq) and _kind_by_values(columns[_UNICORN_COUNTER].values) != "counter":
        channels = [replace(channel, type="EEG") for channel in channels]  # it only has that shape
    found = sort_columns(channels, contents.sfreq)
    for notice in found.notices:
        notes.warn(notice)
    seen = [
        kind
        if kind != "eeg" or column.is_electrode or column.channel.position or is_in_cap(name)
        else _kind_by_values(column.values)
        for column, name, kind in zip(columns, found.names, found.kinds, strict=True)
    ]
    return found.names, seen if "eeg" in seen else list(found.kinds), found.reference  # a test signal is all ramps


def _trigger_markers(name: str, values: FloatArray, times: FloatArray, notes: Notes) -> list[Marker]:
    line = TriggerLine()
    line.learn(values)
    codes = line.decode(values)
    if is_too_busy(len(codes), len(values)):
        notes.warn(f"{name} changes too often to hold triggers, so it gives no markers.")
        return []
    if is_smeared(codes):
        notes.warn(f"{name} {SMEARED} Only the codes that it holds for two samples or more are taken.")
        held = np.append(np.diff(values) == 0, False)
        codes = [(row, text) for row, text in codes if held[row] and "." not in text]
    return [(float(times[row]), text) for row, text in codes]


def _kind_by_values(values: FloatArray) -> str:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return "empty"
    if len(finite) < _ENOUGH_TO_JUDGE:
        return "eeg"
    if not finite.any():
        return "all zero"
    if len(finite) < _SPARSE * len(values) and np.mean(np.diff(np.flatnonzero(np.isfinite(values))) > 1) > 0.5:
        return "on some rows only"
    steps = np.diff(finite)
    if np.allclose(finite, np.round(finite), rtol=0, atol=1e-6):
        if max(np.mean(np.round(steps) == step) for step in (1, 2)) > 0.9:
            return "counter"
        if steps.any() and np.mean(steps == 0) > 0.9 and finite.min() == 0 and finite.max() < 2**16:
            return "trigger"
    rise = finite[-1] - finite[0]
    if rise > 0 and np.mean(steps > 0) > 0.03 and -steps[steps < 0].sum() < 0.01 * rise:
        return "clock"
    changes = steps != 0  # a lead on its rail rests too, but when it moves it goes on moving
    is_slow = changes.any() and changes.mean() < _SLOW and (changes[1:] & changes[:-1]).sum() < changes.sum() / 2
    return "slow index" if is_slow else "eeg"
