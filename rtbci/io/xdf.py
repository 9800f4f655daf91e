"""Encoding the chunks of an XDF file as bytes."""

import re
import struct
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from rtbci import blinding
from rtbci.arrays import FloatArray
from rtbci.io.description import OUTPUT_TAG
from rtbci.io.envelope import seal, seal_fields
from rtbci.io.xdf_description import allow_gaps, description_of
from rtbci.signal.channels.columns import Channel
from rtbci.signal.streams import Stream

# The version of what rtbci puts into the file. In 1, stamps were the senders' own. Before 3, nothing was sealed.
FORMAT_VERSION = 3
VALUE_TYPES = {"float32": "<f4", "double64": "<f8", "int64": "<i8", "int32": "<i4", "int16": "<i2", "int8": "i1"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# The chunk tags of the XDF specification.
FILE_HEADER = 1
STREAM_HEADER = 2
SAMPLES = 3
CLOCK_OFFSET = 4
_BOUNDARY = 5
STREAM_FOOTER = 6
SEALED = 0x5253  # rtbci's own tag, for a chunk that holds another in an envelope. Other readers skip it.
SEALED_FIELDS = "sealed"  # in a blinded recording's header, the envelope with all that is not listed
UNBLINDED = "unblinded"  # in the header of an open copy


def _length(count: int) -> bytes:
    """XDF's variable-length integer, always in its four-byte form."""
    return b"\x04" + struct.pack("<I", count)


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


def _text(cell: object) -> bytes:
    encoded = cell if isinstance(cell, bytes) else str(cell).encode(errors="replace")
    return _length(len(encoded)) + encoded


def _element(parent: Element, fields: Mapping[str, object]) -> Element:
    """Add a child to `parent` for each field, and return `parent`."""
    for name, value in fields.items():
        SubElement(parent, name).text = str(value)
    return parent


def _xml(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")).encode()


FILE_START = b"XDF:" + _chunk(FILE_HEADER, _xml(_element(Element("info"), {"version": "1.0"})))
# The specification's marker, from which a reader finds its way on after damage.
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
BOUNDARY = _chunk(_BOUNDARY, BOUNDARY_MARK)


def header_with_about(number: int, info: Element, about: Mapping[str, object]) -> bytes:
    """A stream's header chunk, with `about` in place of what stood under desc/rtbci."""
    for own in info.iterfind("desc/rtbci"):
        own.clear()
        _element(own, about)
    return _chunk(STREAM_HEADER, struct.pack("<I", number) + _xml(info))


@dataclass
class XdfStream:
    """One stream of a file that is being written. Its methods return the chunks to append."""

    number: int
    name: str
    type: str
    sfreq: float
    value_type: str  # a key of VALUE_TYPES, or "string"
    description: Element  # with an entry for each channel
    about: Mapping[str, object] = field(default_factory=dict)  # goes under desc/rtbci
    output: str = ""  # its name as one of rtbci's streams
    is_blinded: bool = False  # if so, all that `rtbci.blinding` does not list is sealed
    _count: int = 0
    _first: float = 0.0
    _last: float = 0.0
    _offsets: list[tuple[float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.width = len(self.description.findall("channels/channel"))

    @classmethod
    def of(cls, number: int, prefix: str, stream: Stream, is_blinded: bool = False) -> "XdfStream":
        """The XDF stream for one of rtbci's outputs."""
        kind, value_type = ("Markers", "string") if stream.is_text else (stream.name, "float32")
        channels = description_of([Channel(label, unit=stream.unit) for label in stream.labels])
        name = f"{prefix}-{stream.name}"
        return cls(number, name, kind, stream.sfreq, value_type, channels, output=stream.name, is_blinded=is_blinded)

    def header(self) -> bytes:
        """The stream's header chunk."""
        names = {"name": self.name, "type": self.type, "source_id": self.name}
        shape = {"channel_count": self.width, "nominal_srate": self.sfreq, "channel_format": self.value_type}
        info = _element(Element("info"), {**names, **shape, "created_at": 0})
        description = deepcopy(self.description)
        info.append(description)
        if self.sfreq:
            allow_gaps(description)
        if self.output:
            _element(description, {OUTPUT_TAG: self.output})
        about = {"format_version": FORMAT_VERSION, **self.about}
        if self.is_blinded and self.about:
            about = blinding.only(about, blinding.HEADER) | {SEALED_FIELDS: seal_fields(about)}
        _element(SubElement(description, "rtbci"), about)
        return self._chunk(STREAM_HEADER, _xml(info))

    def samples(self, times: FloatArray, values: np.ndarray) -> bytes:
        """The chunks for `values`, shape (n_rows, n_channels). Rows that a blinded run must hide are sealed."""
        if not (self.is_blinded and self.output):
            return self._samples(times, values)
        # Open and sealed rows go into chunks of their own, in their order.
        is_open = blinding.open_rows(self.output, values)
        edges = [0, *(np.flatnonzero(np.diff(is_open)) + 1), len(times)]
        chunks = []
        for start, stop in pairwise(edges):
            chunk = self._samples(times[start:stop], values[start:stop])
            chunks.append(chunk if is_open[start] else _chunk(SEALED, seal(chunk)))
        return b"".join(chunks)

    def _samples(self, times: FloatArray, values: np.ndarray) -> bytes:
        if not self._count:
            self._first = times[0]
        self._last = times[-1]
        self._count += len(times)
        if self.value_type == "string":
            body = b"".join(
                struct.pack("<Bd", 8, t) + b"".join(map(_text, row)) for t, row in zip(times, values, strict=True)
            )
        else:
            row = [("size", "u1"), ("time", "<f8"), ("values", VALUE_TYPES[self.value_type], (self.width,))]
            rows = np.empty(len(times), row)
            rows["size"] = 8
            rows["time"] = times
            rows["values"] = values
            body = rows.tobytes()
        return self._chunk(SAMPLES, _length(len(times)) + body)

    def clock_offset(self, time: float, offset: float) -> bytes:
        """The chunk for one clock offset, which the footer will list too."""
        self._offsets.append((float(time), float(offset)))
        return self._chunk(CLOCK_OFFSET, struct.pack("<dd", time, offset))

    def footer(self) -> bytes:
        """The stream's footer chunk, with its first and last stamps, sample count and clock offsets."""
        fields = {"first_timestamp": self._first, "last_timestamp": self._last, "sample_count": self._count}
        info = _element(Element("info"), fields)
        offsets = SubElement(info, "clock_offsets")
        for time, value in self._offsets:
            _element(SubElement(offsets, "offset"), {"time": time, "value": value})
        chunk = self._chunk(STREAM_FOOTER, _xml(info))
        if self.is_blinded and self.output:  # the count of events would tell that of the rewards
            return _chunk(SEALED, seal(chunk))
        return chunk

    def bytes_per_row(self) -> int:
        """The size of one row with its 9-byte stamp. A text is taken to be 150 bytes."""
        return 9 + self.width * np.dtype(VALUE_TYPES.get(self.value_type, "S150")).itemsize

    def _chunk(self, tag: int, content: bytes) -> bytes:
        return _chunk(tag, struct.pack("<I", self.number) + content)
