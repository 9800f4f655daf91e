"""Collects baseline samples, and gives the base class for stages that calibrate on them."""

from typing import Any

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.signal.events import BaselineBegan, BaselineEnded, Event, ReviewDue
from rtbci.signal.ring import RingBuffer
from rtbci.signal.stage import Stage
from rtbci.signal.streams import CHANGED, VOID, Blocks, Chunk
from rtbci.signal.validity import learnable

_MIN_CLEAN_SHARE = 0.4  # of the baseline, for a calibration to count


class BaselineSamples:
    """A buffer of the samples on which a stage calibrates.

    It collects `seconds` from the first sample, and again once a protocol's baseline begins. Until enough of them are
    clean, it keeps the newest. It stores every `stride`th sample. Any thread may set `restarts` and `stops`, which act
    at the next `review`.
    """

    def __init__(self, n_channels: int, sfreq: float, seconds: float, stride: int, n_versions: int = 1) -> None:
        self.seconds = seconds
        self.sfreq = sfreq / stride
        self._stride = stride
        self._length = round(seconds * self.sfreq)
        self._samples = RingBuffer(self._length, (n_versions * n_channels,), np.float32)
        self._flags = RingBuffer(self._length, (), np.uint8)
        self._good_since = np.zeros(n_channels, int)
        self._count = 0  # samples seen, before decimation
        self._start = 0  # the row at which collecting began
        self._n_given = 0  # rows that `take_so_far` returned last
        self.restarts = False
        self.stops = False
        self.is_stopped = False
        self.is_taken = False

    def add(self, chunk: Chunk, *versions: FloatArray) -> None:
        """Store `versions`, each the chunk's samples (n_samples, n_channels) after some filter, side by side."""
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
        """Act on `restarts` and `stops`."""
        if self.restarts and self._samples.written > self.sfreq:  # else the baseline began with the stream
            self._start = self._samples.written
            self._n_given = 0
            self.is_taken = False
        self.restarts = False
        self.is_stopped = self.stops

    @property
    def is_full(self) -> bool:
        """True if `seconds` have been collected, and are waiting to be taken."""
        return not (self.is_taken or self.is_stopped) and self._samples.written - self._start >= self._length

    def take_so_far(self, every_s: float) -> tuple[FloatArray, IntArray] | None:
        """Return the samples so far and their flags, each time that `every_s` have been added, until it is full."""
        count = min(self._samples.written - self._start, self._length)
        if self.is_taken or self.is_stopped or not (self.is_full or count - self._n_given >= every_s * self.sfreq):
            return None
        flags = self._flags.newest(count)
        self._n_given = count
        self.is_taken = self.is_full
        if self.is_taken and np.mean(flags & VOID > 0) > 1 - _MIN_CLEAN_SHARE:  # nobody was there yet
            self._start = self._samples.written
            self._n_given = 0
            self.is_taken = False
        return self._samples.newest(count).astype(float), flags

    def take_segments(self, segment_s: float) -> tuple[FloatArray, float, BoolArray] | None:
        """Take the full baseline as overlapping clean segments. This succeeds once, and returns None otherwise.

        Returns the segments (n_segments, n_samples, n_channels), the seconds that they cover, and which channels were
        good throughout (n_channels,).
        """
        if not self.is_full:
            return None
        length = round(segment_s * self.sfreq)
        flags = self._flags.newest(self._length)
        clean = learnable(flags, self.sfreq) & (flags & VOID == 0)
        starts = [at for at in range(0, self._length - length + 1, length // 4) if clean[at : at + length].all()]
        rows = np.array(starts, int)[:, None] + np.arange(length)
        covered = len(np.unique(rows))
        if covered < _MIN_CLEAN_SHARE * self._length:
            return None
        samples = self._samples.newest(self._length)
        good = self._good_since <= self._samples.written - self._length
        self.is_taken = bool(good.any())
        return (samples[rows].astype(float), covered / self.sfreq, good) if self.is_taken else None


class BaselineLearner(Stage):
    """Base class for a stage that calibrates on the baseline.

    It collects samples, fits to them off the sample lane, and takes the fit into use at the next review.
    """

    _baseline: BaselineSamples
    _job: Any = None
    _fitted: Any = None

    def _collect(self) -> Any:
        """What `_fit` needs, if a fit is due."""
        raise NotImplementedError

    def _fit(self, *collected: Any) -> Any:
        """Fit to what `_collect` returned. It runs as deferred work."""
        raise NotImplementedError

    def _use(self, fitted: Any) -> None:
        """Start using the result of `_fit`."""
        raise NotImplementedError

    def on(self, event: Event) -> None:
        if isinstance(event, ReviewDue):
            fitted = self._fitted
            self._fitted = None
            self._baseline.review()
            if fitted and not self._baseline.is_stopped:
                self._use(fitted)
            if job := self._collect():
                self._job = job
                self.has_work = True
        elif isinstance(event, BaselineBegan):
            self._baseline.restarts = True
        elif isinstance(event, BaselineEnded):
            self._baseline.stops = True

    def work(self) -> Blocks:
        self.has_work = False
        self._fitted = self._fit(*self._job)
        return {}
