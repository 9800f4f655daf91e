"""The newest stretch of a signal, on the host and on a device."""

from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.devices import CPU, Array, Device


@dataclass(frozen=True)
class Segment:
    """What a model is given on each step. Segments overlap, and only the last `n_new` samples are new."""

    samples: FloatArray  # (n_samples, n_channels)
    on_device: Array  # the same
    clean: BoolArray  # (n_samples,), which samples a model may learn from
    good: BoolArray  # (n_channels,)
    n_new: int
    continues: bool = False  # the samples that are not new are the end of the segment before

    @classmethod
    def whole(cls, samples: FloatArray, good: BoolArray) -> "Segment":
        """A segment on the CPU whose samples are all new and clean, such as a trial."""
        return cls(samples, samples, np.ones(len(samples), bool), good, len(samples))


class Segments:
    """Makes one segment after another, and uploads only the samples that the device does not hold yet."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._last: Segment | None = None

    def next(self, samples: FloatArray, clean: BoolArray, good: BoolArray, n_new: int) -> Segment:
        device = self._device
        last = self._last
        n_old = len(samples) - n_new
        continues = last is not None and n_old > 0 and np.array_equal(last.samples[-n_old:], samples[:n_old])
        if last and continues and device is not CPU:
            on_device = device.xp.concatenate([last.on_device[-n_old:], device.upload(samples[n_old:])])
        else:
            on_device = device.upload(samples)
        self._last = Segment(samples, on_device, clean, good, n_new, continues)
        return self._last
