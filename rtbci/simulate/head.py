"""Dipoles in a head: a brain with no links at all, and one link planted in any EEG.

The head is not the one that rtbci assumes. It has a real cap's places, each a little off, and another skull.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rtbci.arrays import BoolArray, FloatArray

Change = Literal["link", "power", "shared"]
TURN_S = 8.0  # `plant` switches its change on or off this often
_SKULL_S_PER_M = 0.004  # MNE's, which rtbci assumes
_ALPHA_HZ = 8.0, 12.0


class Head:
    """MNE's four spheres, fitted to the electrodes `ch_names` of one of its montages.

    `skull` multiplies that layer's conductivity. The whole cap has slid by `slid_m`, and each electrode lies another
    `scatter_m` off, in directions drawn from `seed`.
    """

    def __init__(
        self,
        ch_names: Sequence[str] | None = None,
        montage: str = "colin27_1005",
        *,
        skull: float = 2.0,
        slid_m: float = 0.0,
        scatter_m: float = 0.003,
        seed: int = 0,
    ) -> None:
        import mne

        rng = np.random.default_rng(seed)
        own = _in_head_frame(montage)
        self.ch_names = list(ch_names or own)
        self._places = _in_head_frame("colin27_1005")
        centre, self._radius = _fitted_sphere(np.array([xyz for xyz in own.values() if xyz[2] > 0]))
        self._places_centre = _fitted_sphere(np.array([xyz for xyz in self._places.values() if xyz[2] > 0]))[0]
        directions = _unit(np.array([own[name] for name in self.ch_names]) - centre)
        axis = _unit(rng.standard_normal(3) * [1, 1, 0])
        scatter = _unit(np.cross(directions, rng.standard_normal(directions.shape)))
        electrodes = self._radius * _unit(
            self._radius * directions + slid_m * np.cross(axis, directions) + scatter_m * scatter
        )
        self._info = mne.create_info(self.ch_names, 100.0, "eeg")
        places = dict(zip(self.ch_names, electrodes, strict=True))
        self._info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
        sigmas = 0.33, 1.0, skull * _SKULL_S_PER_M, 0.33
        self._spheres = mne.make_sphere_model((0.0, 0.0, 0.0), self._radius, sigmas=sigmas, verbose="error")

    def towards(self, place: str) -> FloatArray:
        """The direction of a 10-05 place from the centre."""
        return _unit(self._places[place] - self._places_centre)

    def forward(self, points: FloatArray) -> Any:
        """MNE's forward solution for `points` (n, 3), in head radii."""
        import mne

        space = mne.setup_volume_source_space(pos={"rr": self._radius * points, "nn": _unit(points)}, verbose="error")
        return mne.make_forward_solution(self._info, None, space, self._spheres, meg=False, verbose="error")

    def patterns(self, points: FloatArray, orientations: FloatArray) -> FloatArray:
        """The scalp patterns (n_dipoles, n_channels) of dipoles at `points`, against the average of the channels."""
        gain = self.forward(points)["sol"]["data"].reshape(len(self.ch_names), len(points), 3)
        return np.einsum("cdx,dx->dc", gain - gain.mean(axis=0), _unit(orientations))


