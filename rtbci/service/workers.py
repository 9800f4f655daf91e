"""The threads of the two lanes."""

import logging
import time
from collections.abc import Callable, Iterable
from threading import Event, Thread
from typing import Any

from rtbci.errors import Problem
from rtbci.io import lsl
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.backlog import Backlog
from rtbci.service.connection import Connection
from rtbci.service.publisher import Publisher
from rtbci.service.timing import Durations
from rtbci.signal.events import HopEnded, SamplesSkipped
from rtbci.signal.stage import Lane
from rtbci.signal.streams import Blocks
from rtbci.signal.windows import Window

RECENT_S = 3.0  # how long a fault or a delay counts as current in the status
_SHEDDING_ORDER = ("ICA iterations", "order search")  # the work that is dropped under load, first to last
_BUSY_SHARE = 0.9  # a hop that takes more than this share of hop_s sheds one more kind of work
_CALM_HOPS = 4  # after this many hops in a row below that share, one kind is taken up again
_CLOCK_EVERY_S = 0.09
_POLL_S = 0.05
_STEP_MEMORY = 0.98  # how much of the longest step of work is still expected, one hop later

log = logging.getLogger(__name__)


class Worker(Thread):
    """Repeats `step` until `stop`. An exception is logged and remembered, and `recover` runs before the next step."""

    def __init__(
        self, name: str, step: Callable[[], None], stop: Event, recover: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._step = step
        self._recover = recover
        self._stop_event = stop
        self.restarts = 0
        self._failure = ""
        self._failed_at = 0.0

    def run(self) -> None:
        is_broken = False
        while not self._stop_event.is_set():
            try:
                if is_broken:
                    self._recover()
                    is_broken = False
                self._step()
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
                if failure != self._failure or time.monotonic() - self._failed_at > RECENT_S:
                    log.exception("The %s failed, and restarts.", self.name)
                self._failure = failure
                self._failed_at = time.monotonic()
                is_broken = True
                self.restarts += 1
                self._stop_event.wait(0.1)

    def problems(self) -> list[Problem]:
        if not self.restarts:
            return []
        text = (
            f"The {self.name} failed ({self._failure}) and was restarted, so its models began afresh and unfrozen. "
            "Please report this, with the log."
        )
        return [Problem(text, degrades=time.monotonic() - self._failed_at < RECENT_S)]


class _Lane:
    """What both lanes share: publishing their output, and telling their stages the time."""

    name: Lane

    def __init__(self, connection: Connection, pipeline: Pipeline, publisher: Publisher, durations: Durations) -> None:
        self._connection = connection
        self._pipeline = pipeline
        self._publisher = publisher
        self._durations = durations
        self._clock_read_at = 0.0

    def _publish(self, outputs: Iterable[Blocks]) -> None:
        for blocks in outputs:
            self._publisher.publish(blocks)

    def _read_clock(self) -> None:
        if (now := lsl.now()) - self._clock_read_at > _CLOCK_EVERY_S:
            self._clock_read_at = now
            self._publish(self._pipeline.read_clock(self.name, now, not self._connection.is_silent))


class SampleLane(_Lane):
    """Feeds the backlog's samples to the sample stages. It hands windows to the hop lane, and never waits for it."""

    name = "sample"

    def __init__(self, *parts: Any, backlog: Backlog) -> None:
        super().__init__(*parts)
        self._backlog = backlog
        self.has_work = Event()

    def step(self) -> None:
        """Process and publish the next samples in the backlog."""
        pipeline = self._pipeline
        self._read_clock()
        if not (arrival := self._backlog.take(_POLL_S)):
            return
        if arrival.follows_skip:
            pipeline.send(SamplesSkipped())
        if arrival.starts_segment or arrival.follows_skip:
            pipeline.timeline.restart()
        with self._durations.timed("sample lane"):
            self._publish(pipeline.feed(arrival.samples, arrival.stamps))
        # Samples that queued up during a review go first, as the start of a hop would compete with them.
        if (len(pipeline.windows) or pipeline.has_work("sample")) and self._backlog.is_empty:
            self.has_work.set()

    def recover(self) -> None:
        """Reset the sample stages after an exception."""
        self._pipeline.reset("sample")
        self._pipeline.timeline.restart()


class HopLane(_Lane):
    """Runs the hop stages on the newest window.

    Under load it sheds ICA iterations, then the order search, then hops.
    """

    name = "hop"

    def __init__(self, *parts: Any, has_work: Event) -> None:
        super().__init__(*parts)
        self._has_work = has_work
        self._hop_s = self._pipeline.config.connectivity.hop_s
        self._shedding_level = self._calm_hops = self._stale_hops = self._seen_skips = 0
        self.skipped_at = float("-inf")
        self.hops = self.invalid_hops = 0
        self.is_valid = False
        self._longest_step_s = 0.0
        self._each_hop = [name for name, stream in self._pipeline.hop_streams.items() if not stream.is_text]

    @property
    def skipped_hops(self) -> int:
        return self._pipeline.windows.skipped + self._stale_hops

    @property
    def shedding(self) -> list[str]:
        """The kinds of work that are being dropped to keep up."""
        dropped = list(_SHEDDING_ORDER[: self._shedding_level])
        if time.monotonic() - self.skipped_at < RECENT_S:
            dropped.append("hops")
        return dropped

    def step(self) -> None:
        """Do the sample stages' deferred work, then process the newest window unless it is stale."""
        pipeline = self._pipeline
        self._has_work.wait(0.1)
        self._has_work.clear()
        self._read_clock()
        self._publish(pipeline.work("sample"))
        window = pipeline.windows.pop(newest_only=True)
        for skipped_time in pipeline.windows.take_skipped_times():
            self._publisher.count_skipped_hop(skipped_time, self._each_hop)
        if window and self._publisher.is_stale(window.time):
            self._stale_hops += 1
            self._publisher.count_skipped_hop(window.time, self._each_hop)
            pipeline.windows.give_back(window)
        elif window:
            self._hop(window)
        if self.skipped_hops > self._seen_skips:
            self._seen_skips = self.skipped_hops
            self.skipped_at = time.monotonic()

    def _hop(self, window: Window) -> None:
        start = time.perf_counter()
        withheld = self._publisher.withheld_rows
        pushing_s = 0.0
        for blocks in self._pipeline.hop(window):
            ready_at = time.perf_counter()
            self._publisher.publish(blocks)
            pushing_s += time.perf_counter() - ready_at
        self._durations.add("push", pushing_s)
        if recording := self._publisher.recording:
            recording.add_latency(window.time)
        if self._publisher.withheld_rows > withheld and self._publisher.is_stale(window.time):
            self._stale_hops += 1
        else:
            self.hops += 1
            self.is_valid = window.valid
            self.invalid_hops += not window.valid
        self._pipeline.send(HopEnded(window, self._shedding_level))
        busy = time.perf_counter() - start
        self._work_until(start + self._hop_s)
        self._durations.add("whole hop", time.perf_counter() - start)
        self._calm_hops = 0 if busy > _BUSY_SHARE * self._hop_s else self._calm_hops + 1
        if not self._calm_hops:
            self._shedding_level = min(self._shedding_level + 1, len(_SHEDDING_ORDER))
        elif self._calm_hops % _CALM_HOPS == 0:
            self._shedding_level = max(self._shedding_level - 1, 0)

    def _work_until(self, next_hop_at: float) -> None:
        """Do deferred work until the next hop is due.

        One step always runs, or a busy lane would make no progress. No further step may run into the next hop.
        """
        pipeline = self._pipeline
        self._longest_step_s = min(_STEP_MEMORY * self._longest_step_s, self._hop_s / 2)
        while pipeline.has_work("hop"):
            began = time.perf_counter()
            self._publish(pipeline.work("hop"))
            now = time.perf_counter()
            self._longest_step_s = max(self._longest_step_s, now - began)
            if now + self._longest_step_s >= next_hop_at or len(pipeline.windows) or pipeline.has_work("sample"):
                break
