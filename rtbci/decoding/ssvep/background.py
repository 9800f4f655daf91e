"""Waves at a key's own frequency that no look causes: a hum, an alias of the mains, or a rhythm of the brain.

The frequencies beside a key cannot show these, so they are measured at the key itself and at half of it.
"""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.ring import RingBuffer

SPAN = 4  # steps in one measurement, which makes one second
_MEMORY = 36  # measurements; longer than a look that is held for all of its repeats
_MIN_MEASUREMENTS = 4
_QUANTILE = 0.15  # looks come and go, so the quietest seconds show what is always there
_MARGIN = 2.0  # over what plain noise gives in its best direction
_FEW_MEASUREMENTS = 12.0  # with so few, the quantile is rough and the margin is doubled
_STEADY = (0.7, 1.2)  # the level over the median power; between these, a wave begins to count as always there
_CAUTION = 8.0  # a steady wave adds up over the four spans of a window, and it may yet double its power
_CLEAR_STRENGTH = 20.0  # a weaker wave is hardly in the way
_RELEASE = 0.9  # the share of a wave that still counts a second after it was last found

_OVERTONE_SHARE = 0.5  # of a rhythm's power, the most that its second harmonic has in the flattened spectrum
_STRONG_RHYTHM = (4.0, 8.0)  # times the noise at the key; between these, a rhythm at half of it begins to count


class StandingWaves:
    """Steady waves at each key's harmonics. One that lasted for nearly all of the last half minute counts as noise."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is (n_keys, n_harmonics, n_channels)."""
        self._recent = RingBuffer(_MEMORY, shape, complex)
        self.covariance = np.zeros((*shape, shape[-1]))  # to add to the noise of one step
        self._strengths = np.zeros(shape[:2])  # its trace, in units of the noise beside the key
        self.presence = np.zeros(shape[:2])  # the share of the last half minute in which it was clearly found

    def learn(self, amplitudes: np.ndarray, whitener: FloatArray) -> None:
        """Add the last second's `amplitudes`, (..., n_channels, SPAN). `whitener` is for the noise beside the keys."""
        self._recent.write(amplitudes.sum(axis=-1)[None] / np.sqrt(SPAN))
        n_measurements = len(self._recent)
        n_channels = whitener.shape[-1]
        if n_measurements < _MIN_MEASUREMENTS:
            return
        white = whitener @ np.moveaxis(self._recent.newest(n_measurements), 0, -1)
        # Each second counts the same, so that the directions are those of what lasts, and not of what is loud.
        unit = white / (np.linalg.norm(white, axis=-2, keepdims=True) + 1e-100)
        axes = np.linalg.eigh(products(unit)).eigenvectors
        power = np.abs(axes.mT @ white) ** 2
        # The power of noise has an exponential distribution, so its level is 1.
        levels = np.quantile(power, _QUANTILE, axis=-1, method="lower") / -np.log1p(-_QUANTILE)
        # Directions that were chosen on the same seconds reach this by chance: the edge of Marchenko and Pastur's law.
        by_chance = (1 + np.sqrt(n_channels / (2 * n_measurements))) ** 2 * max(np.median(levels), 1)
        limit = by_chance * _MARGIN * (1 + _FEW_MEASUREMENTS / n_measurements)
        added = _CAUTION * levels * np.clip(levels / limit - 1, 0, 1)
        # Frequent looks raise the quietest seconds a little too, but leave them far below the usual second.
        added *= np.interp(levels / (np.median(power, axis=-1) + 1e-100), _STEADY, [0, 1])
        self.presence += ((added.sum(axis=-1) > _CLEAR_STRENGTH) - self.presence) / _MEMORY
        patterns = np.linalg.solve(whitener, axes)
        found = (patterns * added[..., None, :]) @ patterns.mT
        # A rhythm waxes and wanes, so what was found is let go of slowly.
        is_kept = added.sum(axis=-1) < _RELEASE * self._strengths
        self.covariance = np.where(is_kept[..., None, None], _RELEASE * self.covariance, found)
        self._strengths = np.where(is_kept, _RELEASE * self._strengths, added.sum(axis=-1))


class Overtones:
    """A strong rhythm at half of a key's frequency has a harmonic on the key, which comes and goes with the rhythm."""

    def __init__(self, n_keys: int, n_channels: int) -> None:
        self.presence = np.zeros(n_keys)  # the share of the last half minute with such a rhythm
        self.power = np.zeros((n_keys, n_channels))  # its mean in that time

    def covariance(self, halves: np.ndarray, whitener: FloatArray) -> FloatArray:
        """What to add to the whitened noise at each key, for the window's amplitudes at half of it. Call it each step.

        `halves` is (n_keys, n_channels, n_steps), and `whitener` is for the noise beside each key's first harmonic.
        """
        spans = halves.reshape(*halves.shape[:-1], -1, SPAN).sum(axis=-1) / np.sqrt(halves.shape[-1])
        scatter = products(whitener @ spans)
        counts = np.interp(np.einsum("kii->k", scatter) / scatter.shape[-1], _STRONG_RHYTHM, [0, 1])
        self.presence += ((counts > 0) - self.presence) / (_MEMORY * SPAN)
        self.power += (counts[:, None] * (np.abs(spans) ** 2).sum(axis=-1) - self.power) / (_MEMORY * SPAN)
        return _OVERTONE_SHARE * counts[:, None, None] * scatter


def products(amplitudes: np.ndarray) -> FloatArray:
    """The real sum of outer products, (..., n_channels, n_channels), of complex `amplitudes` (..., n_channels, n)."""
    return (amplitudes @ amplitudes.conj().mT).real