def unconnected_brain(
    head: Head, seconds: float, *, sfreq: float = 256.0, seed: int = 0, n_dipoles: int = 400
) -> FloatArray:
    """EEG (n_samples, n_channels) of about 15 µV, from independent dipoles at random depths and orientations.

    They have 1/f spectra and log-normal strengths, and one in ten has a rhythm.
    """
    rng = np.random.default_rng(seed)
    n_samples = round(seconds * sfreq)
    directions = _unit(rng.standard_normal((n_dipoles, 3)))
    directions[:, 2] = np.where(directions[:, 2] < -0.3, -directions[:, 2], directions[:, 2])
    patterns = head.patterns(directions * rng.uniform(0.4, 0.85, (n_dipoles, 1)), rng.standard_normal(directions.shape))
    hertz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    samples = np.zeros((n_samples, len(head.ch_names)))
    for group in np.array_split(patterns * rng.lognormal(0, 0.7, (n_dipoles, 1)), max(1, n_dipoles // 10)):
        density = np.maximum(hertz, 1) ** -rng.uniform(0.8, 1.6, (len(group), 1))
        peak_hz = rng.uniform(8, 12) if rng.random() < 0.6 else rng.uniform(4, 25)
        density[0] += 60 / peak_hz * _resonance(hertz, peak_hz, rng.uniform(0.7, 3))
        samples += _noises(density, n_samples, rng).T @ group
    return 15 * samples / samples.std() + 0.5 * rng.standard_normal(samples.shape)


@dataclass(frozen=True)
class Planted:
    """EEG with two planted dipoles, and their scalp patterns."""

    samples: FloatArray  # (n_samples, n_channels), µV
    patterns: FloatArray  # (2, n_channels), µV


def plant(
    eeg: FloatArray,
    sfreq: float,
    head: Head,
    places: tuple[str, str],
    change: Change = "link",
    *,
    seed: int = 0,
    turn_s: float = TURN_S,
    size: float = 1.5,
    lag_s: float = 0.025,
    coupling: float = 1.0,
    tilt: float = 0.45,
    width_hz: float = 3.0,
    is_on: BoolArray | None = None,
) -> Planted:
    """Add an alpha dipole under each of two 10-05 `places`, `size` times the alpha at its strongest electrode.

    In every other turn, or where `is_on`, one thing changes. link: the first leads the second by `lag_s`, with no
    change of spectrum. power: the first doubles. shared: both share a signal with no lag. `coupling` is their
    coherence then.
    """
    rng = np.random.default_rng(seed)
    n_samples = len(eeg)
    lag = round(lag_s * sfreq)
    directions = np.array([head.towards(place) for place in places])
    # About 5 mm from where a region is looked for, and tilted by about 30° unless `tilt` is changed.
    points = directions * rng.uniform(0.68, 0.8, (2, 1)) + 0.03 * np.cross(directions, rng.standard_normal((2, 3)))
    patterns = head.patterns(points, directions + tilt * np.cross(directions, rng.standard_normal((2, 3))))
    nearest = np.abs(patterns).argmax(axis=1)
    patterns *= (size * _alpha_rms(eeg, sfreq)[nearest])[:, None] / np.abs(patterns).max(axis=1, keepdims=True)

    density = _resonance(np.fft.rfftfreq(n_samples, 1 / sfreq), 10.0, width_hz)
    first, second = _noises(np.array([density, density]), n_samples, rng)
    if is_on is None:
        is_on = np.arange(n_samples) / sfreq // turn_s % 2 == 1
    if change == "power":
        first = np.where(is_on, 2 * first, first)
    else:
        driver = np.roll(first, lag if change == "link" else 0)
        second = np.where(is_on, coupling * driver + np.sqrt(1 - coupling**2) * second, second)
    courses = np.column_stack([first, second])
    return Planted(eeg + courses / np.sqrt(density.sum() / len(density)) @ patterns, patterns)


def switch_auc(times: FloatArray, values: FloatArray, window_s: float, turn_s: float = TURN_S) -> float:
    """The AUC of `values` between the turns that are on and those that are off.

    Only windows that lie wholly within one turn count.
    """
    from scipy.stats import mannwhitneyu

    turn = times // turn_s
    is_whole = (times - window_s) // turn_s == turn
    on = values[is_whole & (turn % 2 == 1)]
    off = values[is_whole & (turn % 2 == 0)]
    return float(mannwhitneyu(on, off, method="asymptotic").statistic / (len(on) * len(off)))


def _resonance(hertz: FloatArray, peak_hz: float, width_hz: float) -> FloatArray:
    """A damped oscillator's spectrum, 1 at its peak."""
    return (peak_hz * width_hz) ** 2 / ((hertz**2 - peak_hz**2) ** 2 + (hertz * width_hz) ** 2)


def _noises(density: FloatArray, n_samples: int, rng: np.random.Generator) -> FloatArray:
    return np.fft.irfft(np.fft.rfft(rng.standard_normal((len(density), n_samples))) * np.sqrt(density), n_samples)


def _alpha_rms(eeg: FloatArray, sfreq: float) -> FloatArray:
    hertz = np.fft.rfftfreq(len(eeg), 1 / sfreq)
    inside = np.fft.rfft(eeg, axis=0)[(_ALPHA_HZ[0] <= hertz) & (hertz < _ALPHA_HZ[1])]
    return np.sqrt(2 * (np.abs(inside) ** 2).sum(axis=0)) / len(eeg)


def _in_head_frame(montage: str) -> dict[str, FloatArray]:
    from mne.channels import compute_native_head_t, make_standard_montage

    standard = make_standard_montage(montage)
    standard.apply_trans(compute_native_head_t(standard))
    return dict(standard.get_positions()["ch_pos"])


def _fitted_sphere(points: FloatArray) -> tuple[FloatArray, float]:
    centre = np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), (points**2).sum(axis=1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
