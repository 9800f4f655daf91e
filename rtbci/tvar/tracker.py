"""The interface of the per-channel AR trackers, and their shared helpers."""

from typing import Protocol

import numpy as np

from rtbci.arrays import BoolArray, FloatArray

PerChannel = float | FloatArray | None  # one value for all channels, or one each; None and NaN stand for the default

DEFAULTS_SFREQ = 64.0  # the rate for which the default speeds are stated
LARGEST_VARIANCE = 10.0  # of a coefficient: it says that nothing is known


class Tracker(Protocol):
    """Tracks a(t) in y(t) = a(t)·[y(t−1) … y(t−p)] + e(t) for each channel."""

    lag: int
    """How many samples before the newest lies the one that a row describes."""

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Track `samples` (n_samples, n_channels), and return the estimates and the prediction errors e.

        The estimates have shape (n_samples, n_channels, order + 1): the coefficients, and then the trace of their
        covariance. They hold still on samples where `learns` (n_samples,) is false.
        """


def per_channel(values: PerChannel, default: float, n_channels: int) -> FloatArray:
    """`values` as an array of shape (n_channels,), with `default` for None and NaN."""
    filled = np.full(n_channels, np.nan if values is None else values, float)
    return np.where(np.isnan(filled), default, filled)


def first_coefs(a0: FloatArray | None, order: int, n_channels: int) -> FloatArray:
    """The initial coefficients, shape (order, n_channels), from one row for all channels or one for each."""
    return np.full((n_channels, order), 0.0 if a0 is None else a0, float).T.copy()


def track(tracker: Tracker, samples: FloatArray, learns: BoolArray | None = None) -> tuple[FloatArray, FloatArray]:
    """The estimates and errors for a whole signal (n_samples, n_channels), with the tracker's lag taken out."""
    learns = np.ones(len(samples), bool) if learns is None else learns
    padded = np.zeros((len(samples) + tracker.lag, samples.shape[1]))
    padded[: len(samples)] = samples
    estimates, errors = tracker.process(padded, np.pad(learns, (0, tracker.lag)))
    return estimates[tracker.lag :], errors[tracker.lag :]
