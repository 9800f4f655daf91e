"""Sending the pipeline's output to LSL, the WebSockets and the recording. Only fresh, finite rows are sent."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from rtbci import blinding
from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.outlet import Outlet
from rtbci.pipeline.config import Config
from rtbci.service.recording import WITHHELD, LiveRecording
from rtbci.service.scheduler import Scheduler
from rtbci.service.subscription import Subscription
from rtbci.service.timing import Latencies
from rtbci.service.typed_text import without_typed_text
from rtbci.signal.streams import MARKERS, SCENE, Block, Blocks, Stream
from rtbci.signal.validity import VALIDITY, ValidityChanges


def age_s(stamp: float) -> float:
    """The seconds since a stamp on this machine's LSL clock."""
    return lsl.now() - float(stamp)


class Publisher:
    """Sends each block of output to its LSL outlet and subscribers, and records it.

    A stream's role sets how old its rows may be. A "private" stream has no outlet.
    """

    def __init__(self, streams: Mapping[str, Stream], config: Config) -> None:
        self.streams = {**streams, MARKERS.name: MARKERS, VALIDITY.name: VALIDITY}
        self._settings = config.output
        self._changes = ValidityChanges(streams)
        self._gate = blinding.LiveGate() if config.feedback.is_blinded else None
        self.names = [name for name, stream in self.streams.items() if stream.role != "private"]
        if self._gate:
            self.names = [name for name in self.names if name in blinding.STREAMS]
        self._outlets = {name: Outlet(config.output.prefix, self.streams[name]) for name in self.names}
        for stream in streams.values():
            stream.join([])  # builds its labels now, not in a lane
        self.recording: LiveRecording | None = None
        self.latencies = Latencies()
        self.newest: Blocks = {}
        self.feedback_trace: deque[FloatArray] = deque(maxlen=4000)  # the time, and the columns of feedback_truth
        self.commands: deque[tuple[float, str, bool]] = deque(maxlen=5)  # with whether each was sent
        self._subscriptions: dict[str, set[Subscription]] = {name: set() for name in self.names}
        self._screens: set[Subscription] = set()
        self.whole_scene: Block | None = None  # the newest, for the participant's screen alone
        self._scheduler = Scheduler() if any(stream.late_s for stream in streams.values()) else None
        self.withheld_rows = 0
        self.withheld_at = -np.inf

    @property
    def uids(self) -> set[str]:
        """The LSL uids of the outlets."""
        return {outlet.uid for outlet in list(self._outlets.values())}

    def has_readers(self, *names: str) -> bool:
        """True if any of these streams has a reader: on LSL, on a WebSocket, or perhaps over OSC."""
        if SCENE.name in names and self._screens:
            return True
        outlets = {name: outlet for name in names if (outlet := self._outlets.get(name))}
        return any(outlet.has_readers or self._subscriptions[name] for name, outlet in outlets.items())

    def subscribe(self, name: str, wake: Callable[[], object]) -> Subscription:
        """Subscribe to one of `names`. A lane calls `wake` when there are new rows, so it must not block."""
        subscription = Subscription(self.streams[name], self._max_age_s(self.streams[name]), wake)
        self._subscriptions[name].add(subscription)
        return subscription

    def subscribe_screen(self, wake: Callable[[], object]) -> Subscription:
        """Subscribe to the whole scene, which a blinded run gives only to the participant's screen."""
        subscription = Subscription(SCENE, np.inf, wake)
        self._screens.add(subscription)
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        self._screens.discard(subscription)
        self._subscriptions[subscription.stream.name].discard(subscription)

    def _max_age_s(self, stream: Stream) -> float:
        return {"action": self._settings.deadline_s, "log": np.inf}.get(stream.role, self._settings.max_age_s)

    def is_stale(self, stamp: float) -> bool:
        """True if `stamp` is older than output.max_age_s."""
        return age_s(stamp) > self._settings.max_age_s

    def for_broadcast(self, stream: Stream, block: Block) -> Block:
        """The rows as LSL and OSC may carry them. The WebSockets and the recording get them whole."""
        return block if self._settings.typed_text else without_typed_text(stream.name, block)

    def publish(self, blocks: Blocks) -> None:
        """Send and record `blocks`, and any changes of validity. Rows of a stream with `late_s` wait for their time."""
        for name, block in (self._changes.of(blocks) | blocks).items():
            stream = self.streams[name]
            if self._scheduler and stream.late_s:
                for time_due in block.times:
                    self._scheduler.at(time_due, partial(self._send, stream, block.rows(block.times == time_due)))
            else:
                self._send(stream, block)

    def _send(self, stream: Stream, block: Block) -> None:
        is_sent = np.zeros(len(block.times), bool)
        try:
            if stream.name in self._outlets or stream.name in blinding.SHOWN_STREAMS:
                is_sent = self._push(stream, block)
        finally:
            self._record(stream, block, is_sent)
        if stream.name == "feedback_truth":
            self.feedback_trace.extend(np.column_stack([block.times, block.values]))
        elif stream.name == "commands" and stream.name in self._outlets:
            self.commands.extend(zip(block.times.tolist(), block.values[:, 0], is_sent.tolist(), strict=True))

    def count_skipped_hop(self, stamp: float, names: Iterable[str]) -> None:
        """A hop that was never computed counts, at its present age, in the latency of each of these streams."""
        stamps = np.array([stamp])
        now = lsl.now()
        for name in self._outlets.keys() & names:
            self.latencies.add_rows(name, stamps, now)
            self.latencies.note_unsent(name, stamps, now)
        if recording := self.recording:
            recording.add_latency(stamp)

    def record(self, blocks: Blocks) -> None:
        """Add `blocks` to the recording, if there is one, without sending them."""
        if recording := self.recording:
            recording.add(blocks)

    def _record(self, stream: Stream, block: Block, is_sent: np.ndarray) -> None:
        """Features are kept even if they came too late. An action is kept only as it was sent."""
        if stream.role == "action" and not is_sent.all():
            if stream.is_text:
                withheld = block.rows(~is_sent)
                texts = [f"{stream.name}:{text}" for text in withheld.values[:, 0]]
                self.record({WITHHELD.name: WITHHELD.events(list(zip(withheld.times, texts, strict=True)))})
            block = block.rows(is_sent)
        self.record({stream.name: block})

    def _push(self, stream: Stream, block: Block) -> np.ndarray:
        """Send the rows that are fresh enough, and return a mask of them, shape (n_rows,)."""
        now = lsl.now()
        is_fresh = now - block.times <= (stream.late_s or self._max_age_s(stream))
        if len(block.times) and stream.role != "log" and stream is not VALIDITY:
            self.latencies.add_rows(stream.name, block.times, now)
        if not is_fresh.all():
            self.latencies.note_unsent(stream.name, block.times[~is_fresh], now)
            self.withheld_rows += int((~is_fresh).sum())
            if not stream.late_s:
                self.withheld_at = time.monotonic()
            block = block.rows(is_fresh)
        if not len(block.times):
            return is_fresh
        values = block.values if stream.is_text else np.asarray(block.values, np.float32)
        if not stream.is_text and not np.isfinite(values).all():
            raise FloatingPointError(f"the stream {stream.name} holds NaN or Inf")  # which restarts its lane
        if stream.name == SCENE.name:
            self.whole_scene = block
            for screen in tuple(self._screens):
                screen.put(block)
        if self._gate:
            block = self._gate.passed(stream.name, block)
            if not len(block.times):
                return is_fresh
        if not stream.is_text:
            self._outlets[stream.name].push(block.times, values)
        else:
            public = self.for_broadcast(stream, block)
            if len(public.times):
                self._outlets[stream.name].push(public.times, public.values)
        self.newest[stream.name] = block
        for subscription in tuple(self._subscriptions[stream.name]):
            subscription.put(block)
        return is_fresh

    def close(self) -> None:
        if self._scheduler:
            self._scheduler.close()
        self._outlets.clear()
