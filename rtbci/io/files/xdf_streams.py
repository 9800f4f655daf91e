"""Reading the streams of an XDF file through pyxdf, which is given only whole and plausible chunks."""

import io
import logging
import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io import xdf
from rtbci.io.description import OUTPUT_TAG, described_channels, number_of, text_of
from rtbci.io.envelope import unseal, unseal_fields
from rtbci.io.files.recording import Notes
from rtbci.signal.channels.columns import Channel

_MAX_CHANNELS = 1 << 20  # a header with more counts as damaged
_SEARCH_BYTES = 1 << 20  # read at a time, in the search for a boundary chunk
PART_BYTES = 2 << 20  # the size of the parts in which rtbci's own files are read
# Chunks that begin with a stream's number.
_STREAM_TAGS = xdf.STREAM_HEADER, xdf.SAMPLES, xdf.CLOCK_OFFSET, xdf.STREAM_FOOTER


class NoSamplesError(RtbciError):
    """The file ends before its first samples, as after a crash in a recording's first moment."""


@dataclass
class RecordedStream:
    """One stream as it was read from an XDF file: its header, rows and stamps."""

    number: int
    info: Element
    rows: Any = ()  # an array, or lists of texts
    stamps: FloatArray = field(default_factory=lambda: np.empty(0))  # on the recorder's clock
    raw_stamps: FloatArray = field(default_factory=lambda: np.empty(0))  # as stored
    order: FloatArray = field(default_factory=lambda: np.empty(0))  # each row's chunk, counted through the file
    offsets: list[tuple[float, float]] = field(default_factory=list)  # a stamp, and what is to be added to it

    @property
    def name(self) -> str:
        return text_of(self.info, "name")

    @property
    def type(self) -> str:
        """The stream's content type, in lower case."""
        return text_of(self.info, "type").lower()

    @property
    def sfreq(self) -> float:
        """The nominal rate in Hz, or 0 for an irregular stream."""
        return max(0.0, number_of(self.info, "nominal_srate") or 0.0)

    @property
    def is_text(self) -> bool:
        return text_of(self.info, "channel_format") == "string"

    @property
    def channels(self) -> list[Channel]:
        return described_channels(self.info)

    @cached_property
    def about(self) -> dict[str, str]:
        """What rtbci has put into the description, also what is sealed. It is empty if another program wrote it."""
        fields = {node.tag: (node.text or "").strip() for node in self.info.iterfind("desc/rtbci/*")}
        if xdf.SEALED_FIELDS not in fields:
            return fields
        try:
            return unseal_fields(fields.pop(xdf.SEALED_FIELDS)) | fields
        except ValueError:  # a damaged header must not cost the EEG
            return fields

    @property
    def output(self) -> str:
        """Which of rtbci's outputs it is, if any. Version 1 had no hyphen in their names."""
        is_old_output = self.about.get("format_version") == "1" and text_of(self.info, "type") != "EEG"
        return text_of(self.info, f"desc/{OUTPUT_TAG}") or (self.name.rpartition("-")[2] if is_old_output else "")

    def __str__(self) -> str:
        kind = text_of(self.info, "type") or "none"
        return f"{self.name!r} (number {self.number}, type {kind}, {len(self.stamps)} samples)"


def load_parts(
    path: Path, notes: Notes, wants: Callable[[RecordedStream], bool], part_bytes: float = math.inf
) -> Iterator[list[RecordedStream]]:
    """Every stream, with the samples of those that `wants` accepts, and at least the first of rtbci's own EEG.

    A file of rtbci's comes in parts of about `part_bytes`, as its stamps need no fit to the whole. Others come whole.
    """
    chunk_filter = _ChunkFilter(wants, part_bytes)
    with _opened(path) as file:
        for chunks in chunk_filter.parts(file):
            yield _loaded(chunks, chunk_filter)
    if chunk_filter.is_cut_off or chunk_filter.unclosed:
        if not chunk_filter.has_samples:
            raise NoSamplesError("It is cut off before its first samples. Copy it again.")
        notes.warn("It was cut off or never closed. All that it holds was read.")
    if chunk_filter.is_damaged:
        notes.warn("Parts of it are damaged, and were skipped.")


