"""The zero-phase analytic signal of a rhythm, known only afterwards, and how far a live estimate lags it."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtbci.arrays import BoolArray, FloatArray

_ORDER = 4  # of the Butterworth band-pass
_LAGS_S = np.arange(-0.1, 1.5, 0.002)  # that `best_lag` tries


def _band_pass(band: tuple[float, float], sfreq: float) -> FloatArray:
    return signal.butter(_ORDER, (max(band[0], 0.1), min(band[1], 0.495 * sfreq)), "bandpass", fs=sfreq, output="sos")


def band_gain(freqs: FloatArray, band: tuple[float, float], sfreq: float) -> FloatArray:
    """The gain at `freqs` of the filter in `analytic`."""
    return np.abs(signal.freqz_sos(_band_pass(band, sfreq), np.abs(freqs), fs=sfreq)[1]) ** 2


def analytic(samples: FloatArray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    """The analytic signal in `band`, by a zero-phase Butterworth filter and the Hilbert transform. Time is axis 0."""
    return signal.hilbert(signal.sosfiltfilt(_band_pass(band, sfreq), samples, axis=0), axis=0)


@dataclass(frozen=True)
class Lag:
    """How far an estimate lags the truth, and their correlation."""

    seconds: float  # at which the estimate matches the truth best
    r: float  # there
    r_now: float  # at lag 0


def best_lag(
    times: FloatArray, estimate: FloatArray, true_times: FloatArray, truth: FloatArray, counts: BoolArray | None = None
) -> Lag:
    """Find the lag at which `estimate` correlates best with `truth`.

    Only the rows of `estimate` that `counts` marks are compared; of a long run, at most 20,000 of them.
    """
    rows = np.arange(len(times)) if counts is None else np.flatnonzero(counts)
    rows = rows[:: 1 + len(rows) // 20_000]
    found = np.array(
        [np.corrcoef(estimate[rows], np.interp(times[rows] - s, true_times, truth))[0, 1] for s in _LAGS_S]
    )
    best = int(np.nan_to_num(found).argmax())
    return Lag(float(_LAGS_S[best]), float(found[best]), float(found[np.abs(_LAGS_S).argmin()]))
