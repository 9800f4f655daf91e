"""Riemannian alignment: covariances whitened by their own running mean.

This makes people, days and gains alike, and needs no labels.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import helmert

from rtbci.arrays import BoolArray, FloatArray
from rtbci.decoding.features.base import TINY, Edges
from rtbci.decoding.features.tangent import flattened_covariances, logarithms

USUAL_MEMORY_S = 120.0
READY_S = 12.0  # of windows, after the first
LONGEST_HOLD_S = 180.0
_MIN_TO_REFERENCE = 4  # channels
_AFTER_A_CHANGE_S = 2.0  # the weight that the mean keeps when a channel goes bad or comes back
_FIRST_RIDGE = 0.01  # added to the first covariance, as a share of its mean power
_LEAN_S = 8.0  # the time constant of each class's lead over its usual probability
_HELD = 0.8  # a lead of this many standard deviations is a hold


def average_reference(n_channels: int) -> FloatArray:
    """Orthonormal rows that span the average reference. Two or three channels cannot spare a dimension."""
    return helmert(n_channels) if n_channels >= _MIN_TO_REFERENCE else np.eye(n_channels)


def matrix_function(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Apply `function` to the eigenvalues of symmetric `matrices`, shape (..., n, n)."""
    strengths, axes = np.linalg.eigh(matrices)
    return axes * function(strengths)[..., None, :] @ axes.mT


class Alignment:
    """The running Riemannian mean of each band's covariance, and the whiteners that follow from it.

    It is a plain mean until `memory_s` is full, so that it settles quickly.
    """

    def __init__(self, n_channels: int, bands: Sequence[Edges], sfreq: float, memory_s: float) -> None:
        self._bands = bands
        self._sfreq = sfreq
        self._memory_s = memory_s or USUAL_MEMORY_S
        self._basis = average_reference(n_channels)
        self.restart()

    def restart(self) -> None:
        """Forget the mean."""
        self.whiteners: FloatArray = np.zeros((len(self._bands), len(self._basis), len(self._basis)))
        self._roots = self.whiteners
        self.seen_s = 0.0  # of signal, since the restart
        self.weight_s = 0.0  # of signal that the mean stands for
        self.share = 1.0  # of the newest window in the mean
        self._has_seen: BoolArray = np.zeros(self._basis.shape[1], bool)
        self._good = self._has_seen.copy()

    @property
    def ready_in_s(self) -> float:
        """How much more usable signal the mean needs."""
        return max(round(READY_S - self.seen_s, 6), 0.0)

    @property
    def is_settled(self) -> bool:
        """Whether the mean is ready, and is not catching up with a change of channels."""
        return not self.ready_in_s and self.weight_s > min(READY_S, self._memory_s) - 1e-6

    def logarithms(self, windows: FloatArray, whiteners: FloatArray) -> FloatArray:
        """The matrix logarithms of the whitened covariances, which are 0 at the mean.

        `windows` has the shape (n, n_samples, n_channels), and the result (n, n_bands, n_channels, n_channels).
        """
        return self._basis.T @ logarithms(whiteners @ self._covariances(windows) @ whiteners) @ self._basis

    def meet(self, good: BoolArray) -> None:
        """Note which channels are `good`. Start again if one is new, as the mean knows only its stand-in.

        If one has gone or come back, the mean catches up within seconds. Otherwise one class would lead for minutes.
        """
        if (good & ~self._has_seen).any():
            self.restart()
        elif (good != self._good).any():
            self.weight_s = min(self.weight_s, _AFTER_A_CHANGE_S)
        self._has_seen |= good
        self._good = good

    def learn(self, window: FloatArray, logs: FloatArray, step_s: float) -> None:
        """Move the mean towards a window that stands for `step_s`. Its `logs` come from the present whiteners."""
        is_first = not self.seen_s
        self.seen_s += step_s
        self.weight_s = min(self.weight_s + step_s, self._memory_s)
        self.share = step_s / self.weight_s
        if is_first:
            mean = self._covariances(window[None])[0]
            size = mean.shape[-1]
            mean += (_FIRST_RIDGE * mean.trace(axis1=1, axis2=2)[:, None, None] / size + TINY) * np.eye(size)
        else:
            step = self.share * self._basis @ logs @ self._basis.T
            mean = self._roots @ matrix_function(step, np.exp) @ self._roots
        strengths, axes = np.linalg.eigh(mean)
        sizes = np.sqrt(np.maximum(strengths, 1e-9 * strengths[:, -1:]))[:, None]
        self._roots = axes * sizes @ axes.mT
        self.whiteners = axes / sizes @ axes.mT

    def _covariances(self, windows: FloatArray) -> FloatArray:
        return flattened_covariances(windows @ self._basis.T, self._bands, self._sfreq)


class Hold:
    """Tells when one class has led for longer than a trial. A running mean that went on learning would make it fade.

    A drift can look the same, so a hold ends after `LONGEST_HOLD_S`, and the mean catches up.
    """

    def __init__(self, n_classes: int) -> None:
        self._usual = np.zeros(n_classes)  # the running mean of each class's probability
        self._spread = np.zeros(n_classes)  # its variance
        self._lean = np.zeros(n_classes)  # its recent excess over that mean
        self.held_s = 0.0

    def step(self, probabilities: FloatArray, alignment: Alignment, step_s: float) -> bool:
        """Take one decision's probabilities. Returns True during a hold, in which the alignment must not learn."""
        change = probabilities - self._usual
        self._lean += min(step_s / _LEAN_S, 1.0) * (change * alignment.is_settled - self._lean)
        leans = alignment.is_settled and bool((self._lean > _HELD * np.sqrt(self._spread)).any())
        self.held_s = self.held_s + step_s if leans else 0.0
        if leans and self.held_s < LONGEST_HOLD_S:
            return True
        self._usual += alignment.share * change
        self._spread += alignment.share * ((probabilities - self._usual) ** 2 - self._spread)
        return False