def unsealed_chunks(path: Path) -> Iterator[tuple[bytes, int, memoryview]]:
    """Each whole chunk of a file, with its tag and its content."""
    with _opened(path) as file:
        yield from _ChunkFilter(lambda stream: True, math.inf).chunks(file)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Open an XDF file, gzipped or not, just past its first four bytes."""
    with path.open("rb") as stored:
        file: BinaryIO = stored
        if stored.peek(2).startswith(b"\x1f\x8b"):  # this way also yields a cut-off archive
            file = io.BytesIO(zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(stored.read()))
        if file.read(4) != b"XDF:":
            raise RtbciError("It does not start as XDF files do. Correct its extension, or record it again.")
        yield file


def _loaded(chunks: io.BytesIO, chunk_filter: "_ChunkFilter") -> list[RecordedStream]:
    import pyxdf

    stored: list[tuple[int, FloatArray]] = []

    def note(values: Any, stamps: FloatArray, header: Any, number: int) -> tuple[Any, FloatArray, Any]:
        stored.append((number, stamps.copy()))
        return values, stamps, header

    chunks.seek(0)
    with _logged_errors() as errors, np.errstate(all="ignore"), chunks:
        loaded = pyxdf.load_xdf(chunks, on_chunk=note, dejitter_timestamps=False)[0]
    chunk_filter.is_damaged |= bool(errors)
    streams = {number: RecordedStream(number, stream.info) for number, stream in chunk_filter.streams.items()}
    for found in loaded:
        stream = streams[found["info"]["stream_id"]]
        stream.rows = found["time_series"]
        stream.stamps = found["time_stamps"]
        stream.offsets = list(zip(found["clock_times"], found["clock_values"], strict=True))
        if own := [(k, stamps) for k, (number, stamps) in enumerate(stored) if number == stream.number]:
            stream.raw_stamps = np.concatenate([stamps for _, stamps in own])[: len(stream.stamps)]
            stream.order = np.concatenate([np.full(len(stamps), k) for k, stamps in own])[: len(stream.stamps)]
    return list(streams.values())


class _ChunkFilter:
    """Passes on only the chunks that are sound and wanted, and notes any damage.

    pyxdf fails on some kinds of cut-off chunk, and allocates whatever a damaged count asks for.
    """

    def __init__(self, wants: Callable[[RecordedStream], bool], part_bytes: float) -> None:
        self.streams: dict[int, RecordedStream] = {}
        self.unclosed: set[int] = set()
        self.is_cut_off = False
        self.is_damaged = False
        self.has_samples = False
        self._wants = wants
        self._part_bytes = part_bytes
        self._row_bytes: dict[int, int] = {}
        self._wanted: set[int] = set()
        self._own_eeg: int | None = None

    def parts(self, file: BinaryIO) -> Iterator[io.BytesIO]:
        """Yield the file in parts, each a valid XDF file.

        A part ends only ahead of a chunk of EEG, so that the next has some.
        """
        headers = [b"XDF:"]
        part = io.BytesIO()
        size = 0
        has_eeg = False
        part.writelines(headers)
        for chunk, tag, content in self.chunks(file):
            number = int.from_bytes(content[:4], "little")
            if not self._is_sound(tag, content):
                self.is_damaged = True
                continue
            self.has_samples |= tag == xdf.SAMPLES
            if tag == xdf.STREAM_FOOTER:
                self.unclosed.discard(number)
            is_eeg = number == self._own_eeg
            if tag in _STREAM_TAGS and number not in self._wanted and not is_eeg:
                continue
            if tag in (xdf.FILE_HEADER, xdf.STREAM_HEADER):
                headers.append(chunk)
            elif tag == xdf.SAMPLES:
                if is_eeg and has_eeg and size > self._part_bytes:
                    yield part
                    part = io.BytesIO()
                    size = 0
                    has_eeg = False
                    part.writelines(headers)
                if has_eeg and number not in self._wanted:
                    continue
                size = size + len(chunk)
                has_eeg = has_eeg or is_eeg
            part.write(chunk)
        yield part

    def chunks(self, file: BinaryIO) -> Iterator[tuple[bytes, int, memoryview]]:
        """Each whole chunk, with its tag and its content. A sealed one is opened."""
        start = file.tell()
        size = file.seek(0, io.SEEK_END)
        while start < size:
            file.seek(start)
            head = file.read(11)
            length, body = _counted(memoryview(head))
            width = len(head) - len(body)
            if 2 <= length <= size - start - width:
                chunk = head[: width + length] + file.read(max(0, width + length - len(head)))
                start += len(chunk)
                tag, content = _tag_and_content(chunk)
                if tag == xdf.SEALED:
                    chunk = unseal(bytes(content))
                    tag, content = _tag_and_content(chunk)
                if tag is None:
                    self.is_damaged = True
                else:
                    yield chunk, tag, content
            elif start := _after_boundary(file, start):
                self.is_damaged = True
            else:  # a power cut leaves part of a chunk, or zeros
                self.is_cut_off = True
                return

    def _is_sound(self, tag: int, content: memoryview) -> bool:
        """True if the chunk's content is plausible. A sound stream header also registers its stream."""
        number = int.from_bytes(content[:4], "little")
        rest = content[4:]
        if tag == xdf.FILE_HEADER:
            return parsed(content) is not None
        if tag == xdf.STREAM_HEADER:
            return number not in self.streams and self._add_stream(number, parsed(rest))
        if tag == xdf.SAMPLES and number in self.streams:
            count, rows = _counted(rest)
            least = self._row_bytes[number] + 1
            most = np.inf if self.streams[number].is_text else self._row_bytes[number] + 9
            return count >= 0 and count * least <= len(rows) <= max(count, 1) * most
        if tag == xdf.CLOCK_OFFSET:
            return (
                number in self.streams and len(rest) == 16 and bool((np.abs(np.frombuffer(rest, "<f8")) < 1e15).all())
            )
        return tag not in (xdf.SAMPLES, xdf.STREAM_FOOTER) or number in self.streams

    def _add_stream(self, number: int, info: Element | None) -> bool:
        if info is None or info.tag != "info" or info.find("name") is None or number_of(info, "nominal_srate") is None:
            return False
        count = text_of(info, "channel_count")
        value_type = text_of(info, "channel_format")
        if not count.isdecimal() or int(count) > _MAX_CHANNELS or value_type not in (*xdf.VALUE_TYPES, "string"):
            return False
        self.streams[number] = stream = RecordedStream(number, info)
        self.unclosed.add(number)
        if self._wants(stream):
            self._wanted.add(number)
        if stream.about.get("format_version", "1") != "1" and not stream.output:
            self._own_eeg = number
        self._row_bytes[number] = int(count) * np.dtype(xdf.VALUE_TYPES.get(value_type, "S2")).itemsize
        return True


