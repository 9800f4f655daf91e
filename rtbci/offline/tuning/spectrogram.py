"""Time-frequency power around events, from a tracker and from Morlet wavelets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from rtbci.arrays import BoolArray, FloatArray, check_size
from rtbci.channels.plan import find_channels
from rtbci.errors import RtbciError
from rtbci.offline.tuning.tune_signal import TrackedSignal, check_events
from rtbci.tvar.methods import make_tracker
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.spectra import ModelPower
from rtbci.tvar.tracker import track

_LOWEST_HZ, _HIGHEST_HZ, _STEP_HZ = 2.0, 80.0, 0.5
_WAVELET_S = 0.12  # the standard deviation in time of each wavelet, where that leaves it two cycles or more
_SMOOTHING_S = 0.2
_SETTLING_S = 2.0
_MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Spectrogram:
    """Power in µV²/Hz, shape (n_channels, n_freqs, n_times), and NaN where no trial is clean."""

    tracker: FloatArray
    morlet: FloatArray
    ch_names: list[str]
    freqs: FloatArray
    times: FloatArray
    n_trials: int


def spectrogram(
    signal: TrackedSignal,
    settings: TvarSettings,
    channels: list[str],
    event: str | None,
    start_s: float = -2.0,
    stop_s: float = 4.0,
) -> Spectrogram:
    """The mean over the clean samples from `start_s` to `stop_s` around each marker `event`, or the whole recording."""
    columns = find_channels(channels, signal.ch_names, "--channels")
    names = [signal.ch_names[column] for column in columns]
    freqs = np.arange(_LOWEST_HZ, min(0.45 * signal.sfreq, _HIGHEST_HZ), _STEP_HZ)
    check_size(3 * len(signal.times) * len(freqs), "The spectrogram", "Lower tvar.resample_hz, or cut the recording.")
    # A wavelet reaches to both sides, so an artifact is blanked, and its neighbours are left out too.
    is_clean = minimum_filter1d(signal.learns, 2 * round(_WAVELET_S * signal.sfreq) + 1)
    is_clean &= signal.times >= signal.times[0] + _SETTLING_S
    if is_clean.sum() < signal.sfreq:
        raise RtbciError(
            f"The recording has less than 1 s of clean signal after its first {_SETTLING_S:g} s. "
            "Give a longer one, or set quality.enabled = false."
        )
    if event is None:
        groups, times = _columns(signal)
    else:
        groups = _trials(signal, is_clean, event, start_s, stop_s)
        times = start_s + np.arange(groups.shape[1]) / signal.sfreq

    def means(power_of: Callable[[FloatArray, str], FloatArray]) -> FloatArray:
        counts = is_clean[groups].sum(axis=0)
        sums = [
            sum(power[:, rows] for rows in groups)
            for power in (is_clean * power_of(signal.samples[:, c], signal.ch_names[c]) for c in columns)
        ]
        return np.array(sums) / np.where(counts, counts, np.nan)

    tracker = means(lambda y, name: tracker_power(y, signal.learns, settings, name, freqs, signal.sfreq))
    morlet = means(lambda y, _: _morlet_power(y * signal.learns, freqs, signal.sfreq))
    return Spectrogram(tracker, morlet, names, freqs, times, 0 if event is None else len(groups))


def _trials(signal: TrackedSignal, is_clean: BoolArray, event: str, start_s: float, stop_s: float) -> np.ndarray:
    """The rows of each trial that is mostly clean, shape (n_trials, n_times)."""
    check_events([event], [signal])
    if not 2 / signal.sfreq <= stop_s - start_s < np.inf:
        raise RtbciError(f"--from is {start_s:g} and --to is {stop_s:g}. Give seconds, with --to the later.")
    trials = [np.r_[rows] for rows in signal.trials(event, start_s, stop_s) if is_clean[rows].mean() > 0.5]
    if not trials:
        raise RtbciError(
            f"No marker {event!r} has mostly clean signal from {start_s:g} to {stop_s:g} s around it. "
            "Narrow --from and --to, or set quality.enabled = false."
        )
    return np.array(trials)


def _columns(signal: TrackedSignal) -> tuple[np.ndarray, FloatArray]:
    """The rows that each column of a picture of the whole recording averages, and the columns' times."""
    size = -(-len(signal.times) // _MOST_COLUMNS)
    groups = np.arange(len(signal.times) // size * size).reshape(-1, size).T
    return groups, signal.times[groups].mean(axis=0)


def tracker_power(
    y: FloatArray, learns: BoolArray, settings: TvarSettings, name: str, freqs: FloatArray, sfreq: float
) -> FloatArray:
    """The AR spectrum (n_freqs, n_samples), with the error variance smoothed on both sides of each sample."""
    estimates, errors = track(make_tracker(settings, [name], sfreq), y[:, None], learns)
    strips = ModelPower({f"{f:g} Hz": (f - _STEP_HZ / 2, f + _STEP_HZ / 2) for f in freqs}, settings.order, sfreq)
    widths_hz = np.count_nonzero(strips.bands.weights, axis=1) * strips.bands.freqs[1]
    sums = gaussian_filter1d(learns * np.array([errors[:, 0] ** 2, y**2, np.ones(len(y))]), _SMOOTHING_S * sfreq)
    noise, power = sums[:2] / np.maximum(sums[2], 1e-9)
    return (strips(estimates[:, 0, :-1], noise, power) / widths_hz).T


def _morlet_power(y: FloatArray, freqs: FloatArray, sfreq: float) -> FloatArray:
    n_cycles = np.maximum(2 * np.pi * _WAVELET_S * freqs, 2)
    return tfr_array_morlet(y[None, None], sfreq, freqs, n_cycles, output="power", verbose=False)[0, 0] / sfreq
