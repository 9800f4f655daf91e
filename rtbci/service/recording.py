"""What goes into the record of a run."""

import logging
from pathlib import Path
from xml.etree.ElementTree import tostring

import numpy as np

from rtbci.io import lsl
from rtbci.io.delays import DELAYS, LatencyParts
from rtbci.io.description import text_of
from rtbci.io.inlet import EegInlet
from rtbci.io.losses import LOSSES, Losses
from rtbci.io.marker_inlet import ReceivedMarker
from rtbci.io.recorder import Recorder, check_folder
from rtbci.io.xdf import XdfStream
from rtbci.io.xdf_description import eeg_description, senders_description
from rtbci.offline.provenance import provenance
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.study.visits import Visit
from rtbci.signal.streams import MARKERS, SCENE, Blocks, Stream
from rtbci.signal.validity import VALIDITY

LATENCY = Stream.labelled("latency", ["hop"], "seconds")
WITHHELD = Stream.labelled("withheld", ["withheld"], is_text=True)  # `commands:left`, for one that was not sent
CLOCK_OFFSET = Stream.labelled("clock_offset", ["offset"], "seconds")  # each holds until the next
WIDE = 1000  # columns; a wider stream is recorded only with record.wide_streams
_MIN_OFFSET_CHANGE_S = 1e-5
_OFFSET_EVERY_S = 5.0

log = logging.getLogger(__name__)


def is_replayed(inlet: EegInlet) -> bool:
    """True if the sender says that it plays a recording or a simulation."""
    return bool(text_of(inlet.info, "desc/replay/speed"))


class LiveRecording:
    """The EEG as received, markers, and every output but the very wide ones, all stamped on this machine's clock.

    A reader need not synchronise clocks. The stream `clock_offset` keeps what was added to the sender's stamps.
    """

    def __init__(
        self, folder: Path, inlet: EegInlet, pipeline: Pipeline, visit: Visit | None = None, model: Path | None = None
    ) -> None:
        layout = inlet.layout
        config = pipeline.config
        described = eeg_description(inlet.info, pipeline.input, config.input.unit)
        about = provenance(pipeline) | {"host": inlet.seen.host, "source_id": inlet.seen.source_id}
        if maker := text_of(inlet.info, "desc/acquisition/manufacturer"):
            about |= {"manufacturer": maker}
        if model:
            about |= {"model": model.stem}
        if is_replayed(inlet) or (visit and visit.is_practice):
            about |= {"replayed": True}
        if visit:
            about |= visit.about()
            folder = folder / visit.path.parent
            check_folder(folder)
        is_blinded = config.feedback.is_blinded
        self._eeg = XdfStream(
            1, inlet.seen.name, "EEG", layout.sfreq, inlet.value_type, described, about, is_blinded=is_blinded
        )
        self._scale = inlet.to_microvolts
        streams = [MARKERS, LATENCY, *pipeline.streams.values(), VALIDITY, WITHHELD, CLOCK_OFFSET, LOSSES, DELAYS]
        kept = [stream for stream in streams if stream.width <= WIDE or config.record.wide_streams]
        self._outputs = {s.name: XdfStream.of(i + 2, config.output.prefix, s, is_blinded) for i, s in enumerate(kept)}
        self._outputs[CLOCK_OFFSET.name].value_type = "double64"
        self._outputs[LOSSES.name].value_type = "double64"
        self._losses: Losses | None = None
        self._everything = [self._eeg, *self._outputs.values()]
        self.recorder = Recorder(folder, self._everything, visit.path.stem if visit else "")
        self.is_closed = False
        self._offset_at = -np.inf
        self._offset = np.inf
        self._marker_columns: dict[bytes, XdfStream] = {}  # by their sender's layout

        def rate(stream: XdfStream) -> float:
            if stream.sfreq or (stream.value_type == "string" and stream.output != SCENE.name):
                return stream.sfreq
            own = pipeline.streams.get(stream.output)
            return 1 / ((own and own.origin.step_s) or config.connectivity.hop_s)

        self.mb_per_hour = round(3600e-6 * sum(rate(stream) * stream.bytes_per_row() for stream in self._everything))
        left_out = ", ".join(stream.name for stream in streams if stream.name not in self._outputs)
        note = (
            f" Left out as very wide, and recomputable: {left_out}. record.wide_streams keeps them." if left_out else ""
        )
        log.info("Recording to %s, about %d MB an hour.%s", self.recorder.path, self.mb_per_hour, note)

    def add_eeg(self, inlet: EegInlet) -> None:
        """Record the chunk that `inlet` has just given, and any change of its clock offset."""
        values, stamps = inlet.received
        if not np.array_equal(inlet.to_microvolts, self._scale):  # a restarted sender with another unit
            values = values * inlet.to_microvolts / self._scale
        self.recorder.add(self._eeg, inlet.stamps, values)
        offsets = inlet.stamps - stamps
        is_new = np.abs(np.diff(offsets, prepend=self._offset)) > _MIN_OFFSET_CHANGE_S
        if is_new.any():
            self._offset = offsets[-1]
            self.add({CLOCK_OFFSET.name: CLOCK_OFFSET.block(inlet.stamps[is_new], offsets[is_new])})
        if (now := lsl.now()) - self._offset_at > _OFFSET_EVERY_S:
            self._offset_at = now
            for stream in self._everything:  # XDF's own offsets, which some readers insist on
                self.recorder.add_clock_offset(stream, now, 0.0)

    def add_marker_columns(self, time: float, marker: ReceivedMarker) -> None:
        """Record the whole row of a marker that has several columns. Its text goes into `markers`."""
        if len(marker.row) == 1:
            return
        name, kind, value_type = (text_of(marker.info, tag) for tag in ("name", "type", "channel_format"))
        described = senders_description(marker.info)
        layout = value_type.encode() + tostring(described)
        if layout not in self._marker_columns:
            stream = XdfStream(
                len(self._everything) + 1, name, kind or "Markers", 0, value_type, described, output="marker_columns"
            )
            self._marker_columns[layout] = stream
            self.recorder.add_stream(stream)
            self.recorder.add_clock_offset(stream, time, 0.0)
            self._everything.append(stream)
        self.recorder.add(self._marker_columns[layout], np.array([time]), marker.row[None])

    def add(self, blocks: Blocks) -> None:
        """Record those of `blocks` whose streams the recording keeps."""
        for name, block in blocks.items():
            if name in self._outputs:
                self.recorder.add(self._outputs[name], block.times, block.values)

    def add_latency(self, hop_time: float) -> None:
        """Record how old the hop that is stamped `hop_time` is now."""
        self.add({LATENCY.name: LATENCY.block(np.array([hop_time]), np.array([lsl.now() - hop_time]))})

    def add_delay(self, delay: LatencyParts) -> None:
        """Record the sender's and this PC's parts of the latency."""
        self.add({DELAYS.name: DELAYS.block(np.array([lsl.now()]), np.array([[delay.sender_s, delay.pc_s]]))})

    def add_losses(self, losses: Losses) -> None:
        """Record the run's total losses, if they have changed."""
        if losses != self._losses:
            self._losses = losses
            times = np.array([lsl.now()])
            values = np.array([losses.as_row()], float)
            self.recorder.add(self._outputs[LOSSES.name], times, values, is_always_kept=True)

    def close(self) -> None:
        try:
            self.recorder.close()
        finally:
            self.is_closed = True
