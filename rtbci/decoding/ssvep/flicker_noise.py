"""The EEG at and beside each key's harmonics, against which a response must stand out."""

from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.decoding.ssvep.background import SPAN, Overtones, StandingWaves, products
from rtbci.decoding.ssvep.frequencies import ALPHA_HZ

STEP_S = 0.25
WINDOW = 16  # steps
_NEWEST = 4  # steps
_MEMORY = 120  # steps
# Weights on a scale where each step of the window weighs 1.
_USUAL_WEIGHT = 50.0
_WIDE_WEIGHT = 30.0
# Alpha may come at any moment in its usual band. In this wider one, it counts once a peak has been seen to be sharp.
_ANY_ALPHA_HZ = (6.0, 14.0)
_SHARP = (3.0, 6.0)  # the peak's power against the usual noise; between these, it begins to count as sharp
_OF_ALPHA_KEYS = np.array([1, 0.25, 0.25])  # how far each harmonic is distrusted; alpha has harmonics too
_USUAL_PEAK_WEIGHT = 2.0  # of the usual alpha peak, against this window's
_MAX_USUAL_LEVEL = 1.5
# A wave is named once it has been there for this share of the last half minute.
_LASTING = 0.3
_LOUD_RHYTHM = 12.0  # a broad rhythm is named at so many times the median power of all keys and harmonics

_TAPER = np.hanning(WINDOW + 2)[1:-1, None]
_TURNS = 2j * np.pi * STEP_S * np.arange(WINDOW)[:, None]
# These take a window to the frequencies that lie so many Hz from a key. A steady response reaches none of them.
_BESIDE = _TAPER / np.linalg.norm(_TAPER) * np.exp(_TURNS * [-0.75, -0.5, 0.5, 0.75]) / 2
_NEAREST = np.exp(_TURNS * [-0.25, 0.25]) / np.sqrt(2 * WINDOW)


@dataclass(frozen=True)
class Obstacle:
    """A wave that is in the way of a key."""

    key: int
    hz: float
    channel: int  # where it is largest


