"""One run: an input, a config, a pipeline and a recording, from its first sample until it is closed."""

import logging
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from rtbci.errors import Problem, RtbciError
from rtbci.io import lsl
from rtbci.io.delays import LatencyParts
from rtbci.io.discovery import Seen
from rtbci.io.inlet import EegInlet
from rtbci.io.losses import Losses
from rtbci.offline.side_files import load_side_files
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.amplifier import Amplifier
from rtbci.service.backlog import Backlog
from rtbci.service.connection import Connection
from rtbci.service.markers import Markers, TriggerChannels
from rtbci.service.osc import OscRelay
from rtbci.service.publisher import Publisher, age_s
from rtbci.service.reader import Reader
from rtbci.service.recording import LiveRecording
from rtbci.service.study.carry import not_kept_outside_study
from rtbci.service.study.visits import Visit
from rtbci.service.timing import Durations
from rtbci.service.warmup import warm_sample_lane
from rtbci.service.workers import HopLane, SampleLane, Worker
from rtbci.signal.cues import OTHER_SOURCE
from rtbci.signal.events import ChecksDue, SceneFollowed
from rtbci.signal.stage import Host, Snapshot
from rtbci.signal.streams import MARKERS
from rtbci.text import encodable

_INSPECT_EVERY_S = 2.0  # between the model checks
_INSPECT_SHARE = 0.03  # of a core, at most
_PATIENCE_S = 10.0  # until a user's stage counts as stalled
_LOSSES_EVERY_S = 1.0
_DELAY_OVERLAP_S = 0.5  # so that a late sample and its output fall into the same row
_LAST_SAMPLES_S = 0.5  # how long the sample lane gets for its backlog when the run ends
_AFTER_THE_END_S = 1.0  # for the last rows, and markers that are on their way

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunPlan:
    """What a run will be, once its stream is there."""

    config: Config
    connection: Connection
    model: Path | None = None
    record: Path | None = None
    visit: Visit | None = None  # if it was asked for in the console, and not on the command line
    protocol: str = ""  # its name, if there is no visit to give it
    build: Callable[..., Pipeline] = Pipeline
    warnings: Sequence[str] = ()
    on_start: Callable[[], None] = lambda: None  # once its protocol has been started, or at once if it has none
    on_saved: Callable[["Run"], None] = lambda run: None
    as_practice: Callable[[], "RunPlan"] | None = None  # what it becomes if its stream turns out to be a replay
    sender_problems: Callable[[], Sequence[str]] = tuple  # of a sender that runs `beside` it
    beside: Callable[[Event], None] | None = None  # on a thread of its own, until the run is closed and sets the event


