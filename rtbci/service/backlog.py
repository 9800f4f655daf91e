"""The samples that have been read and recorded, and wait for the sample lane."""

import math
import time
from collections import deque
from dataclasses import dataclass, replace
from threading import Condition

import numpy as np

from rtbci.arrays import FloatArray

_CATCH_UP_S = 2.0  # how long a late lane may try to catch up, before it skips to the newest samples
_MAX_WAIT_S = 30.0  # bounds the memory that a stuck lane can cost
_POLL_S = 0.005
_MAX_TAKE_S = 0.25  # of signal, so that a slow lane soon comes back to see how late it is


@dataclass(frozen=True)
class Arrival:
    """Samples (n_samples, n_channels) in µV, with their stamps."""

    samples: FloatArray
    stamps: FloatArray
    starts_segment: bool  # the sender has restarted, or its clock has jumped
    read_at: float  # by time.monotonic
    follows_skip: bool = False  # the samples before these never reached the lane


class Backlog:
    """The queue of samples between the reader and the sample lane.

    The reader puts, and never waits. The lane takes, and skips what it cannot catch up with.
    """

    def __init__(self, sfreq: float, late_s: float) -> None:
        """The lane counts as late while samples wait for longer than `late_s`."""
        self._max_take = max(1, round(_MAX_TAKE_S * sfreq))
        self._late_s = late_s
        self._waiting: deque[Arrival] = deque()
        self._condition = Condition()
        self._late_since = math.inf
        self._has_skipped = False
        self._late_at = -math.inf
        self.skipped_samples = 0

    @property
    def is_empty(self) -> bool:
        return not self._waiting

    def was_late(self, within_s: float) -> bool:
        """Whether the lane is late now, or has been in the last `within_s`."""
        with self._condition:
            now = time.monotonic()
            return now - self._late_at < within_s or self._waited_s(now) > self._late_s

    def put(self, arrivals: list[Arrival]) -> None:
        """Queue `arrivals`, and skip the oldest samples if they have waited too long."""
        with self._condition:
            self._waiting.extend(arrivals)
            while self._waiting[-1].read_at - self._waiting[0].read_at > _MAX_WAIT_S:
                self._skip_oldest()
            self._condition.notify()

    def take(self, timeout_s: float) -> Arrival | None:
        """The oldest samples that are still wanted. None if none has come within `timeout_s`."""
        with self._condition:
            self._skip_if_long_late()
            if not self._condition.wait_for(lambda: self._waiting, timeout_s):
                return None
            parts = [self._pop(self._max_take)]
            room = self._max_take - len(parts[0].stamps)
            while room and self._waiting and not self._waiting[0].starts_segment:
                parts.append(self._pop(room))
                room -= len(parts[-1].stamps)
            follows_skip = self._has_skipped
            self._has_skipped = False
        if len(parts) == 1 and not follows_skip:
            return parts[0]
        samples = np.concatenate([part.samples for part in parts])
        stamps = np.concatenate([part.stamps for part in parts])
        return replace(parts[0], samples=samples, stamps=stamps, follows_skip=follows_skip)

    def close(self, timeout_s: float) -> None:
        """Wait for the lane to take what is left. What it has not taken within `timeout_s` counts as skipped."""
        deadline = time.monotonic() + timeout_s
        while self._waiting and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        with self._condition:
            while self._waiting:
                self._skip_oldest()

    def _waited_s(self, now: float) -> float:
        return now - self._waiting[0].read_at if self._waiting else 0.0

    def _skip_if_long_late(self) -> None:
        now = time.monotonic()
        if self._waited_s(now) <= self._late_s:
            self._late_since = math.inf
            return
        self._late_at = now
        self._late_since = min(self._late_since, now)
        if now - self._late_since > _CATCH_UP_S:
            while self._waiting:
                self._skip_oldest()
            self._late_since = math.inf

    def _skip_oldest(self) -> None:
        self.skipped_samples += len(self._waiting.popleft().stamps)
        self._has_skipped = True

    def _pop(self, count: int) -> Arrival:
        """Up to `count` samples of the oldest arrival."""
        oldest = self._waiting.popleft()
        if len(oldest.stamps) <= count:
            return oldest
        self._waiting.appendleft(Arrival(oldest.samples[count:], oldest.stamps[count:], False, oldest.read_at))
        return replace(oldest, samples=oldest.samples[:count], stamps=oldest.stamps[:count])
