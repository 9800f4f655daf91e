"""Sort a file's columns into EEG, EOG, triggers and the rest, and name them."""

import re
from collections import Counter

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import RtbciError
from rtbci.io.files.recording import Column, Contents, Marker, Notes, Recording
from rtbci.io.files.units import to_microvolts
from rtbci.signal.labels import is_electrode, kind_of, standard_name
from rtbci.text import listing, printable

_ENOUGH_TO_JUDGE = 32  # samples; fewer can look like a counter by chance


def to_recording(contents: Contents, microvolts: float | None, notes: Notes) -> Recording:
    """Keep the EEG and EOG, in µV. `microvolts` per stored unit replaces what the file declares."""
    columns, times = contents.columns, contents.times
    if not len(times):
        raise RtbciError("It holds no samples. Check that it was saved or copied completely.")
    names = _names([column.label for column in columns], notes)
    kinds = _kinds(columns)
    eeg, eog, triggers = ([k for k, kind in enumerate(kinds) if kind == key] for key in ("eeg", "eog", "trigger"))
    if not eeg:
        raise RtbciError(f"It holds no EEG, only {listing(names)}. Give another file, or label the EEG channels.")
    left_out = [
        name if kind == "other" else f"{name} ({kind})"
        for name, kind in zip(names, kinds, strict=True)
        if kind not in ("eeg", "eog")
    ]
    if left_out:
        notes.add(f"Left out as not EEG: {listing(left_out, 40)}.")

    samples, eog_samples = to_microvolts([columns[k] for k in eeg], [columns[k] for k in eog], microvolts, notes)
    eog_samples[~np.isfinite(eog_samples)] = np.nan
    missing = ~np.isfinite(samples)
    if missing.any():
        samples[missing] = np.nan
        notes.warn(f"{missing.sum()} of {missing.size} EEG values are missing or infinite, and are given as NaN.")

    # Files often hold an event twice, as an annotation and in the trigger channel.
    markers = list(contents.markers)
    known = {(round(seconds * contents.sfreq), text) for seconds, text in markers}
    for k in triggers:
        found = _trigger_markers(columns[k], times, notes)
        markers += [marker for marker in found if (round(marker[0] * contents.sfreq), marker[1]) not in known]
    return Recording(
        samples=samples,
        ch_names=[names[k] for k in eeg],
        sfreq=float(contents.sfreq),
        markers=sorted(markers, key=lambda marker: marker[0]),
        times=times,
        eog=eog_samples,
        eog_names=[names[k] for k in eog],
        notes=[printable(sentence) for sentence in notes.sentences],
    )


def marker_text(value: object) -> str:
    """One spelling for 1, 1.0 and "1"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value).replace("\u00a0", " ").strip("\x00").strip())


def trigger_onsets(values: FloatArray) -> IntArray:
    """Where a trigger channel takes a new value other than its resting one. One that never changes has no onsets."""
    codes = np.where(np.isfinite(values), values, 0.0)
    runs = codes[np.diff(codes, prepend=np.nan) != 0]
    # A port whose lines are pulled high rests at 255 or the like, and returns there between triggers.
    rests_high = codes[0] >= 128 and np.mean(runs == codes[0]) > 0.4 and runs.all()
    rest = codes[0] if rests_high or len(runs) == 1 else 0.0
    return np.flatnonzero((np.diff(codes, prepend=rest) != 0) & (codes != rest))


def _trigger_markers(column: Column, times: FloatArray, notes: Notes) -> list[Marker]:
    codes = np.nan_to_num(column.values.astype(np.float64), posinf=0, neginf=0)
    # EDF's scaling leaves codes slightly off their whole numbers.
    codes = codes.round() if np.allclose(codes, codes.round(), rtol=0, atol=0.05) else codes.round(6)
    onsets = trigger_onsets(codes)
    if len(onsets) > max(_ENOUGH_TO_JUDGE, len(codes) / 4):
        notes.warn(f"{column.label} changes too often to hold triggers, so it gives no markers.")
        return []
    return [(float(times[row]), marker_text(codes[row])) for row in onsets]


def _names(labels: list[str], notes: Notes) -> list[str]:
    """Standard names. Labels that would merge keep their own spelling; equal or absent ones go by position."""
    standard = [standard_name(label) for label in labels]
    uses = Counter(name.lower() for name in standard)
    names = [name if uses[name.lower()] == 1 else label.strip() for name, label in zip(standard, labels, strict=True)]
    uses = Counter(names)
    unnamed = [k for k, name in enumerate(names) if not name or (uses[name] > 1 and kind_of(name) in ("eeg", "eog"))]
    for k in unnamed:
        names[k] = f"Ch{k + 1}"
        while uses[names[k]]:
            names[k] += "_"
    if unnamed:
        notes.warn(f"Named by position, for want of a label of their own: {listing([names[k] for k in unnamed])}.")
    return names


def _kinds(columns: list[Column]) -> list[str]:
    """Each column's kind by its label and type, and by its values where those prove nothing."""
    declared: list[str] = [kind_of(column.label, column.declared_type) for column in columns]
    if any(is_electrode(column.label) for column in columns):
        # Beside a cap, EXG1 to EXG8 are BioSemi's external inputs.
        declared = [
            "other" if kind == "eeg" and re.fullmatch(r"EXG\d", column.label.strip()) else kind
            for column, kind in zip(columns, declared, strict=True)
        ]
    seen = [
        _kind_by_values(column.values)
        if kind == "eeg" and not column.is_electrode and not is_electrode(column.label)
        else kind
        for column, kind in zip(columns, declared, strict=True)
    ]
    return seen if "eeg" in seen else declared  # a test signal is all ramps or all zeros


def _kind_by_values(values: FloatArray) -> str:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return "empty"
    if len(finite) < _ENOUGH_TO_JUDGE:
        return "eeg"
    if not finite.any():
        return "all zero"
    steps = np.diff(finite)
    if np.allclose(finite, np.round(finite), rtol=0, atol=1e-6):
        if max(np.mean(np.round(steps) == step) for step in (1, 2)) > 0.9:
            return "counter"
        if steps.any() and np.mean(steps == 0) > 0.9 and finite.min() == 0 and finite.max() < 2**16:
            return "trigger"
    rise = finite[-1] - finite[0]
    if rise > 0 and np.mean(steps > 0) > 0.03 and -steps[steps < 0].sum() < 0.01 * rise:
        return "clock"
    return "eeg"