class FlickerNoise:
    """Estimates the noise covariance at each key's harmonics.

    Amplitudes are complex, with the shape (n_keys, n_harmonics, n_channels, WINDOW), and the newest step last.
    """

    def __init__(self, hertz: FloatArray, is_used: BoolArray, n_channels: int) -> None:
        self._is_used = is_used
        self._eye = np.eye(n_channels)
        self._is_alpha = (ALPHA_HZ[0] <= hertz) & (hertz <= ALPHA_HZ[1])
        self._may_be_alpha = (_ANY_ALPHA_HZ[0] <= hertz) & (hertz <= _ANY_ALPHA_HZ[1])
        self._usual, self._usual_peak = np.zeros((2, *hertz.shape, n_channels, n_channels))
        self._n_peaks = np.full((len(hertz), 1, 1, 1), 1e-9)
        self._usual_level = np.ones((*hertz.shape, 1, 1))
        self._n_levels = 0
        self._whitener = self._usual + self._eye
        self.n_learnt = 0
        self._hertz = hertz
        self._standing = StandingWaves((*hertz.shape, n_channels))
        self._overtones = Overtones(len(hertz), n_channels)

    def learn(self, amplitudes: np.ndarray, is_sound: BoolArray, looked_at: FloatArray) -> None:
        """Update the usual noise from the window's `amplitudes`.

        The start of a response spills beside it, so as far as a key is `looked_at`, a wider band stands in.
        """
        if not is_sound[-_NEWEST:].all():
            return
        seen = _scatter(amplitudes[..., -_NEWEST:]) / (_NEWEST - 1)
        if is_sound.all():
            is_free = 1 - looked_at[:, None, None, None].clip(max=1)
            seen += is_free * (products(amplitudes @ _BESIDE) - seen)
            self._n_peaks = np.minimum(self._n_peaks + is_free, _MEMORY)
            self._usual_peak += is_free / self._n_peaks * (products(amplitudes @ _NEAREST) - self._usual_peak)
        if self.n_learnt >= WINDOW // 2:  # a burst counts for no more than twice the usual
            seen /= np.maximum(trace(self._whitener @ seen @ self._whitener.mT) / (2 * len(self._eye)), 1)
        self.n_learnt += 1
        self._usual += (seen - self._usual) / min(self.n_learnt, _MEMORY)
        floor = (1e-4 + self.n_learnt**-2) * trace(self._usual) / len(self._eye) + 1e-100
        self._whitener = np.linalg.inv(np.linalg.cholesky(self._usual + floor * self._eye))
        if not self.n_learnt % SPAN:
            self._standing.learn(amplitudes[..., -SPAN:], self._whitener)

    def whitener(self, amplitudes: np.ndarray, halves: np.ndarray, is_sound: BoolArray) -> FloatArray:
        """The whitener for the present noise, shape (n_keys, n_harmonics, n_channels, n_channels).

        That noise is the usual one, moved towards this window's. Call this once a step.

        `halves`, (n_keys, n_channels, WINDOW), are the amplitudes at half of each key's frequency.
        """
        size = len(self._eye)
        n_steps = is_sound.sum()
        scatter = _scatter(amplitudes[..., is_sound])
        own = self._whitener @ scatter @ self._whitener.mT
        level = trace(own) / (size * (n_steps - 1)) + 1e-100
        # A steady rhythm a few Hz away adds to the scatter all the time, and yet does no harm at the key itself.
        self._n_levels = min(self._n_levels + 1, _MEMORY)
        self._usual_level += (np.minimum(level, 2 * self._usual_level) - self._usual_level) / self._n_levels
        level /= np.maximum(self._usual_level / _MAX_USUAL_LEVEL, 1)
        # A muscle is heard at all frequencies, so the other keys help to find where it lies just now.
        wide = self._whitener @ _unit(scatter)[self._is_used].mean(axis=0) @ self._whitener.mT
        noise = own + level * (_USUAL_WEIGHT * self._eye + _WIDE_WEIGHT * size * _unit(wide))
        noise /= n_steps - 1 + _USUAL_WEIGHT + _WIDE_WEIGHT
        # An alpha peak is far higher at its centre than beside it. Unlike a response, it wanders within a window.
        sizes, axes = np.linalg.eigh(self._whitener @ self._usual_peak @ self._whitener.mT)
        excess = axes * np.maximum(sizes - 1, 0)[..., None, :] @ axes.mT
        is_sharp = self._may_be_alpha * np.interp(sizes[..., -1], _SHARP, [0, 1])
        distrust = np.maximum(self._is_alpha, is_sharp)
        distrust = np.maximum(distrust, distrust[:, :1] * _OF_ALPHA_KEYS)[..., None, None]
        noise += distrust * (products(self._whitener @ amplitudes @ _NEAREST) + _USUAL_PEAK_WEIGHT * excess)
        noise += self._whitener @ self._standing.covariance @ self._whitener.mT
        noise[:, 0] += self._overtones.covariance(halves, self._whitener[:, 0])
        return np.linalg.inv(np.linalg.cholesky(noise)) @ self._whitener

    @property
    def has_standing_wave(self) -> BoolArray:
        """For each key, whether one clearly stands on any of its harmonics."""
        return (self._is_used * self._standing.presence).max(axis=1) > _LASTING

    def obstacles(self) -> list[Obstacle]:
        """The clearest wave in the way of each key that has one."""
        found: list[Obstacle] = []
        if self.n_learnt < WINDOW:
            return found
        usual = np.einsum("...ii->...i", self._usual)
        standing = np.einsum("...ii->...i", self._standing.covariance)
        has_standing_wave = self.has_standing_wave
        is_loud = usual[:, 0].sum(axis=-1) > _LOUD_RHYTHM * np.median(usual.sum(axis=-1)[self._is_used])
        for key, hertz in enumerate(self._hertz.tolist()):
            if self._overtones.presence[key] > _LASTING:
                found.append(Obstacle(key, hertz[0] / 2, int(self._overtones.power[key].argmax())))
            elif has_standing_wave[key]:
                harmonic = int((self._is_used[key] * self._standing.presence[key]).argmax())
                found.append(Obstacle(key, hertz[harmonic], int(standing[key, harmonic].argmax())))
            elif is_loud[key]:
                found.append(Obstacle(key, hertz[0], int(usual[key, 0].argmax())))
        return found


def trace(matrices: FloatArray) -> FloatArray:
    """Each matrix's trace, shape (..., 1, 1)."""
    return np.einsum("...ii", matrices)[..., None, None]


def _scatter(amplitudes: np.ndarray) -> FloatArray:
    return products(amplitudes - amplitudes.mean(axis=-1, keepdims=True))


def _unit(matrices: FloatArray) -> FloatArray:
    """The matrices, each scaled to a trace of 1."""
    return matrices / (trace(matrices) + 1e-100)
