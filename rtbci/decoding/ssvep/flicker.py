"""How likely it is that the EEG follows each of several flickering keys. See docs/methods/decoding.md."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from rtbci.arrays import BoolArray, FloatArray
from rtbci.decoding.ssvep.background import products
from rtbci.decoding.ssvep.flicker_noise import STEP_S, WINDOW, FlickerNoise, Obstacle, trace
from rtbci.decoding.ssvep.frequencies import HARMONICS, usable_harmonics
from rtbci.decoding.ssvep.looks import Looks

_FIRST_SIZES = np.array([2.0, 1.1, 0.3])  # each harmonic's power in one step, against one dimension of noise
# These four are in windows during which a key was looked at.
_FIRST_PATTERN = 0.6  # the weight of the prior on the spatial pattern
_FIRST_SIZE = 2.0  # the weight of the prior on the response's size
_OTHER_KEYS = 0.3  # the weight of the pattern that all keys share
_PATTERN_MEMORY = 10.0  # how long a pattern is remembered
# No lamp keeps to the amplifier's clock, so a key's true frequency is sought among these offsets.
_OFFSETS_HZ = np.linspace(-0.08, 0.08, 81)
_OFFSET_SD_HZ = 0.04  # of the Gaussian prior on the offset
_N_LIKELIEST = 10  # offsets that are evaluated in each step
_KEEPS_PHASE = 0.7  # the chance that a look is in step with the earlier ones
_VARIES = 0.15  # how much it differs from them even so
_PHASE_MEMORY = 240.0  # weighted steps
_PHASE_WEIGHT = 2.0  # weighted steps
_MAX_OF_MEDIAN = 1.5  # a step with more power than this, against the window's median, is scaled down
_MAX_GAIN = 2.0  # the largest learnt size, against the prior's; or strong looks would hide weaker ones
_CONVINCING = (0.5, 0.9)  # beliefs in a look: below the first, nothing is learnt; from the second, all
_FADE = 0.15  # the share of a step that is faded into the next


class FlickerResponse:
    """The SSVEP model, which gives each key's odds of being looked at.

    Each step gives one complex amplitude for each key, harmonic and channel. A look adds a steady one to the noise.

    The response's pattern, size, frequency and phase are vague at first. They are learnt from each step as far as that
    is believed to have been a look, and unless the noise could explain it.
    """

    def __init__(self, hertz: Sequence[float], n_channels: int, sfreq: float) -> None:
        self._cycles = np.outer(hertz, [0.5, *HARMONICS]) / sfreq  # per sample; column 0 is half the frequency
        self._is_used = usable_harmonics(hertz, sfreq)
        self._sizes = (_FIRST_SIZES * self._is_used)[..., None, None]
        shape = *self._is_used.shape, n_channels
        self._noise = FlickerNoise(np.outer(hertz, HARMONICS), self._is_used, n_channels)
        self._looks = Looks(len(hertz), WINDOW)
        self._amplitudes = np.zeros((*shape, WINDOW), complex)
        self._is_sound = np.zeros(WINDOW, bool)
        self._patterns = np.zeros((*shape, n_channels))
        self._gains = np.zeros(len(hertz))
        self._n_windows = np.zeros(len(hertz))
        # Past responses, summed for each frequency offset and rotated to the present phase.
        self._totals = np.zeros((*shape, len(_OFFSETS_HZ)), complex)
        self._weights = np.zeros(len(hertz))
        self._all_rotations = _rotations(_OFFSETS_HZ[None])[0, :, None]
        self._trust = np.ones((*self._is_used.shape, 1, WINDOW))
        self._halves = np.zeros((len(hertz), n_channels, WINDOW), complex)
        self._faded = np.zeros((*self._cycles.shape, n_channels), complex)
        self._n_samples = 0
        self._n_steps = 0

    @property
    def is_ready(self) -> bool:
        """Whether the noise has been learnt, and the last second was usable."""
        return self._noise.n_learnt >= WINDOW and bool(self._is_sound[-WINDOW // 4 :].all())

    def forget(self) -> None:
        """End any look and drop the learnt phases, as after a gap or while nothing flickers."""
        self._looks.forget()
        self._totals[:] = 0
        self._weights[:] = 0

    def restart(self) -> None:
        """Empty the window too, after a gap. The learnt patterns and noise are kept."""
        self.forget()
        self._amplitudes[:] = 0
        self._faded[:] = 0
        self._is_sound[:] = False
        self._halves[:] = 0

    def step(self, samples: FloatArray, is_sound: bool) -> FloatArray:
        """Each key's log odds of being looked at, after one step's `samples`, (n_samples, n_channels)."""
        self._learn_phases()
        self._amplitudes = np.roll(self._amplitudes, -1, axis=-1)
        self._is_sound = np.roll(self._is_sound, -1)
        self._halves = np.roll(self._halves, -1, axis=-1)
        newest = is_sound * self._amplitudes_of(is_sound * samples)
        self._halves[..., -1] = newest[:, 0]
        self._amplitudes[..., -1] = newest[:, 1:]
        self._is_sound[-1] = is_sound
        self._n_steps += 1
        had_standing_wave = self._noise.has_standing_wave
        self._noise.learn(self._amplitudes, self._is_sound, self._looks.beliefs.max(axis=1))
        self._unlearn(self._noise.has_standing_wave & ~had_standing_wave)
        if self._noise.n_learnt < WINDOW or self._is_sound.sum() < WINDOW // 4:
            self._looks.forget()
            return np.full(len(self._cycles), -np.inf)
        whitener = self._noise.whitener(self._amplitudes, self._halves, self._is_sound)
        ratios, offsets_hz = self._ratios(whitener)
        odds = self._looks.step(ratios)
        if not self._n_steps % (WINDOW // 2):
            self._learn_patterns(whitener, offsets_hz)
        return odds

    def obstacles(self) -> list[Obstacle]:
        """The waves that are in the way of keys."""
        return self._noise.obstacles()

    def _unlearn(self, keys: BoolArray) -> None:
        """Forget the responses of these `keys`: until a standing wave was found, it passed for a look."""
        for learnt in (self._patterns, self._gains, self._n_windows, self._totals, self._weights):
            learnt[keys] = 0

    def _amplitudes_of(self, samples: FloatArray) -> np.ndarray:
        """One step's complex amplitudes, shape (n_keys, 1 + n_harmonics, n_channels).

        Each step fades into the next. Through a sharp edge, muscles and mains would leak into every key.
        """
        counts = np.arange(len(samples))
        waves = np.exp(-2j * np.pi * (self._cycles[..., None] * (self._n_samples + counts) % 1))
        fade = np.maximum(1 - (1 - (counts + 0.5) / len(samples)) / _FADE, 0)
        earlier = self._faded
        self._faded = waves * fade @ samples
        self._n_samples += len(samples)
        return earlier + waves @ samples - self._faded

    def _ratios(self, whitener: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log likelihood ratio of a look from each step on, (n_keys, WINDOW); and each key's likely offset."""
        sizes, axes = np.linalg.eigh(self._expected(whitener))
        sizes = np.maximum(sizes, 1e-12)[..., None]
        filters = axes.mT @ whitener
        seen = self._without_bursts(filters @ self._amplitudes, sizes)
        totals = filters @ self._totals
        unsure = 1 / (1 / sizes + self._weights[:, None, None, None])
        fits = (unsure * np.abs(totals) ** 2).sum(axis=(1, 2))
        chances = softmax((fits - (_OFFSETS_HZ / _OFFSET_SD_HZ) ** 2) / 2, axis=1)
        likeliest = np.argsort(-chances, axis=1)[:, :_N_LIKELIEST]
        shares = _KEEPS_PHASE * np.take_along_axis(chances, likeliest, 1)
        means = unsure * np.take_along_axis(totals, likeliest[:, None, None], -1)
        in_step = self._ratio(seen, _OFFSETS_HZ[likeliest], means, unsure + _VARIES * sizes)
        in_step += np.log(shares + 1e-300)[:, None]
        middle = chances @ _OFFSETS_HZ
        around = middle[:, None] + np.outer(np.sqrt(chances @ _OFFSETS_HZ**2 - middle**2 + 1e-9), [-1.2, 0, 1.2])
        afresh = self._ratio(seen, around, 0 * sizes, sizes) + np.log((1 - shares.sum(axis=1)) / 3)[:, None, None]
        return np.logaddexp.reduce(np.concatenate([in_step, afresh], axis=-1), axis=-1), middle

    def _ratio(self, seen: np.ndarray, offsets_hz: FloatArray, means: np.ndarray, variances: FloatArray) -> FloatArray:
        """The log likelihood ratio of a Gaussian response in white noise, shape (n_keys, WINDOW, n_offsets)."""
        sums = (seen[..., None] * _rotations(offsets_hz)[:, :, None])[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :]
        counts = self._is_sound[::-1].cumsum()[::-1, None]
        means = means[..., None, :]
        spread = 1 + variances[..., None] * counts
        # The squares, completed: (v·|s|² + 2·Re(s·m*) − n·|m|²) / (1 + n·v)
        fit = np.abs(sums + means / variances[..., None]) ** 2 * (variances[..., None] / spread)
        return (fit - np.abs(means) ** 2 / variances[..., None] - np.log(spread)).sum(axis=(1, 2))

    def _without_bursts(self, white: np.ndarray, sizes: FloatArray) -> np.ndarray:
        """A response is steady, so a step is cut down if it stands out at all keys, or where a response would."""
        power = np.abs(white) ** 2
        own = (power * sizes / (1 + sizes * WINDOW / 2)).sum(axis=2, keepdims=True) + 1e-100
        overall = power[self._is_used].sum(axis=(0, 1)) + 1e-100
        usual = np.median(own[..., self._is_sound], axis=-1, keepdims=True)
        self._trust = np.sqrt(
            np.minimum(_MAX_OF_MEDIAN * usual / own, 1) * np.minimum(np.median(overall[self._is_sound]) / overall, 1)
        )
        return white * self._trust

    def _expected(self, whitener: FloatArray) -> FloatArray:
        """The covariance of a response, in the whitened noise: anywhere at first, and then where it has been found."""
        n_channels = whitener.shape[-1]
        n_windows = self._n_windows[:, None, None, None]
        parts = _FIRST_PATTERN * self._sizes * np.eye(n_channels) / n_channels
        weights = np.array(_FIRST_PATTERN)
        of_all = self._patterns.sum(axis=0), _OTHER_KEYS * min(self._n_windows.sum(), 1)
        for patterns, weight in ((self._patterns, n_windows), of_all):
            white = (self._sizes > 0) * (whitener @ patterns @ whitener.mT)
            shape = white / (trace(white).sum(axis=1, keepdims=True) + 1e-100)
            parts = parts + weight * self._sizes.sum(axis=1, keepdims=True) * shape
            weights = weights + weight
        return parts / weights * (_FIRST_SIZE + self._gains[:, None, None, None]) / (_FIRST_SIZE + n_windows)

    @property
    def _learning_weights(self) -> FloatArray:
        """How far each step is learnt from, (n_keys, WINDOW). Noise often gives a weak belief, so that is left out."""
        return self._looks.beliefs * np.interp(self._looks.beliefs, _CONVINCING, [0, 1])

    def _learn_phases(self) -> None:
        """Learn the phases from the step that now leaves the window, so that no step is ever evidence for itself."""
        weights = _PHASE_WEIGHT * self._learning_weights[:, 0] * self._is_sound[0]
        kept = np.exp(-weights / _PHASE_MEMORY)
        oldest = (self._trust * self._amplitudes)[..., :1]
        added = weights[:, None, None, None] * oldest * self._all_rotations[..., 0, :]
        self._totals = (kept[:, None, None, None] * self._totals + added) * self._all_rotations[..., -2, :]
        self._weights = kept * self._weights + weights

    def _learn_patterns(self, whitener: FloatArray, offsets_hz: FloatArray) -> None:
        """Update each key's spatial pattern and size from the steps that are believed to be looks."""
        beliefs = self._learning_weights
        shares = beliefs / (beliefs.sum(axis=1, keepdims=True) + 1e-100)
        means = self._amplitudes @ (_rotations(offsets_hz[:, None]) * shares[:, None, :, None])
        means *= self._is_used[..., None, None]
        power = (np.abs(whitener @ means) ** 2).sum(axis=(1, 2, 3)) + 1e-100
        by_chance = self._is_used.sum(axis=1) * whitener.shape[-1] * (shares**2).sum(axis=1)
        n_windows = (beliefs**2).mean(axis=1)
        kept = np.exp(-n_windows / _PATTERN_MEMORY)
        self._patterns *= kept[:, None, None, None]
        self._patterns += (n_windows / power)[:, None, None, None] * products(means)
        gains = np.minimum(np.maximum(power - by_chance, 0.1) / self._sizes.sum(axis=(1, 2, 3)), _MAX_GAIN)
        self._gains = kept * self._gains + n_windows * gains
        self._n_windows = kept * self._n_windows + n_windows


def _rotations(offsets_hz: FloatArray) -> np.ndarray:
    """The phase rotations from each step to the newest, shape (n_keys, n_harmonics, WINDOW, n_offsets).

    `offsets_hz` is (n_keys, n_offsets).
    """
    ages_s = STEP_S * np.arange(WINDOW)[::-1, None]
    return np.exp(2j * np.pi * HARMONICS[:, None, None] * ages_s * offsets_hz[:, None, None])
