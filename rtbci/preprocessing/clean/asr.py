"""Artifact subspace reconstruction, after Mullen, Kothe and others, without looking ahead."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtbci.arrays import BoolArray, FloatArray
from rtbci.signal.filters import Filter
from rtbci.signal.ring import RingBuffer

_CUTOFF_SDS = 20.0  # robust SDs above a direction's median RMS in the calibration
_WINDOW_S = 0.3  # over which the power is measured
_STEP_S = 0.03  # between two updates of the projection
_WINDOW_SFREQ = 160.0  # a faster signal is decimated towards this rate, in Hz, to measure the power
_SPARED_HZ = (3.5, 28.0)  # rhythms lie here, and may grow as they like
_MIN_LIMIT = 2.0  # times a usual channel's size; below it, no direction counts as an artifact
_MAX_SHARE = 1 / 3  # of the channels: the most directions that are removed at once
_MAX_DIRECTIONS = 12
_MIN_WINDOWS = 12  # clean ones, for a calibration


@dataclass(frozen=True, eq=False)
class BurstModel:
    """The calibration of ASR. Each matrix has shape (n_channels, n_channels)."""

    precision: FloatArray  # the inverse of the clean covariance
    limits: FloatArray  # v·limits·v is the variance that is allowed along v
    to_limits: FloatArray  # maps samples so that this variance is 1 along every direction


def _weighting(sfreq: float) -> Filter:
    """The filter that hides the rhythms from the burst detector."""
    is_wide = sfreq > 2.5 * _SPARED_HZ[1]
    edges, kind = (_SPARED_HZ, "bandstop") if is_wide else (_SPARED_HZ[0], "lowpass")
    return Filter(signal.butter(2, edges, kind, fs=sfreq, output="sos"))


def calibrate(samples: FloatArray, weighted: FloatArray, clean: BoolArray, sfreq: float) -> BurstModel | None:
    """Calibrate ASR on the windows that are `clean` throughout. None if there are too few.

    `samples` has shape (n_samples, n_channels), and `weighted` is the same after `Asr.weighting`.
    """
    length = round(_WINDOW_S * sfreq)
    rows = np.arange(len(samples) // length * length).reshape(-1, length)
    rows = rows[clean[rows].all(axis=1)]
    if len(rows) < _MIN_WINDOWS:
        return None
    plain = samples[rows.ravel()]
    windows = weighted[rows]
    seen = windows.reshape(plain.shape)
    axes = np.linalg.eigh(seen.T @ seen)[1]
    sizes = np.sqrt(((windows @ axes) ** 2).mean(axis=1))
    usual = np.median(sizes, axis=0)
    limits = usual + _CUTOFF_SDS * 1.483 * np.median(np.abs(sizes - usual), axis=0)  # 1.483 MADs are one SD
    limits = np.maximum(limits, _MIN_LIMIT * np.median(seen.std(axis=0)) + 1e-30)
    covariance = plain.T @ plain / len(plain)
    covariance += (1e-3 * covariance.trace() / len(covariance) + 1e-60) * np.eye(len(covariance))
    return BurstModel(np.linalg.inv(covariance), axes * limits**2 @ axes.T, axes / limits)


class Asr:
    """Causal artifact subspace reconstruction.

    Every step, it finds the directions in which the newest window is far too strong. Until the next, it estimates those
    from the other directions, by how they went together in the calibration.
    """

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self.weighting = _weighting(sfreq)
        self.stride = max(1, int(sfreq / _WINDOW_SFREQ))
        self._step = max(1, round(_STEP_S * sfreq))
        self._recent = RingBuffer(round(_WINDOW_S * sfreq), (n_channels,))
        self._max_directions = min(int(_MAX_SHARE * n_channels), _MAX_DIRECTIONS)
        self.calibration: BurstModel | None = None
        self._old: tuple[FloatArray, FloatArray] | None = None  # filters and patterns of what is taken out
        self._new: tuple[FloatArray, FloatArray] | None = None
        self._is_beyond = False

    def process(self, versions: FloatArray, weighted: FloatArray) -> tuple[FloatArray, BoolArray, BoolArray]:
        """The repaired `versions` (n_versions, n_samples, n_channels), the samples changed, and those beyond repair.

        `weighted` is the first version after `weighting`. It decides what is taken out of all.
        """
        repaired = versions
        is_changed = np.zeros(len(weighted), bool)
        is_beyond = np.zeros(len(weighted), bool)
        start = 0
        while start < len(weighted):
            done = self._recent.written % self._step
            part = slice(start, min(start + self._step - done, len(weighted)))
            if self._old or self._new:
                repaired = versions.copy() if repaired is versions else repaired
                blend = (done + 1 + np.arange(part.stop - start))[:, None] / self._step
                for taken, share in ((self._old, 1 - blend), (self._new, blend)):
                    if taken:
                        repaired[:, part] -= share * (versions[:, part] @ taken[0]) @ taken[1]
                is_changed[part] = True
                is_beyond[part] = self._is_beyond
            self._recent.write(weighted[part])
            if self._recent.written % self._step == 0 and self.calibration:
                self._old = self._new
                self._new = self._find_projection(self.calibration)
            start = part.stop
        return repaired, is_changed, is_beyond

    def _find_projection(self, known: BurstModel) -> tuple[FloatArray, FloatArray] | None:
        """The filters and patterns of the directions that exceed their limits in the newest window, if any do."""
        window = self._recent.newest(len(self._recent))[:: -self.stride]
        window = window / np.sqrt(len(window))
        self._is_beyond = False
        scaled = window @ known.to_limits
        # No eigenvalue exceeds this norm, so ordinary EEG needs no decomposition.
        if np.linalg.norm(scaled @ scaled.T) < 1:
            return None
        if len(window) < window.shape[1]:  # the same directions, from the smaller matrix
            powers, courses = np.linalg.eigh(window @ window.T)
            powers = powers[-self._max_directions - 1 :]
            axes = window.T @ courses[:, -self._max_directions - 1 :] / np.sqrt(np.maximum(powers, 1e-300))
        else:
            powers, axes = (found[..., -self._max_directions - 1 :] for found in np.linalg.eigh(window.T @ window))
        is_excess = powers > np.maximum((axes * (known.limits @ axes)).sum(axis=0), 1e-9 * powers[-1])
        self._is_beyond = bool(is_excess[0])
        taken = axes[:, 1:][:, is_excess[1:]]
        if not taken.size:
            return None
        pulled = known.precision @ taken
        return pulled @ np.linalg.inv(taken.T @ pulled), taken.T
