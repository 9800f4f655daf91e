"""Make a recording of a file's columns: the EEG and EOG in µV, and the triggers as markers."""

from dataclasses import replace

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.column_values import SPARSE, kind_by_values
from rtbci.io.files.recording import Contents, Notes, Recording
from rtbci.io.files.triggers import trigger_markers
from rtbci.io.files.units import to_microvolts
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.channels.columns import REFERENCE_TYPE, is_in_cap, is_unicorn, sort_columns
from rtbci.signal.channels.labels import kind_of
from rtbci.text import listing, printable

_UNICORN_COUNTER = 15  # the index of that column
_TYPES = {"eeg": "EEG", "eog": "EOG", "trigger": "trigger"}


def to_recording(contents: Contents, microvolts: float | None, notes: Notes) -> Recording:
    """Sort a file's columns into EEG, EOG, triggers and the rest.

    `microvolts` per stored unit replaces what the file declares.
    """
    columns = contents.columns
    times = contents.times
    if not len(times):
        raise RtbciError("It holds no samples. Check that it was saved or copied completely.")
    if not 0 < contents.sfreq < np.inf:
        raise RtbciError(f"Its header gives a sampling rate of {contents.sfreq:g} Hz. Copy or export it again.")
    names, kinds, reference = _names_and_kinds(contents, notes)
    eeg = [k for k, kind in enumerate(kinds) if kind == "eeg"]
    eog = [k for k, kind in enumerate(kinds) if kind == "eog"]
    triggers = [k for k, kind in enumerate(kinds) if kind == "trigger"]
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

    lines = {names[k]: columns[k].values for k in triggers}
    labelled = [names[k] for k in triggers if kind_of(names[k], columns[k].channel.type) == "trigger"]
    markers = [(seconds, text) for seconds, text in contents.markers if np.isfinite(seconds)]
    markers += trigger_markers(lines, labelled, contents, notes)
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


def _names_and_kinds(contents: Contents, notes: Notes) -> tuple[list[str], list[str], str | None]:
    """Each column's name and kind, and the name of the reference electrode.

    Columns are judged as those of a live stream are, and by their values where their description proves nothing.
    """
    columns = contents.columns
    channels = [column.channel for column in columns]
    sfreq = contents.sfreq
    if is_unicorn(channels, sfreq) and kind_by_values(columns[_UNICORN_COUNTER].values, sfreq) != "counter":
        channels = [replace(channel, type="EEG") for channel in channels]  # it only has a Unicorn's shape
    found = sort_columns(channels, sfreq)
    for notice in found.notices:
        notes.warn(notice)
    seen = [
        kind
        if kind != "eeg" or column.is_electrode or column.channel.position or is_in_cap(name)
        else kind_by_values(column.values, sfreq)
        for column, name, kind in zip(columns, found.names, found.kinds, strict=True)
    ]
    if "eeg" not in seen:  # a test signal is all ramps
        seen = [kind if kind == SPARSE else described for kind, described in zip(seen, found.kinds, strict=True)]
    return found.names, seen, found.reference
