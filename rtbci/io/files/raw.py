"""Take the columns and annotations of an `mne.io.Raw`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.joins import JOIN_GAP_S, add_biosemi_state
from rtbci.io.files.recording import Column, Contents, Notes
from rtbci.io.marker_text import marker_text
from rtbci.signal.channels.columns import Channel, marked_bad_text

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

_TYPES = {"eeg": "eeg", "seeg": "eeg", "ecog": "eeg", "dbs": "eeg", "eog": "eog", "stim": "trigger"}
_TRIGGER_SUMS = ("STI 014", "STI101")
BIOSEMI_CODES = 1 << 16  # the bits above report the amplifier's state


def from_raw(raw: "BaseRaw", sfreq: float | None, notes: Notes, stored: list[float] | None = None) -> Contents:
    """Take the columns of `raw`. `stored` gives the µV per number in the file, by channel; volts by default."""
    import mne

    if isinstance(raw, mne.BaseEpochs):
        return _from_epochs(raw, sfreq, notes, stored)
    if not isinstance(raw, mne.io.BaseRaw):
        raise RtbciError(f"Got {type(raw).__name__}. Give the path of a file, an mne.io.Raw or mne.Epochs.")
    data = raw.get_data(verbose="error")
    has_sum = any(name in _TRIGGER_SUMS for name in raw.ch_names)
    rate = sfreq or raw.info["sfreq"]
    columns: list[Column] = []
    contents = Contents(columns, rate, np.arange(raw.n_times) / rate)
    bads = raw.info["bads"]
    for k, (name, mne_type) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        declared = _TYPES.get(mne_type, "misc")
        microvolts = stored[k] if stored else 1e6
        if mne_type == "stim" and has_sum and name not in _TRIGGER_SUMS:
            continue  # one bit of the sum
        if mne_type == "stim":
            is_biosemi = name.lower() == "status" and data[k].min() >= 0
            if is_biosemi:
                add_biosemi_state(contents, data[k], notes)
            codes = data[k] % BIOSEMI_CODES if is_biosemi else data[k]
            columns.append(Column(Channel(name, declared), codes))
        else:
            data[k] *= 1e6 / microvolts
            x, y, z = raw.info["chs"][k]["loc"][:3].tolist()
            is_placed = mne_type == "eeg" and 0 < abs(x) + abs(y) + abs(z) < np.inf
            channel = Channel(name, declared, position=(x, y, z) if is_placed else None, is_marked_bad=name in bads)
            columns.append(Column(channel, data[k], microvolts))
    if bads:
        notes.add(marked_bad_text(bads))
    stretch = raw.info["sfreq"] / rate
    onsets = (raw.annotations.onset - raw.first_time) * stretch
    durations = raw.annotations.duration * stretch
    add_annotations(contents, zip(onsets.tolist(), durations.tolist(), raw.annotations.description, strict=True), notes)
    return contents


def add_annotations(contents: Contents, annotations: Iterable[tuple[float, float, str]], notes: Notes) -> None:
    """Add each (onset, duration, text) as a marker. As in MNE, one whose text begins with "bad" is a bad span too."""
    spans = []
    for onset, duration, description in annotations:
        text = marker_text(description)
        if text:
            contents.markers.append((onset, text))
        if duration and text.lower().startswith("bad"):
            spans.append((onset, onset + duration))
    if spans:
        contents.bad_spans += spans
        notes.add(f"Spans that are marked as bad, in which all output is invalid: {len(spans)}.")


def _from_epochs(epochs: "BaseEpochs", sfreq: float | None, notes: Notes, stored: list[float] | None) -> Contents:
    """Lay the epochs end to end, with a pause between them, and each one's name as a marker at its time 0."""
    import mne

    data = epochs.get_data(verbose="error")  # which drops the bad ones from `events` too
    if not len(data) or not epochs.tmin <= 0 <= epochs.tmax:
        raise RtbciError("These epochs are empty, or do not hold their time 0. Cut them around the event.")
    info = mne.pick_info(epochs.info, mne.pick_types(epochs.info, eeg=True, eog=True, seeg=True, ecog=True, exclude=()))
    picks = [epochs.ch_names.index(name) for name in info.ch_names]
    joined = mne.io.RawArray(np.hstack(list(data[:, picks])), info, verbose="error")
    contents = from_raw(joined, sfreq, notes, [stored[k] for k in picks] if stored else None)
    own = np.arange(data.shape[2]) / contents.sfreq
    starts = np.arange(len(data)) * np.ceil(own[-1] + JOIN_GAP_S)
    names = {code: name for name, code in epochs.event_id.items()}
    onsets = starts + own[np.abs(epochs.times).argmin()]
    markers = [(at, marker_text(names[code])) for at, code in zip(onsets.tolist(), epochs.events[:, 2], strict=True)]
    return replace(contents, times=(starts[:, None] + own).ravel(), markers=markers, holds_epochs=True)
