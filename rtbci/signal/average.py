"""A running average of the epochs around a marker (an ERP), for the operator to watch."""

from dataclasses import dataclass, replace

from rtbci.arrays import FloatArray
from rtbci.signal.epochs import EpochCutter, Epochs
from rtbci.signal.streams import Chunk


@dataclass(frozen=True)
class Average:
    """The mean of the valid epochs so far, and how many epochs were kept and rejected."""

    n_kept: int = 0
    n_left_out: int = 0
    offsets_s: FloatArray | None = None
    samples: FloatArray | None = None  # (n_samples, n_channels), less each channel's mean before the marker


class RunningAverage:
    """Averages epochs as they complete. `newest` is replaced whole, so any thread may read it."""

    def __init__(self, wanted: Epochs, n_channels: int, sfreq: float) -> None:
        self.wanted = wanted
        self.cutter = EpochCutter(wanted, n_channels, sfreq)
        self.newest = Average()

    def add(self, chunk: Chunk) -> None:
        """Add the valid epochs that `chunk` completes, and count the invalid ones."""
        for epoch in self.cutter.cut(chunk):
            last = self.newest
            if not epoch.valid:
                self.newest = replace(last, n_left_out=last.n_left_out + 1)
                continue
            mean = 0.0 if last.samples is None else last.samples
            mean = mean + (epoch.less_baseline() - mean) / (last.n_kept + 1)
            self.newest = Average(last.n_kept + 1, last.n_left_out, epoch.offsets_s, mean)
