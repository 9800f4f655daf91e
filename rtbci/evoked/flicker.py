"""How clearly the EEG follows each of several flickering keys. docs/methods/decoding.md explains the method."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc

from rtbci.arrays import FloatArray
from rtbci.evoked.frequencies import HARMONICS, usable_harmonics

STEP_S = 0.25
_SHORT, _LONG, _NEWEST = 8, 16, 4  # steps
_MEMORY = 120  # steps, of the usual noise
_USUAL_WEIGHT, _WIDE_WEIGHT = 80.0, 30.0  # in the noise, where each step of the window weighs 1
_EXPECTED_SIZE = 0.3 * np.array([1.0, 0.55, 0.15])  # of each harmonic in one step, against one dimension of noise
_OTHER_KEYS_WEIGHT, _NO_PATTERN_WEIGHT, _MOST_SELECTIONS = 1.0, 0.6, 10
_ALPHA_HZ = (8.0, 12.5)
_ALPHA_UNREST = 3.0
_DECOYS_HZ = (-0.5, 0.5)  # beside each harmonic
# The decoys' mean square of evidence: what is assumed at first, what calm EEG gives, and the most that one counts for.
_FIRST_CHANCE, _CALM_CHANCE, _MOST_CHANCE = 0.6, 0.35, 36.0


class FlickerResponse:
    """Each step gives one complex amplitude for each key, harmonic and channel. A response is their mean over a window,
    and the noise is their scatter about it, which is the EEG within 2 Hz of that harmonic."""

    def __init__(self, hertz: Sequence[float], n_channels: int, sfreq: float) -> None:
        self._cycles = np.outer(hertz, HARMONICS) / sfreq  # a sample
        self._is_used = usable_harmonics(hertz, sfreq)
        self._is_alpha = (_ALPHA_HZ[0] <= self._cycles * sfreq) & (self._cycles * sfreq <= _ALPHA_HZ[1])
        self._shape, self._eye = (*self._cycles.shape, n_channels), np.eye(n_channels)
        self._amplitudes = np.zeros((*self._shape, _LONG), complex)
        self._usual, self._patterns = np.zeros((2, *self._shape, n_channels))
        self._n_selections, self._whitener = np.zeros(len(hertz)), np.broadcast_to(self._eye, self._usual.shape)
        self._n_samples = self._n_learnt = 0
        self._n_steps = np.zeros(len(hertz), int)  # that count for each key
        self._n_unbroken = 0
        self._chance, self._n_decoys = np.full(len(hertz), _FIRST_CHANCE), np.full(len(hertz), 30)

    @property
    def is_ready(self) -> bool:
        return self._n_learnt >= 2 * _SHORT and self._n_unbroken >= _SHORT

    def forget(self, keys: int | slice = slice(None)) -> None:
        """What has been seen so far no longer counts as a response to these keys."""
        self._n_steps[keys] = 0

    def restart(self) -> None:
        """After a gap."""
        self._n_unbroken = 0

    def add(self, samples: FloatArray) -> None:
        """One step's, (n_samples, n_channels)."""
        phases = self._cycles[..., None] * (self._n_samples + np.arange(len(samples))) % 1
        self._amplitudes = np.roll(self._amplitudes, -1, axis=-1)
        self._amplitudes[..., -1] = np.exp(-2j * np.pi * phases) @ samples
        self._n_samples, self._n_steps, self._n_unbroken = (
            self._n_samples + len(samples),
            self._n_steps + 1,
            self._n_unbroken + 1,
        )
        if self._n_unbroken >= _NEWEST:
            self._learn_noise(_scatter(self._amplitudes[..., -_NEWEST:]) / (_NEWEST - 1))

    def _learn_noise(self, scatter: FloatArray) -> None:
        if self._n_learnt >= _SHORT:  # a burst counts for no more than twice the usual
            size = _trace(self._whitener @ scatter @ self._whitener.mT) / len(self._eye)
            scatter = scatter / np.maximum(size / 2, 1)
        self._n_learnt += 1
        self._usual += (scatter - self._usual) / min(self._n_learnt, _MEMORY)
        floor = (1e-4 + self._n_learnt**-2) * _trace(self._usual) / len(self._eye) + 1e-100
        self._whitener = np.linalg.inv(np.linalg.cholesky(self._usual + floor * self._eye))

    def evidence(self) -> tuple[FloatArray, FloatArray]:
        """For each key: −ln of the chance that noise gives such a response, and how much of it the last second has.

        Call it once a step. Where decoy frequencies show that chance gives much, the evidence is scaled down.
        """
        prior = self._expected()
        (short, of_short), (long, of_long) = (self._test(min(n, self._n_unbroken), prior) for n in (_SHORT, _LONG))
        both = np.maximum(short, long) ** 2
        own, decoys = both[0], np.minimum(both[1:], _MOST_CHANCE).mean(axis=0)
        is_other = own < max(own.max(), _MOST_CHANCE)  # a response spills into its own decoys
        self._n_decoys += is_other
        self._chance += is_other * (decoys - self._chance) / np.minimum(self._n_decoys, 4 * _MEMORY)
        unrest = np.maximum((self._chance + self._chance.mean()) / (2 * _CALM_CHANCE), 1)
        unrest *= np.where(self._is_alpha[:, 0], _ALPHA_UNREST, 1)  # a peak on the key is higher than its decoys
        return np.sqrt(own / unrest), np.where(short[0] > long[0], of_short, of_long)

    def _test(self, n_steps: int, prior: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The likelihood ratio of a Gaussian response, whose distribution in noise is matched by a gamma's.

        Its first row is the keys', and the others are their decoys'.
        """
        seen = self._amplitudes[..., -n_steps:]
        white, size = self._whitener @ seen, len(self._eye)
        scatter = _scatter(white)
        level = _trace(scatter) / (size * (n_steps - 1)) + 1e-100
        # A muscle is heard at all frequencies, so the other keys help to find where it lies just now.
        wide = self._whitener @ _unit(_scatter(seen))[self._is_used].mean(axis=0) @ self._whitener.mT
        noise = scatter + level * (_USUAL_WEIGHT * self._eye + _WIDE_WEIGHT * size * _unit(wide))
        noise /= n_steps - 1 + _USUAL_WEIGHT + _WIDE_WEIGHT
        # An alpha peak is far higher at its centre than 2 Hz away, and shows in the nearest bins.
        beside = white @ np.exp(2j * np.pi * np.outer(np.arange(n_steps), [-1, 1]) / n_steps)
        noise += self._is_alpha[..., None, None] * (beside @ beside.conj().mT).real / (2 * n_steps)
        form = np.linalg.inv(noise) - np.linalg.inv(noise + n_steps * level * prior)
        counts = np.arange(n_steps)[::-1] < self._n_steps[:, None]
        # A response is steady, so a step that stands out is a burst, and is cut down to the median.
        sizes = np.einsum("khin,khin->khn", white.conj(), form @ white).real + 1e-100
        white = white * np.sqrt(np.minimum(np.median(sizes, axis=-1, keepdims=True) / sizes, 1))[:, :, None]
        turns = np.exp(-2j * np.pi * STEP_S * np.outer(np.arange(n_steps), [0, *_DECOYS_HZ])) / n_steps
        means = white @ turns
        means[..., 0] = mean = (white * counts[:, None, None]).mean(axis=-1)
        score = np.einsum("khid,khid->dk", means.conj(), form @ means).real
        newest = np.einsum("khi,khij,khj->k", white[..., -_NEWEST:].mean(axis=-1).conj(), form, mean).real
        spread = form @ noise
        expected, variance = np.einsum("khii->k", spread), np.einsum("khij,khji->k", spread, spread) + 1e-100
        chance = gammaincc(expected**2 / variance, np.maximum(n_steps * score, 0) * expected / variance)
        return -np.log(np.nan_to_num(chance, nan=1.0) + 1e-200), newest / (score[0] + 1e-100)

    def _expected(self) -> FloatArray:
        """The covariance of a response, in the whitened noise: anywhere at first, and then where it has been found."""
        sizes = (_EXPECTED_SIZE * self._is_used)[..., None, None]
        parts, weights = _NO_PATTERN_WEIGHT * sizes * self._eye / len(self._eye), np.array(_NO_PATTERN_WEIGHT)
        for patterns, weight in (
            (self._patterns, self._n_selections[:, None, None, None]),
            (self._patterns.sum(axis=0), _OTHER_KEYS_WEIGHT * min(self._n_selections.sum(), 1)),
        ):
            white = (sizes > 0) * (self._whitener @ patterns @ self._whitener.mT)
            parts = parts + weight * sizes.sum(axis=1, keepdims=True) * white / (
                _trace(white).sum(axis=1, keepdims=True) + 1e-100
            )
            weights = weights + weight
        return parts / weights

    def learn(self, key: int) -> None:
        """The person is clearly looking at this key."""
        mean = self._amplitudes[key, ..., -min(_LONG, self._n_steps[key]) :].mean(axis=-1, keepdims=True)
        mean *= self._is_used[key, :, None, None]
        kept = min(1.0, (_MOST_SELECTIONS - 1) / max(self._n_selections[key], 1))
        pattern = (mean @ mean.conj().mT).real / np.sum(np.abs(self._whitener[key] @ mean) ** 2)
        self._patterns[key], self._n_selections[key] = (
            kept * self._patterns[key] + pattern,
            kept * self._n_selections[key] + 1,
        )


def _scatter(amplitudes: np.ndarray) -> FloatArray:
    centred = amplitudes - amplitudes.mean(axis=-1, keepdims=True)
    return (centred @ centred.conj().mT).real


def _trace(matrices: FloatArray) -> FloatArray:
    return np.einsum("...ii", matrices)[..., None, None]


def _unit(matrices: FloatArray) -> FloatArray:
    return matrices / (_trace(matrices) + 1e-100)
