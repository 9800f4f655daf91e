"""A person's response to the flash that they attend to, as far as it is known. See docs/methods/decoding.md."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from rtbci.arrays import BoolArray, FloatArray

BAND_HZ = (1.5, 16.0)
OFFSETS_S = np.arange(1, 23) / 40
_NOISE_MEMORY, _RESPONSE_MEMORY = 2000, 600.0  # flashes; and roughly, attended flashes
_CLIP_SD, _CLIP_FILTERED_SD = 4.0, 3.0
# What is assumed of anybody's response: how smooth, when, and its squared size against the noise of one flash.
_SMOOTH_S, _PEAK_S, _WIDTH_S, _SIZE = 0.035, 0.26, 0.17, 2.5
# A response varies from one selection to the next, and some people's is far larger than most.
_GAINS, _SPREADS = np.array([[0.6, 1.0, 1.6], [0.7, 1.0, 4.0]])[..., None, None]
_BOLDNESS = 0.25  # the sums have less noise than is assumed; that is counted on as far as the response is known
_HALF_KNOWN = 30.0


@dataclass
class Response:
    """Sums, from which all else follows. An epoch is flat: the channels of its first moment, then of its second."""

    scatter: FloatArray  # the mean of each epoch times itself
    total: FloatArray  # of the epochs, each times how much more than usual it was attended to
    weight: float = 0.0  # so that total / weight is the response
    n_epochs: int = 0

    @classmethod
    def unknown(cls, n_channels: int) -> "Response":
        size = n_channels * len(OFFSETS_S)
        return cls(np.zeros((size, size)), np.zeros(size))

    @property
    def known_share(self) -> float:
        return self.weight / (self.weight + _HALF_KNOWN)

    def observe(self, epochs: FloatArray) -> FloatArray:
        """Learns the noise, which needs no labels. Returns the epochs with their extremes clipped."""
        by_channel = epochs.reshape(-1, len(self.total) // len(OFFSETS_S))
        sd = 1.48 * np.median(np.abs(by_channel), axis=0)
        if self.n_epochs > 100 and self.scatter.any():
            sd = np.sqrt(np.diag(self.scatter).reshape(len(OFFSETS_S), -1).mean(axis=0))
        epochs = by_channel.clip(-_CLIP_SD * sd, _CLIP_SD * sd).reshape(epochs.shape)
        self.n_epochs = min(self.n_epochs + len(epochs), max(_NOISE_MEMORY, len(epochs)))
        self.scatter = self.scatter + (epochs.T @ epochs - len(epochs) * self.scatter) / self.n_epochs
        return epochs

    def learn(self, total: FloatArray, weight: float) -> None:
        kept = np.exp(-weight / _RESPONSE_MEMORY)
        self.total, self.weight = kept * self.total + total, kept * self.weight + weight

    def noise(self) -> FloatArray:
        """The covariance, made block-Toeplitz and tapered, after Sosulski and Tangermann (2022)."""
        n = len(OFFSETS_S)
        blocks = self.scatter.reshape(n, len(self.total) // n, n, -1).transpose(0, 2, 1, 3)
        by_lag = np.array([np.trace(blocks, lag) / n * (1 - abs(lag) / n) ** 0.5 for lag in range(1 - n, n)])
        noise = by_lag[n - 1 + np.arange(n) - np.arange(n)[:, None]].transpose(0, 2, 1, 3).reshape(self.scatter.shape)
        variances = np.diag(noise) + 1e-3 * np.diag(noise).mean() + 1e-12
        return noise + (0.001 + 0.5 / (self.n_epochs + 1)) * np.diag(variances)


class Judge:
    """Weighs a selection's flashes. The response is Gaussian: vague at first, and sharper with all that is learnt."""

    def __init__(self, response: Response) -> None:
        noise, n = response.noise(), len(response.total) // len(OFFSETS_S)
        self._whitener = solve_triangular(np.linalg.cholesky(noise), np.eye(len(noise)), lower=True)
        self._boldness = 1 + _BOLDNESS * response.known_share
        window = np.exp(-0.5 * ((OFFSETS_S - _PEAK_S) / _WIDTH_S) ** 2)
        in_time = np.outer(window, window) * np.exp(-0.5 * ((OFFSETS_S - OFFSETS_S[:, None]) / _SMOOTH_S) ** 2)
        sizes, axes = np.linalg.eigh(noise[:n, :n])
        in_space = axes * sizes**0.7 @ axes.T
        self._expect(response, np.kron(in_time, in_space))
        found = (self._patterns @ self._mean).reshape(-1, n)
        if found.any():  # where and when the response has been found, more of it is likely
            own, course = found.T @ found, found @ np.linalg.solve(noise[:n, :n], found.T)
            share = 2 * response.known_share / np.trace(course)
            in_space = in_space + 3 * share * np.trace(np.linalg.solve(noise[:n, :n], in_space)) * own
            self._expect(response, np.kron(in_time + share * np.trace(in_time) * course, in_space))

    def _expect(self, response: Response, prior: FloatArray) -> None:
        sizes, axes = np.linalg.eigh(self._whitener @ prior @ self._whitener.T)
        self._filters, self._patterns = axes.T @ self._whitener, np.linalg.solve(self._whitener, axes)
        sizes = _SIZE * np.maximum(sizes / sizes.sum(), 1e-15)
        self._variances = 1 / (1 / sizes + response.weight)
        self._mean = self._variances * (self._filters @ response.total)

    def sums(self, epochs: FloatArray, is_lit: BoolArray) -> tuple[FloatArray, FloatArray]:
        """For each key, the `total` and `weight` that these flashes give if it is the one. Wild epochs weigh less."""
        sizes = np.mean((epochs @ self._filters.T) ** 2, axis=1) + 1e-100
        trust = np.minimum(np.median(sizes) / sizes, 1)
        epochs = (epochs @ self._filters.T).clip(-_CLIP_FILTERED_SD, _CLIP_FILTERED_SD) @ self._patterns.T
        contrast = is_lit - trust @ is_lit / trust.sum()
        return (contrast.T * trust) @ epochs, trust @ contrast**2

    def evidence(self, totals: FloatArray, weights: FloatArray) -> FloatArray:
        """For each key, the log of how much likelier the EEG is if the person attends to it than to none."""
        seen, weights, means = totals @ self._filters.T, weights[:, None], _GAINS * self._mean
        # Most keys are not attended to, so they show how much chance gives just now.
        chance = max(1, np.median((seen**2 / (weights + 1e-9)) @ self._variances) / self._variances.sum())
        variances = _SPREADS * self._variances
        spread = 1 + weights * variances
        each = (variances * seen**2 / chance + 2 * seen * means - weights * means**2) / spread - np.log(spread)
        return self._boldness * (logsumexp(each.sum(axis=-1) / 2, axis=0) - np.log(len(_GAINS)))
