"""The samples from which a stage learns the person, and the stage that does so."""

from typing import Any

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.signal.events import BaselineBegan, BaselineEnded, Event, ReviewDue
from rtbci.signal.ring import RingBuffer
from rtbci.signal.stage import Stage
from rtbci.signal.streams import CHANGED, VOID, Blocks, Chunk
from rtbci.signal.validity import learnable

_LEAST_CLEAN_SHARE = 0.4


class BaselineSamples:
    """Gathers `seconds` from the first sample, and anew once a protocol's baseline begins. Until they will do, it
    keeps the newest. Any thread may set `restarts` and `stops`, which act at the next `review`."""

    def __init__(self, n_channels: int, sfreq: float, seconds: float, stride: int, n_versions: int = 1) -> None:
        self.seconds, self.sfreq, self._stride = seconds, sfreq / stride, stride
        self._length = round(seconds * self.sfreq)
        self._samples = RingBuffer(self._length, (n_versions * n_channels,), np.float32)
        self._flags = RingBuffer(self._length, (), np.uint8)
        self._good_since = np.zeros(n_channels, int)
        self._count = self._start = self._n_given = 0
        self.restarts = self.stops = self.is_stopped = self.is_taken = False

    def add(self, chunk: Chunk, *versions: FloatArray) -> None:
        """Each version is the chunk's samples after some filter. They are kept side by side."""
        kept = slice(-self._count % self._stride, None, self._stride)
        self._count += len(chunk.times)
        if self.is_taken or self.is_stopped:
            return
        flags = chunk.flags[kept] & ~np.uint8(CHANGED)
        flags[:1] |= chunk.starts_segment
        self._samples.write(np.hstack(versions)[kept])
        self._flags.write(flags)
        self._good_since[chunk.states > 0] = self._samples.written

    def review(self) -> None:
        if self.restarts and self._samples.written > self.sfreq:  # else the baseline began with the stream
            self._start, self._n_given, self.is_taken = self._samples.written, 0, False
        self.restarts, self.is_stopped = False, self.stops

    @property
    def is_full(self) -> bool:
        return not (self.is_taken or self.is_stopped) and self._samples.written - self._start >= self._length

    def take_so_far(self, every_s: float) -> tuple[FloatArray, IntArray] | None:
        """The samples and their flags, each time that `every_s` have been added, until it is full."""
        count = min(self._samples.written - self._start, self._length)
        if self.is_taken or self.is_stopped or not (self.is_full or count - self._n_given >= every_s * self.sfreq):
            return None
        flags = self._flags.newest(count)
        self._n_given, self.is_taken = count, self.is_full
        if self.is_taken and np.mean(flags & VOID > 0) > 1 - _LEAST_CLEAN_SHARE:  # nobody was there yet
            self._start, self._n_given, self.is_taken = self._samples.written, 0, False
        return self._samples.newest(count).astype(float), flags

    def take_segments(self, segment_s: float) -> tuple[FloatArray, float, BoolArray] | None:
        """Once: overlapping clean segments (n_segments, n_samples, n_channels), the seconds that they cover, and the
        good channels."""
        if not self.is_full:
            return None
        length, flags = round(segment_s * self.sfreq), self._flags.newest(self._length)
        clean = learnable(flags, self.sfreq) & (flags & VOID == 0)
        starts = [at for at in range(0, self._length - length + 1, length // 4) if clean[at : at + length].all()]
        rows = np.array(starts, int)[:, None] + np.arange(length)
        covered = len(np.unique(rows))
        if covered < _LEAST_CLEAN_SHARE * self._length:
            return None
        samples, good = self._samples.newest(self._length), self._good_since <= self._samples.written - self._length
        self.is_taken = bool(good.any())
        return (samples[rows].astype(float), covered / self.sfreq, good) if self.is_taken else None


class BaselineLearner(Stage):
    """It collects samples, fits to them off the sample lane, and takes the fit into use at the next review."""

    _baseline: BaselineSamples
    _job: Any = None
    _fitted: Any = None

    def _collect(self) -> Any:
        """What `_fit` needs, if a fit is due."""
        raise NotImplementedError

    def _fit(self, *collected: Any) -> Any:
        raise NotImplementedError

    def _use(self, fitted: Any) -> None:
        raise NotImplementedError

    def on(self, event: Event) -> None:
        if isinstance(event, ReviewDue):
            fitted, self._fitted = self._fitted, None
            self._baseline.review()
            if fitted and not self._baseline.is_stopped:
                self._use(fitted)
            if job := self._collect():
                self._job, self.has_work = job, True
        elif isinstance(event, BaselineBegan):
            self._baseline.restarts = True
        elif isinstance(event, BaselineEnded):
            self._baseline.stops = True

    def work(self) -> Blocks:
        self.has_work = False
        self._fitted = self._fit(*self._job)
        return {}
