"""Publishing a stream on LSL."""

from collections.abc import Iterable
from typing import Any

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.description import OUTPUT_TAG
from rtbci.signal.channels.columns import Channel
from rtbci.signal.streams import Stream

MAX_LABELS = 100_000  # past this, the description would take tens of megabytes
_BUFFER_S = 10


def describe_channels(info: Any, channels: Iterable[Channel]) -> None:
    """Add the channels to the description in pylsl's `info`."""
    parent = info.desc().append_child("channels")
    for channel in channels:
        node = parent.append_child("channel")
        node.append_child_value("label", channel.label).append_child_value("unit", channel.unit)
        if channel.type:
            node.append_child_value("type", channel.type)
        if channel.position:
            location = node.append_child("location")
            for axis, value in zip("XYZ", channel.position, strict=True):
                location.append_child_value(axis, repr(value))


class Outlet:
    """The LSL outlet of one output stream, named `<prefix>-<stream>`."""

    def __init__(self, prefix: str, stream: Stream) -> None:
        pylsl = lsl.load()
        name = f"{prefix}-{stream.name}"
        kind = "Markers" if stream.is_text else stream.name
        value_type = "string" if stream.is_text else "float32"
        info = pylsl.StreamInfo(name, kind, stream.width, stream.sfreq, value_type, source_id=name)
        if stream.width <= MAX_LABELS or not stream.axes:
            describe_channels(info, (Channel(label, unit=stream.unit) for label in stream.labels))
        info.desc().append_child_value(OUTPUT_TAG, stream.name)
        if stream.axes:
            axes = info.desc().append_child_value("unit", stream.unit).append_child("axes")
            for axis_name, labels in stream.axes.items():
                axis = axes.append_child("axis").append_child_value("name", axis_name)
                for label in labels:
                    axis.append_child_value("label", label)
        # In seconds, or in hundreds of rows if there is no rate. It bounds what one stalled reader can cost.
        buffered = _BUFFER_S if stream.sfreq or stream.width < 1000 else 1
        self._outlet = lsl.open_outlet(info, buffered)
        self._is_text = stream.is_text

    @property
    def uid(self) -> str:
        """LSL's unique id of this outlet."""
        return str(self._outlet.get_info().uid())

    @property
    def has_readers(self) -> bool:
        """Whether any inlet is connected."""
        return bool(self._outlet.have_consumers())

    def push(self, times: FloatArray, values: FloatArray) -> None:
        """Send `values`, shape (n_rows, n_channels), stamped with `times`."""
        self._outlet.push_chunk(values.tolist() if self._is_text else values, times.tolist())