class Run:
    """Owns a run's pipeline, publisher, recording and threads. All its stamps are on this machine's LSL clock."""

    def __init__(self, plan: RunPlan, inlet: EegInlet) -> None:
        config = plan.config
        layout = inlet.layout
        if not layout.sfreq:
            raise RtbciError(f"The stream {inlet.seen.name!r} declares no rate. Give it: --set input.sfreq_hz=250")
        self.id = uuid.uuid4().hex
        self.config = config
        self.connection = plan.connection
        self.durations = Durations()
        self._stop = Event()
        self._on_start = plan.on_start
        self._on_saved = plan.on_saved
        self._finished_at = float("inf")
        self.has_begun = self._was_started = self._is_watched = False
        self._warnings = plan.warnings
        self._not_kept = [*(plan.visit.not_kept if plan.visit else ()), *not_kept_outside_study(config)]
        # A run with no protocol has nothing to start. Start, or any other marker, shows that it is more than a check.
        self.waits_for_start = bool(plan.visit and plan.visit.waits_for_start)

        host = Host(self.durations.timed, age_s, starts_protocol=False, patience_s=_PATIENCE_S)
        self.pipeline = pipeline = plan.build(config, layout.channels, layout.sfreq, plan.model, host=host)
        try:
            load_side_files(pipeline)
            decoder = None if config.takes_model else plan.model
            warm_sample_lane(Pipeline(config.only(*pipeline.tables("sample")), layout.channels, layout.sfreq, decoder))
            self.publisher = Publisher(pipeline.streams, config)
            self._osc = OscRelay(self.publisher, config.output) if config.output.osc else None
            self.recording = (
                LiveRecording(plan.record, inlet, pipeline, plan.visit, plan.model) if plan.record else None
            )
            self.publisher.recording = self.recording
        except BaseException:
            pipeline.close()
            raise
        if f"{config.output.prefix}-quality" in self.connection.names_seen:
            log.warning("Another rtbci publishes under the same names. Stop it, or set output.prefix for this one.")
        self._sfreq = layout.sfreq
        self._losses_recorded_at = time.monotonic()
        self.backlog = Backlog(layout.sfreq, config.output.max_age_s)
        self.reader = Reader(self.connection, self.backlog, layout.sfreq, self._record_eeg)
        self.sample_lane = SampleLane(self.connection, pipeline, self.publisher, self.durations, backlog=self.backlog)
        self.hop_lane = HopLane(
            self.connection, pipeline, self.publisher, self.durations, has_work=self.sample_lane.has_work
        )
        self.amplifier = Amplifier(inlet, pipeline.input.ch_names)
        self._markers = Markers(config.input.markers, inlet.seen.name, config.output.prefix, self.connection.feed)
        source = pipeline.input
        self._triggers = TriggerChannels(
            {k: source.ch_names[k] for k, kind in enumerate(source.types) if kind == "trigger"}
        )
        self.connection.observers = [self._markers.note_eeg, self._triggers.note_eeg, self.amplifier.note_eeg]
        self.connection.on_change = self._note_other_source
        self._stop_reading = Event()
        self._reading = Worker("reader", self.reader.step, self._stop_reading)
        self.workers = [
            self._reading,
            Worker("sample lane", self.sample_lane.step, self._stop, self.sample_lane.recover),
            Worker("hop lane", self.hop_lane.step, self._stop, lambda: pipeline.reset("hop")),
            Worker("model checks", self._inspect, self._stop),
        ]
        if self._osc:
            self.workers.append(Worker("OSC sender", self._osc.step, self._stop))
        self.workers.append(Worker("marker inlet", self._take_markers, self._stop))  # `close` expects it last

    def start(self) -> None:
        """Open the EEG stream, and start the threads."""
        self.connection.open()
        for worker in self.workers:
            worker.start()

    def _record_eeg(self, inlet: EegInlet) -> None:
        if recording := self.publisher.recording:
            recording.add_eeg(inlet)

    def _note_other_source(self, seen: Seen) -> None:
        self.publisher.record({MARKERS.name: MARKERS.events([(lsl.now(), encodable(f"{OTHER_SOURCE}{seen}"))])})

    @property
    def losses(self) -> Losses:
        """All that the run has lost so far. A silence that still lasts counts too."""
        recorder = self.recording.recorder if self.recording else None
        unsent_s = (self.reader.timeline.lost_samples - self.reader.unread_samples) / self._sfreq
        return Losses(
            unsent_s=round(unsent_s + self.connection.silent_for_s, 4),
            unread_s=self.reader.unread_samples / self._sfreq,
            unwritten_s=recorder.dropped_samples / self._sfreq if recorder else 0.0,
            unprocessed_s=self.backlog.skipped_samples / self._sfreq,
            skipped_hops=self.hop_lane.skipped_hops,
            withheld_rows=self.publisher.withheld_rows,
            unwritten_rows=recorder.dropped_rows if recorder else 0,
        )

    def delay(self, over_s: float) -> LatencyParts:
        """The longest latency of any output in the last `over_s`, split between the sender and this PC."""
        sender_s = self.reader.sender_delay.seconds(over_s)
        return LatencyParts(sender_s, max(self.publisher.latencies.longest(over_s) - sender_s, 0.0))

    def _record_losses(self) -> None:
        since_s = time.monotonic() - self._losses_recorded_at
        self._losses_recorded_at = time.monotonic()
        if recording := self.publisher.recording:
            recording.add_delay(self.delay(since_s + _DELAY_OVERLAP_S))
            recording.add_losses(self.losses)

    def mark(self, text: str, time: float | None = None, publishes: bool = True) -> None:
        """Take a marker or a control, by default stamped now.

        All of them come in here, so that the recording holds exactly what the stages acted on.
        """
        time = lsl.now() if time is None else time
        text = encodable(text)
        self.waits_for_start = False
        if not self.pipeline.mark(time, text):  # a control is recorded as an event, at the moment that it acts
            blocks = {MARKERS.name: MARKERS.events([(time, text)])}
            (self.publisher.publish if publishes else self.publisher.record)(blocks)

    def _take_markers(self, is_last: bool = False) -> None:
        for at, text in self._triggers.pull():
            self.waits_for_start = False
            self.pipeline.mark(at, text)  # the recording has them in the EEG
        for at, marker in self._markers.pull(is_last):
            self.mark(marker.text, at, publishes=False)  # they are on LSL already
            if recording := self.publisher.recording:
                recording.add_marker_columns(at, marker)
        self.amplifier.pull([] if is_last or self.connection.offers else self._markers.in_sight)
        self._stop.wait(0.02)

    def marker_streams(self) -> dict[str, list[str]]:
        return self._markers.status()

    def marker_problems(self) -> list[Problem]:
        return self._markers.problems() + self._triggers.problems()

    def _inspect(self) -> None:
        start = time.perf_counter()
        self.pipeline.send(ChecksDue())
        self._stop.wait(max(_INSPECT_EVERY_S, (time.perf_counter() - start) / _INSPECT_SHARE))

    @property
    def course(self) -> Snapshot:
        """The paradigm's status. It is empty if there is none."""
        return self.pipeline.status(self.config.paradigm_table, *getattr(self.config.paradigm, "needs", ()))

    @property
    def warnings(self) -> list[str]:
        """What the operator should know of the plan. A value that could not be kept is told until Start."""
        return [*self._warnings, *(() if self._was_started else self._not_kept)]

    @property
    def is_finished(self) -> bool:
        return self.course.sections.get("protocol", {}).get("phase") == "finished"

    def _note_start(self) -> None:
        if self.waits_for_start:
            return
        if not self._was_started and self.course.sections.get("protocol", {}).get("phase") != "ready":
            self._was_started = True  # a study that refuses it is not asked again
            self._on_start()
            self.has_begun = True

    def secure_recording(self) -> bool:
        """Try to get the whole recording onto a disk. True if it is there, or if nothing is recorded."""
        recording = self.publisher.recording
        return not recording or recording.recorder.secure()

    def tend(self) -> None:
        """Note the start, record the losses, and close the recording a second after the protocol's end.

        With a disk in trouble, the recording stays open.
        """
        self._note_start()
        if time.monotonic() - self._losses_recorded_at > _LOSSES_EVERY_S:  # so that a crash keeps them too
            self._record_losses()
        is_watched = self.publisher.has_readers("scene", "task")
        if is_watched != self._is_watched:
            self._is_watched = is_watched
            self.pipeline.send(SceneFollowed(is_watched))
        if self.is_finished and self.recording and self.recording.recorder.is_keeping_up:
            self._finished_at = min(self._finished_at, time.monotonic())
            if time.monotonic() - self._finished_at > _AFTER_THE_END_S:
                self._record_losses()
                self._save()

    def _save(self) -> None:
        recording = self.publisher.recording
        self.publisher.recording = None
        if recording:
            recording.close()
            self._on_saved(self)
            log.info("Saved %s.", recording.recorder.path)

    def _end_input(self) -> None:
        """Record the last samples, and give the sample lane a moment for them."""
        self._stop_reading.set()
        if not self._reading.is_alive():
            return
        self._reading.join(3)
        if not self._reading.is_alive():
            self.reader.finish()
        self.backlog.close(_LAST_SAMPLES_S)

    def close(self) -> None:
        """Stop the threads, close the inlets and outlets, and save the recording."""
        self._end_input()
        self._stop.set()
        self.sample_lane.has_work.set()
        for worker in filter(Worker.is_alive, self.workers):
            worker.join(3)
        self._record_losses()
        if not self.workers[-1].is_alive():
            self._take_markers(is_last=True)
        self.pipeline.close()
        self._markers.close()  # inlets before outlets
        self.amplifier.close()
        self.connection.close()
        self.publisher.close()
        if self._osc:
            self._osc.close()
        try:
            self._note_start()
        finally:
            self._save()
