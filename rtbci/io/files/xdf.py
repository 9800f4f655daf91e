"""XDF, as LabRecorder writes it, through pyxdf."""

import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.arrays import IntArray
from rtbci.errors import RtbciError, suggest
from rtbci.io.files.channels import marker_text, trigger_onsets
from rtbci.io.files.clock import Grid
from rtbci.io.files.recording import Column, Contents, Marker, Notes
from rtbci.io.files.timing import settle
from rtbci.signal.labels import is_electrode, kind_of, microvolts_per
from rtbci.text import listing

Stream = dict[str, Any]
_SIGNAL_TYPES = ("", "exg", "signal", "data", "raw", "ieeg", "ecog", "seeg")


def read_xdf(path: Path, sfreq: float | None, wanted: str | None, notes: Notes) -> Contents:
    streams = load_streams(path, notes)
    eeg = _choose(streams, wanted)
    stamps = eeg["time_stamps"]
    declared = float(field_of(eeg["info"], "nominal_srate") or 0) or None
    rate, grid = settle(len(stamps), stamps, None, declared, sfreq, notes)
    markers: list[Marker] = []
    unused = []
    for stream in streams:
        if stream is not eeg and _holds_markers(stream):
            markers += _markers(stream, grid, rate, notes)
        elif stream is not eeg and not rtbci_part(stream):
            unused.append(_describe(stream))
    if unused:
        notes.add(f"Streams left out: {listing(unused)}.")
    columns = [
        Column(field_of(channel, "label"), values, field_of(channel, "type"), microvolts_per(field_of(channel, "unit")))
        for channel, values in zip(channels_of(eeg), eeg["time_series"].T, strict=True)
    ]
    if not any(column.label for column in columns):
        notes.warn("The stream has no channel labels, so its channels are named by position.")
        for k, column in enumerate(columns):
            column.label = f"Ch{k + 1}"
    return Contents(columns, rate, grid.ticks / rate, markers)


def load_streams(path: Path, notes: Notes) -> list[Stream]:
    import pyxdf

    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(data)  # also yields a cut-off archive
    if not data.startswith(b"XDF:"):
        raise RtbciError("It does not start as XDF files do. Correct its extension, or record it again.")
    end = _intact_length(data)
    with _logged_errors() as errors:
        streams: list[Stream] = pyxdf.load_xdf(io.BytesIO(data[:end]), dejitter_timestamps=False)[0]
    if end < len(data) or not all("footer" in stream for stream in streams):
        if not any(len(stream["time_stamps"]) for stream in streams):
            raise RtbciError("It is cut off before its first samples. Copy it again.")
        notes.warn("It was cut off or never closed. All that it holds was read.")
    if errors:
        notes.warn("Parts of it are damaged, and were skipped.")
    return streams


def _intact_length(data: bytes) -> int:
    """Where the last whole chunk ends: pyxdf fails on some kinds of cut-off chunk."""
    start = 4
    while start < len(data):
        width = data[start]
        if width not in (1, 4, 8):
            # A power cut leaves zeros at the end. Past other damage, pyxdf finds its way.
            return len(data) if data[start:].strip(b"\x00") else start
        end = start + 1 + width + int.from_bytes(data[start + 1 : start + 1 + width], "little")
        if end > len(data):
            break
        start = end
    return start


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """Collect pyxdf's errors, and keep its log off the terminal."""
    errors: list[logging.LogRecord] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def _choose(streams: list[Stream], wanted: str | None) -> Stream:
    everything = listing([_describe(stream) for stream in streams]) or "no streams"
    named = streams
    if wanted is not None:
        key = str(wanted).strip().lower()
        named = [s for s in streams if key in (field_of(s["info"], f).lower() for f in ("name", "source_id"))]
        named = named or [s for s in streams if key in (str(s["info"]["stream_id"]), _type(s))]
        if not named:
            hint = suggest(key, [field_of(stream["info"], "name") for stream in streams])
            raise RtbciError(f"--stream {wanted!r} matches none of its streams: {everything}.{hint}")
    signals = [s for s in named if len(s["time_stamps"]) and not _is_text(s)]
    candidates = (
        [s for s in signals if _type(s) == "eeg"]
        or [s for s in signals if _looks_like_eeg(s)]
        or (signals if wanted is not None else [])
    )
    if len(candidates) > 1:
        choices = listing([_describe(stream) for stream in candidates])
        raise RtbciError(f"It holds several EEG streams: {choices}. Choose one by name or number with --stream.")
    if not candidates:
        remedy = "If one of them is EEG, name it with --stream." if signals else "Check what the recorder was given."
        raise RtbciError(f"It has no EEG stream with samples. It holds {everything}. {remedy}")
    return candidates[0]


