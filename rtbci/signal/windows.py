"""The hand-over between the lanes: samples go in one by one, windows come out once a hop."""

from collections import deque
from dataclasses import dataclass
from threading import Lock

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, check_size
from rtbci.signal.ring import RingBuffer
from rtbci.signal.streams import BAD, Chunk
from rtbci.signal.validity import can_be_fitted, learnable

_NEWEST_S = 0.25  # the end of a window that is checked separately for validity; a hop, if that is longer
_MAX_SKIPPED_TIMES = 10_000  # kept until `take_skipped_times` is called
_SLACK_S = 2.0  # a window that has waited longer than this is skipped


@dataclass(frozen=True)
class Window:
    """The samples of one hop, with as much of their segment before them as any stage wants."""

    samples: FloatArray  # (n_samples, n_channels)
    clean: BoolArray  # (n_samples,), which samples a model may learn from
    time: float
    states: IntArray  # (n_channels,)
    n_new: int  # samples that no earlier window held
    valid: bool  # for a model that leaves out the samples that are not clean
    flags: IntArray  # (n_samples,)
    segment: int = 0  # the same for windows with no gap between them

    @property
    def is_spotless(self) -> bool:
        """Whether no sample is flagged as bad, so that a model that takes every sample can use the window."""
        return not (self.flags & BAD).any()


class Windows:
    """Cuts a stream into overlapping windows that never span a gap. One thread may push while another pops."""

    def __init__(self, n_channels: int, sfreq: float, window_s: float, hop_s: float, history_s: float = 0.0) -> None:
        self.length = round(window_s * sfreq)
        self._history = max(self.length, round(history_s * sfreq))
        self._hop = max(hop_s * sfreq, 1.0)
        self._newest = round(max(hop_s, _NEWEST_S) * sfreq)
        self._sfreq = sfreq
        self._slack = round(_SLACK_S * sfreq)
        capacity = max(self._history, self._slack) + self._slack
        check_size(capacity * n_channels, "The window", "Shorten connectivity.window_s, or resample.")
        self._samples = RingBuffer(capacity, (n_channels,))
        self._flags = RingBuffer(capacity, dtype=np.uint8)
        self._due: deque[tuple[int, int, float, IntArray]] = deque()  # segment's start, stop, time, channel states
        self._segment_start = self._n_hops = self._popped_to = 0
        self._lock = Lock()
        self.skipped = 0
        self._skipped_times: deque[float] = deque(maxlen=_MAX_SKIPPED_TIMES)

    @property
    def is_filling(self) -> bool:
        """Whether the present segment is still shorter than one window."""
        return self._n_hops == 0

    def push(self, chunk: Chunk) -> None:
        """Store a chunk, and queue each window that it completes."""
        with self._lock:
            start = self._samples.written
            if chunk.starts_segment:
                self._segment_start = start
                self._n_hops = 0
            self._samples.write(chunk.samples)
            self._flags.write(chunk.flags)
            written = self._samples.written
            while (stop := self._next_stop()) <= written:
                self._due.append((self._segment_start, stop, float(chunk.times[stop - 1 - start]), chunk.states))
                self._n_hops += 1
            while self._due and self._due[0][1] < written - self._slack:
                self._skip_oldest()

    def _next_stop(self) -> int:
        """The number of samples written at which the next window is complete."""
        return self._segment_start + self.length + int(self._n_hops * self._hop + 1e-6)

    def _skip_oldest(self) -> None:
        _, _, time, _ = self._due.popleft()
        self._skipped_times.append(time)
        self.skipped += 1

    def take_skipped_times(self) -> list[float]:
        """The times of the windows that have been skipped since the last call."""
        with self._lock:
            times = list(self._skipped_times)
            self._skipped_times.clear()
        return times

    def __len__(self) -> int:
        """How many windows are due."""
        return len(self._due)

    def newest(self, count: int) -> tuple[FloatArray, IntArray]:
        """The last samples and their flags, for display."""
        with self._lock:
            return self._samples.newest(count), self._flags.newest(count)

    def give_back(self, window: Window) -> None:
        """`window` was not used, so its new samples count as new in the next one."""
        self._popped_to -= window.n_new

    def pop(self, newest_only: bool = False) -> Window | None:
        """The next window that is due. With `newest_only`, older ones are skipped and counted."""
        with self._lock:
            while newest_only and len(self._due) > 1:
                self._skip_oldest()
            if not self._due:
                return None
            segment_start, stop, time, states = self._due.popleft()
            start = max(segment_start, stop - self._history)
            samples = self._samples.read(start, stop)
            flags = self._flags.read(start, stop)
        n_new = min(stop - self._popped_to, stop - start)
        self._popped_to = stop
        clean = learnable(flags, self._sfreq)
        valid = can_be_fitted(flags, clean[-self.length :], self._newest)
        return Window(samples, clean, time, states, n_new, valid, flags, segment_start)
