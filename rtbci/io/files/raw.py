"""Take the columns and annotations of an `mne.io.Raw`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rtbci.channels.columns import Channel, marked_bad_text
from rtbci.errors import RtbciError
from rtbci.io.files.recording import Column, Contents, Notes
from rtbci.io.marker_text import marker_text

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

_TYPES = {"eeg": "eeg", "seeg": "eeg", "ecog": "eeg", "dbs": "eeg", "eog": "eog", "stim": "trigger"}
_TRIGGER_SUMS = ("STI 014", "STI101")
_PAUSE_S = 10.0
_BIOSEMI_CODES = 1 << 16  # the bits above report the amplifier's state


def from_raw(raw: "BaseRaw", sfreq: float | None, notes: Notes, stored: list[float] | None = None) -> Contents:
    """Take the columns of `raw`. `stored` gives the µV per number in the file, by channel; volts by default."""
    import mne

    if isinstance(raw, mne.BaseEpochs):
        return _from_epochs(raw, sfreq, notes)
    if not isinstance(raw, mne.io.BaseRaw):
        raise RtbciError(f"Got {type(raw).__name__}. Give the path of a file, an mne.io.Raw or mne.Epochs.")
    data = raw.get_data(verbose="error")
    has_sum = any(name in _TRIGGER_SUMS for name in raw.ch_names)
    columns, bads = [], raw.info["bads"]
    for k, (name, mne_type) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        declared = _TYPES.get(mne_type, "misc")
        microvolts = stored[k] if stored else 1e6
        if mne_type == "stim" and has_sum and name not in _TRIGGER_SUMS:
            continue  # one bit of the sum
        if mne_type == "stim":
            is_biosemi = name.lower() == "status" and data[k].min() >= 0
            codes = data[k] % _BIOSEMI_CODES if is_biosemi else data[k]
            columns.append(Column(Channel(name, declared), codes))
        else:
            data[k] *= 1e6 / microvolts
            x, y, z = raw.info["chs"][k]["loc"][:3].tolist()
            is_placed = mne_type == "eeg" and 0 < abs(x) + abs(y) + abs(z) < np.inf
            channel = Channel(name, declared, position=(x, y, z) if is_placed else None, is_marked_bad=name in bads)
            columns.append(Column(channel, data[k], microvolts))
    if bads:
        notes.add(marked_bad_text(bads))
    rate = sfreq or raw.info["sfreq"]
    onsets = (raw.annotations.onset - raw.first_time) * raw.info["sfreq"] / rate
    texts = [marker_text(text) for text in raw.annotations.description]
    if joins := sum(text in ("boundary", "EDGE boundary") for text in texts):
        notes.add(f"Places where data were cut or joined, kept as boundary markers and not as gaps: {joins}.")
    lengths = raw.annotations.duration * raw.info["sfreq"] / rate
    spans = [
        (at, at + s) for at, s, text in zip(onsets, lengths, texts, strict=True) if s and text.lower().startswith("bad")
    ]
    if spans:
        notes.add(f"Spans that are marked as bad, in which all output is invalid: {len(spans)}.")
    return Contents(
        columns,
        rate,
        np.arange(raw.n_times) / rate,
        [(float(t), text) for t, text in zip(onsets, texts, strict=True) if text],
        bad_spans=spans,
    )


def _from_epochs(epochs: "BaseEpochs", sfreq: float | None, notes: Notes) -> Contents:
    """One after the other, with a pause between them, and each one's name as a marker at its time 0."""
    import mne

    data = epochs.get_data(verbose="error")  # which drops the bad ones from `events` too
    if not len(data) or not epochs.tmin <= 0 <= epochs.tmax:
        raise RtbciError("These epochs are empty, or do not hold their time 0. Cut them around the event.")
    info = mne.pick_info(epochs.info, mne.pick_types(epochs.info, eeg=True, eog=True, seeg=True, ecog=True, exclude=()))
    kept = data[:, [epochs.ch_names.index(name) for name in info.ch_names]]
    contents = from_raw(mne.io.RawArray(np.hstack(list(kept)), info, verbose="error"), sfreq, notes)
    own = np.arange(data.shape[2]) / contents.sfreq
    starts, names = (
        np.arange(len(data)) * np.ceil(own[-1] + _PAUSE_S),
        {code: name for name, code in epochs.event_id.items()},
    )
    onsets = starts + own[np.abs(epochs.times).argmin()]
    markers = [(at, marker_text(names[code])) for at, code in zip(onsets.tolist(), epochs.events[:, 2], strict=True)]
    return replace(contents, times=(starts[:, None] + own).ravel(), markers=markers)