def _looks_like_eeg(stream: Stream) -> bool:
    if _type(stream) not in _SIGNAL_TYPES:
        return "eeg" in _type(stream) and "quality" not in _type(stream) and kind_of(_type(stream)) == "eeg"
    return _type(stream) == "exg" or any(
        field_of(channel, "type").lower() == "eeg" or is_electrode(field_of(channel, "label"))
        for channel in channels_of(stream)
    )


def _holds_markers(stream: Stream) -> bool:
    if [field_of(channel, "label") for channel in channels_of(stream)] == ["command"]:
        return False  # a decoder's commands bear the names of the cues, and would be trained on as such
    if _is_text(stream) or kind_of("", _type(stream)) == "trigger" or "marker" in _type(stream):
        return True
    is_irregular = float(field_of(stream["info"], "nominal_srate") or 0) == 0
    return is_irregular and _type(stream) == "" and len(channels_of(stream)) == 1


def _markers(stream: Stream, grid: Grid, rate: float, notes: Notes) -> list[Marker]:
    stamps, rows = stream["time_stamps"], stream["time_series"]
    if not len(stamps):
        return []
    events: IntArray = np.arange(len(stamps))
    if not _is_text(stream):
        labels = [field_of(channel, "label").lower() for channel in channels_of(stream)]
        if "markervalue" in labels:  # Emotiv sends a time on either side of the value
            rows = rows[:, [labels.index("markervalue")]]
        own_rate = float(field_of(stream["info"], "nominal_srate") or 0)
        if own_rate and len(stamps) > 1 and np.median(np.diff(stamps)) < min(2 / own_rate, 0.05):
            events = trigger_onsets(rows[:, 0])  # a sampled trigger line, not a row per event
    texts = [" ".join(filter(None, map(marker_text, rows[k]))) for k in events]
    seconds = grid.place(stamps[events]) / rate
    markers = [(float(t), text) for t, text in zip(seconds, texts, strict=True) if text and np.isfinite(t)]
    name = field_of(stream["info"], "name")
    if len(markers) < len(texts):
        notes.add(f"Empty markers of {name!r} left out: {len(texts) - len(markers)}.")
    outside = [max(-t, t - grid.ticks[-1] / rate) for t, _ in markers]
    if markers and min(outside) > 3600:
        notes.warn(f"The markers of {name!r} are stamped on another clock than the EEG, so they were left out.")
        return []
    if n_outside := sum(distance > 1 / rate for distance in outside):
        notes.add(f"Markers of {name!r} before the first sample or after the last: {n_outside}.")
    return markers


def channels_of(stream: Stream) -> list[Any]:
    """One description for each channel, empty where the header has too few."""
    count = int(field_of(stream["info"], "channel_count"))
    node = stream["info"]
    for key in ("desc", "channels"):
        node = (node.get(key) or [None])[0]
        node = node if isinstance(node, dict) else {}
    return (list(node.get("channel", [])) + [None] * count)[:count]


def rtbci_part(stream: Stream) -> dict[str, Any]:
    """What rtbci has put into a stream's description; empty if another program wrote it."""
    description = (stream["info"].get("desc") or [None])[0]
    return (description.get("rtbci") or [{}])[0] if isinstance(description, dict) else {}


def field_of(node: Any, key: str) -> str:
    value = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return value.strip() if isinstance(value, str) else ""


def _type(stream: Stream) -> str:
    return field_of(stream["info"], "type").lower()


def _is_text(stream: Stream) -> bool:
    return field_of(stream["info"], "channel_format") == "string"


def _describe(stream: Stream) -> str:
    info = stream["info"]
    size = f"{len(stream['time_stamps'])} samples"
    return f"{field_of(info, 'name')!r} (number {info['stream_id']}, type {field_of(info, 'type') or 'none'}, {size})"
