"""Power by time and frequency, from a tracker and from Morlet wavelets, and how far each blurs a step."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy.ndimage import gaussian_filter1d

from rtbci.arrays import BoolArray, FloatArray, check_size
from rtbci.offline.tuning.tune_signal import TrackedSignal
from rtbci.simulate.rhythms import rhythm
from rtbci.tvar.methods import make_tracker
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.spectra import ModelPower
from rtbci.tvar.tracker import track

_LOWEST_HZ = 2.0
_HIGHEST_HZ = 80.0
WAVELET_S = 0.12  # the standard deviation in time of each wavelet, where that leaves it two cycles or more
WAVELET_REACH_S = 0.3  # nearly all of a wavelet's power lies within this of its centre
_SMOOTHING_S = 0.1  # the SD of the Gaussian that smooths the tracker's error variance


def frequencies(signal: TrackedSignal, step_hz: float) -> FloatArray:
    """The frequencies of a time-frequency map, in Hz. A map that would be too large is refused."""
    freqs = np.arange(_LOWEST_HZ, min(0.45 * signal.sfreq, _HIGHEST_HZ), step_hz)
    check_size(3 * len(signal.times) * len(freqs), "The map", "Lower tvar.resample_hz, or cut the recording.")
    return freqs


def tracker_power(
    y: FloatArray, learns: BoolArray, settings: TvarSettings, name: str, freqs: FloatArray, sfreq: float
) -> FloatArray:
    """The AR spectrum (n_freqs, n_samples) in µV²/Hz, with the error variance smoothed on both sides of each sample."""
    estimates, errors = track(make_tracker(settings, [name], sfreq), y[:, None], learns)
    half = (freqs[1] - freqs[0]) / 2
    strips = ModelPower({f"{f:g} Hz": (f - half, f + half) for f in freqs}, settings.order, sfreq)
    widths_hz = np.count_nonzero(strips.bands.weights, axis=1) * strips.bands.freqs[1]
    sums = gaussian_filter1d(learns * np.array([errors[:, 0] ** 2, y**2, np.ones(len(y))]), _SMOOTHING_S * sfreq)
    noise, power = sums[:2] / np.maximum(sums[2], 1e-9)
    return (strips(estimates[:, 0, :-1], noise, power) / widths_hz).T


def tracker_maps(signal: TrackedSignal, settings: TvarSettings, freqs: FloatArray) -> Iterator[FloatArray]:
    """The tracker's time-frequency map of each channel in turn."""
    for y, name in zip(signal.samples.T, signal.ch_names, strict=True):
        yield tracker_power(y, signal.learns, settings, name, freqs, signal.sfreq)


def morlet_maps(signal: TrackedSignal, freqs: FloatArray) -> Iterator[FloatArray]:
    """Each channel's Morlet power, shape (n_freqs, n_samples).

    Artifacts are set to 0 first, as a wavelet reaches to both sides.
    """
    n_cycles = np.maximum(2 * np.pi * WAVELET_S * freqs, 2)
    sfreq = signal.sfreq
    for y in signal.samples.T * signal.learns:
        yield tfr_array_morlet(y[None, None], sfreq, freqs, n_cycles, output="power", verbose=False)[0, 0] / sfreq


def around(maps: Iterator[FloatArray], signal: TrackedSignal, onsets: Sequence[float], times: FloatArray) -> FloatArray:
    """Cut each channel's map around the `onsets`, into shape (n_trials, n_channels, n_freqs, n_times)."""
    wanted = np.array(onsets)[:, None] + times
    rows = np.interp(wanted, signal.times, np.arange(len(signal.times))).round().astype(int)
    return np.array([power[:, rows] for power in maps], np.float32).transpose(2, 0, 1, 3)


class Blur(NamedTuple):
    """The step response of a map: when it shows 10, 50 and 90 %, in dB, of a rhythm that triples at 0 s."""

    first_s: float
    half_s: float
    last_s: float

    def __str__(self) -> str:
        return (
            f"a sudden change at 0 s shows from {self.first_s:+.2f} to {self.last_s:+.2f} s, "
            f"and half of it at {self.half_s:+.2f} s"
        )


def blur_of(settings: TvarSettings, name: str, sfreq: float) -> Blur:
    """Measure the tracker's step response with these settings, on 100 simulated bursts."""
    return _blur(settings.model_dump_json(), name, sfreq)


@lru_cache(maxsize=8)
def _blur(settings: str, name: str, sfreq: float) -> Blur:
    times = np.arange(round(8 * sfreq)) / sfreq - 4
    peak_hz = min(10.0, sfreq / 4)
    sizes = np.tile(np.where(times < 0, 5.0, 15.0), 101)
    y = rhythm(np.full(len(sizes), peak_hz), sfreq, 1, np.random.default_rng(0), sizes, background_uv=5)[:, 0]
    freqs = peak_hz + np.arange(-1.0, 2.0)
    power = tracker_power(y, np.ones(len(y), bool), TvarSettings.model_validate_json(settings), name, freqs, sfreq)
    course = np.log(power.sum(axis=0).reshape(-1, len(times))[1:]).mean(axis=0)
    before = course[(times > -2) & (times < -1.2)].mean()
    after = course[(times > 2) & (times < 2.8)].mean()
    rise = np.where(times > -1.5, (course - before) / (after - before), 0)
    half = int(np.argmax(rise > 0.5))
    first = np.flatnonzero(rise[:half] < 0.1).max(initial=0)
    return Blur(*(float(times[at]) for at in (first, half, half + np.argmax(rise[half:] > 0.9))))