def _tag_and_content(chunk: bytes) -> tuple[int | None, memoryview]:
    """The tag is None if the chunk is not as long as it says."""
    length, body = _counted(memoryview(chunk))
    tag = int.from_bytes(body[:2], "little") if length == len(body) else None
    return tag, body[2:]


def _after_boundary(file: BinaryIO, start: int) -> int:
    """Where the next boundary chunk ends, or 0 if there is none."""
    while True:
        file.seek(start)
        block = file.read(_SEARCH_BYTES + len(xdf.BOUNDARY_MARK))
        if (found := block.find(xdf.BOUNDARY_MARK)) >= 0:
            return start + found + len(xdf.BOUNDARY_MARK)
        if len(block) <= _SEARCH_BYTES:
            return 0
        start += _SEARCH_BYTES


def _counted(data: memoryview) -> tuple[int, memoryview]:
    """Read XDF's variable-length integer from the start of `data`. Returns it, or -1 if it is invalid, and the rest."""
    if not len(data) or data[0] not in (1, 4, 8) or len(data) <= data[0]:
        return -1, data
    return int.from_bytes(data[1 : 1 + data[0]], "little"), data[1 + data[0] :]


def parsed(xml: memoryview) -> Element | None:
    """The parsed XML, or None if it is damaged."""
    try:
        return fromstring(bytes(xml).decode(errors="replace"))
    except (ParseError, ValueError):
        return None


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
