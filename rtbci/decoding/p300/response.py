"""The model of a person's P300, and the evidence that it gives for each key. See docs/methods/decoding.md."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from rtbci.arrays import BoolArray, FloatArray

BAND_HZ = (1.5, 16.0)
OFFSETS_S = np.arange(1, 23) / 40  # an epoch's times after the flash: 25 to 550 ms, at 40 Hz
_NOISE_MEMORY = 2000  # flashes
_RESPONSE_MEMORY = 600.0  # attended flashes, roughly
_CLIP_SD = 4.0  # each channel is clipped at so many SDs
_CLIP_FILTERED_SD = 3.0  # and so is each whitened component
# The prior on anybody's response: its smoothness, latency and width, and its squared size against one flash's noise.
_SMOOTH_S = 0.035
_PEAK_S = 0.26
_WIDTH_S = 0.17
_SIZE = 2.5
# A response varies from one selection to the next, and some people's is far larger than most.
_GAINS, _SPREADS = np.array([[0.6, 1.0, 1.6], [0.7, 1.0, 4.0]])[..., None, None]
_BOLDNESS = 0.25  # the sums have less noise than is assumed; that is counted on as far as the response is known
_HALF_KNOWN = 30.0  # the weight at which `known_share` is one half
# Against the learnt noise, clean EEG varies up to so much: wherever a response may lie, and along the known one.
_USUAL_ANYWHERE = 1.35
_USUAL_ALONG = 1.5
_PRESENT_SHARE = 0.5  # of a disturbed selection's own noise, beside the learnt one


@dataclass(frozen=True)
class Sums:
    """For each key, what a selection would add to a `Response` if that key were the attended one."""

    totals: FloatArray  # (n_keys, size)
    weights: FloatArray  # (n_keys,)
    chance: float  # how many times the assumed noise the selection had; both are already divided by it


@dataclass
class Response:
    """The running sums from which a person's P300 and its noise are estimated.

    An epoch is a flat vector of `size` values: all channels at its first time, then all at its second, and so on.
    """

    scatter: FloatArray  # (size, size), the mean outer product of the epochs
    total: FloatArray  # (size,), the sum of the epochs, each times how much more than usual it was attended to
    weight: float = 0.0  # so that total / weight is the response
    n_epochs: int = 0

    @classmethod
    def unknown(cls, n_channels: int) -> "Response":
        """A response of which nothing has been learnt."""
        size = n_channels * len(OFFSETS_S)
        return cls(np.zeros((size, size)), np.zeros(size))

    @property
    def known_share(self) -> float:
        """How well the response is known, from 0 towards 1."""
        return self.weight / (self.weight + _HALF_KNOWN)

    def observe(self, epochs: FloatArray) -> FloatArray:
        """Learn the noise from unlabelled `epochs`, (n_flashes, size), and return them with their extremes clipped."""
        by_channel = epochs.reshape(-1, len(self.total) // len(OFFSETS_S))
        sd = 1.48 * np.median(np.abs(by_channel), axis=0)
        if self.n_epochs > 100 and self.scatter.any():
            sd = np.sqrt(self.channel_variances)
        epochs = by_channel.clip(-_CLIP_SD * sd, _CLIP_SD * sd).reshape(epochs.shape)
        self.n_epochs = min(self.n_epochs + len(epochs), max(_NOISE_MEMORY, len(epochs)))
        self.scatter = self.scatter + (epochs.T @ epochs - len(epochs) * self.scatter) / self.n_epochs
        return epochs

    def learn(self, total: FloatArray, weight: float) -> None:
        """Add a selection's sums, and forget older ones in proportion to its `weight`."""
        kept = np.exp(-weight / _RESPONSE_MEMORY)
        self.total = kept * self.total + total
        self.weight = kept * self.weight + weight

    def in_noise_of(self, epochs: FloatArray) -> "Response":
        """The same response in the noise of these `epochs`, so that its filters avoid what is loud just now."""
        present = epochs.T @ epochs / len(epochs)
        return replace(self, scatter=self.scatter + _PRESENT_SHARE * (present - self.scatter))

    @property
    def channel_variances(self) -> FloatArray:
        """Each channel's variance, shape (n_channels,)."""
        return np.diag(self.scatter).reshape(len(OFFSETS_S), -1).mean(axis=0)

    def noise(self) -> FloatArray:
        """The noise covariance, (size, size), made block-Toeplitz and tapered after Sosulski and Tangermann (2022)."""
        n = len(OFFSETS_S)
        blocks = self.scatter.reshape(n, len(self.total) // n, n, -1).transpose(0, 2, 1, 3)
        by_lag = np.array([np.trace(blocks, lag) / n * (1 - abs(lag) / n) ** 0.5 for lag in range(1 - n, n)])
        noise = by_lag[n - 1 + np.arange(n) - np.arange(n)[:, None]].transpose(0, 2, 1, 3).reshape(self.scatter.shape)
        variances = np.diag(noise) + 1e-3 * np.diag(noise).mean() + 1e-12
        return noise + (0.001 + 0.5 / (self.n_epochs + 1)) * np.diag(variances)


class Judge:
    """Weighs a selection's flashes. The response is Gaussian: vague at first, and sharper with all that is learnt."""

    def __init__(self, response: Response, is_disturbed: bool = False) -> None:
        """If the EEG `is_disturbed`, it gets none of the allowances that are made for clean EEG."""
        noise = response.noise()
        n = len(response.total) // len(OFFSETS_S)
        self._whitener = solve_triangular(np.linalg.cholesky(noise), np.eye(len(noise)), lower=True)
        self._boldness = 1.0 if is_disturbed else 1 + _BOLDNESS * response.known_share
        self._usual = (1.0, 1.0) if is_disturbed else (_USUAL_ANYWHERE, _USUAL_ALONG)
        window = np.exp(-0.5 * ((OFFSETS_S - _PEAK_S) / _WIDTH_S) ** 2)
        in_time = np.outer(window, window) * np.exp(-0.5 * ((OFFSETS_S - OFFSETS_S[:, None]) / _SMOOTH_S) ** 2)
        sizes, axes = np.linalg.eigh(noise[:n, :n])
        in_space = axes * sizes**0.7 @ axes.T
        self._expect(response, np.kron(in_time, in_space))
        found = (self._patterns @ self._mean).reshape(-1, n)
        if found.any():  # where and when the response has been found, more of it is likely
            own = found.T @ found
            course = found @ np.linalg.solve(noise[:n, :n], found.T)
            share = 2 * response.known_share / np.trace(course)
            in_space = in_space + 3 * share * np.trace(np.linalg.solve(noise[:n, :n], in_space)) * own
            self._expect(response, np.kron(in_time + share * np.trace(in_time) * course, in_space))

    def _expect(self, response: Response, prior: FloatArray) -> None:
        """Set the filters, and the posterior of the response, for this `prior` covariance, shape (size, size)."""
        sizes, axes = np.linalg.eigh(self._whitener @ prior @ self._whitener.T)
        self._filters = axes.T @ self._whitener
        self._patterns = np.linalg.solve(self._whitener, axes)
        sizes = _SIZE * np.maximum(sizes / sizes.sum(), 1e-15)
        self._prior_variances = sizes
        self._variances = 1 / (1 / sizes + response.weight)
        self._mean = self._variances * (self._filters @ response.total)

    def sums(self, epochs: FloatArray, is_lit: BoolArray) -> Sums:
        """Add up a selection's `epochs`, (n_flashes, size), for each key of `is_lit`, (n_flashes, n_keys).

        Wild epochs weigh less, and so do all of them if they vary more than the learnt noise does.
        """
        white = epochs @ self._filters.T
        sizes = np.mean(white**2, axis=1) + 1e-100
        trust = np.minimum(np.median(sizes) / sizes, 1)
        white = white.clip(-_CLIP_FILTERED_SD, _CLIP_FILTERED_SD)
        contrast = is_lit - trust @ is_lit / trust.sum()
        seen = (contrast.T * trust) @ white
        weights = trust @ contrast**2
        chance = self._chance(white, trust, seen, weights)
        return Sums(seen @ self._patterns.T / chance, weights / chance, chance)

    def _chance(self, white: FloatArray, trust: FloatArray, seen: FloatArray, weights: FloatArray) -> float:
        """How many times more than is assumed a sum would vary if these very epochs were dealt to the keys at random.

        It is measured wherever a response may lie, and along the known response. The larger counts.
        """
        deviations = trust[:, None] * (white - trust @ white / trust.sum())
        n_flashes = max(trust.sum() - 1, 1)
        anywhere = (deviations**2).sum(axis=0) @ self._variances / (n_flashes * self._variances.sum())
        direction = self._mean / (np.linalg.norm(self._mean) + 1e-100)
        # The attended key's own response is no noise.
        explained = np.max(np.maximum(seen @ direction, 0) ** 2 / (weights + 1e-9))
        along = (np.sum((deviations @ direction) ** 2) - explained) / n_flashes
        usual_anywhere, usual_along = self._usual
        return float(max(1, anywhere / usual_anywhere, along / usual_along))

    def evidence(self, sums: Sums) -> FloatArray:
        """For each key, the log of how much likelier the EEG is if the person attends to it than to none."""
        seen = sums.totals @ self._filters.T
        # Most keys are not attended to, so they show what chance gives with this order of flashes.
        chance = np.median((seen**2 / (sums.weights[:, None] + 1e-9)) @ self._variances) / self._variances.sum()
        return self._log_ratios(seen, sums.weights, self._mean, self._variances, max(1, chance))

    def evidence_of_rhythm(self, sums: Sums) -> float:
        """The same for a wave of any shape that keeps step with some key, as a heartbeat can with a fixed order."""
        seen = sums.totals @ self._filters.T
        return float(self._log_ratios(seen, sums.weights, np.zeros_like(self._mean), self._prior_variances, 1).max())

    def _log_ratios(
        self, seen: FloatArray, weights: FloatArray, mean: FloatArray, variances: FloatArray, chance: float
    ) -> FloatArray:
        """For each key, a Gaussian response with this `mean` and these `variances`, against none."""
        weights = weights[:, None]
        means = _GAINS * mean
        variances = _SPREADS * variances
        spread = 1 + weights * variances
        each = (variances * seen**2 / chance + 2 * seen * means - weights * means**2) / spread - np.log(spread)
        return self._boldness * (logsumexp(each.sum(axis=-1) / 2, axis=0) - np.log(len(_GAINS)))
