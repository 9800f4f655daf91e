"""Removing blinks and eye movements with a spatial filter, with no EOG channel and no delay."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import binary_dilation
from scipy.signal import butter, sosfiltfilt

from rtbci.arrays import BoolArray, FloatArray, brief_kernel
from rtbci.signal.channels.positions import place_of
from rtbci.signal.channels.sphere import degrees_between

_NEAR_DEGREES = 32.0  # the furthest that an electrode may lie from Fp1, Fp2, F7 or F8 to stand for it
_FRONT = 0.45  # a component is frontal if it peaks at a y beyond this, on the unit sphere
_EYE_BAND_HZ = (1.0, 7.0)
_EVENT_SDS = 4.0  # an eye event exceeds both this many SDs and `_EVENT_UV`
_EVENT_UV = 30.0
_AROUND_S = 0.25  # samples this close to an event do not count as rest
_LARGEST_UV = 1500.0  # samples within a second of a larger value are left out of the fit
_MAX_COMPONENTS = 3
_MIN_RATIO = 4.0  # of a component's variance during eye events to that at rest
_SHRINKAGE = 0.003  # of the mean variance, added to the diagonal of the covariance at rest
_OPENS_SDS = 2.5  # a component starts to be subtracted at this size
_FULL_SDS = 4.0  # and is subtracted whole from this size
_CLOSING_S = 0.2  # time constant with which the gate closes
_LARGEST_TIMES = 3.0  # the largest in the baseline; beyond that it is no eye, and the filter would spread it


@dataclass(frozen=True, eq=False)
class EyeFilter:
    """Spatial filters and patterns of the eye components."""

    filters: FloatArray  # (n_channels, n_components), to components with an SD of 1 outside the eyes' events
    patterns: FloatArray  # (n_components, n_channels), µV
    largest: FloatArray  # (n_components,)


def watchers(positions: FloatArray) -> list[FloatArray]:
    """Channel weights (n_channels,) that stand for the vertical EOG and, if possible, the horizontal one.

    The list is empty without electrodes both on the forehead and at the back.
    """

    def around(*places: str) -> FloatArray:
        distances = np.nan_to_num(np.min([degrees_between(positions, place_of(p)) for p in places], axis=0), nan=180)
        near = distances <= min(distances.min() + 8, _NEAR_DEGREES)
        return near / max(near.sum(), 1)

    front = around("Fp1", "Fp2")
    left = around("F7")
    right = around("F8")
    behind = positions[:, 1] < 0
    if not front.any() or not behind.any():
        return []
    weights = [front - behind / behind.sum()]
    if left.any() and right.any():
        weights.append(left - right)
    return weights


def fit_eyes(samples: FloatArray, usable: BoolArray, sfreq: float, positions: FloatArray) -> EyeFilter | None:
    """Find the frontal components that are far stronger during eye events than at rest. None if there are none.

    `samples` has shape (n_samples, n_channels), and `usable` (n_samples,).
    """
    usable = usable & ~binary_dilation((np.abs(samples) > _LARGEST_UV).any(axis=1), iterations=round(sfreq))
    if usable.sum() < 4 * sfreq:
        return None
    slow = sosfiltfilt(
        butter(2, _EYE_BAND_HZ, "bandpass", fs=sfreq, output="sos"), samples @ np.transpose(watchers(positions)), axis=0
    )
    # From the quietest quarter, since some people blink for half of the time.
    spread = np.quantile(np.abs(slow[usable]), 0.25, axis=0) / 0.319  # the lower quartile of |N(0, 1)|
    is_event = (np.abs(slow) > np.maximum(_EVENT_SDS * spread, _EVENT_UV)).any(axis=1)
    is_near = binary_dilation(is_event, iterations=round(_AROUND_S * sfreq))
    during = samples[is_event & usable]
    outside = samples[~is_near & usable]
    if len(during) < 0.1 * sfreq or len(outside) < 2 * sfreq:
        return None
    rest = outside.T @ outside / len(outside)
    rest += (_SHRINKAGE * rest.trace() / len(rest) + 1e-30) * np.eye(len(rest))
    ratios, filters = eigh(during.T @ during / len(during), rest)
    patterns = (rest @ filters).T
    is_frontal = positions[np.abs(patterns - np.median(patterns, axis=1, keepdims=True)).argmax(axis=1), 1] > _FRONT
    chosen = np.flatnonzero(is_frontal & (ratios > _MIN_RATIO))[::-1][:_MAX_COMPONENTS]
    if not len(chosen):
        return None
    largest = _LARGEST_TIMES * np.abs(during @ filters[:, chosen]).max(axis=0)
    return EyeFilter(np.ascontiguousarray(filters[:, chosen]), patterns[chosen], largest)


class EyeRemoval:
    """Subtracts each eye component only while it stands out, so between blinks the signal keeps its full rank."""

    def __init__(self, sfreq: float) -> None:
        self.fitted: EyeFilter | None = None
        self._decay = float(np.exp(-1 / (_CLOSING_S * sfreq)))
        self._envelopes = np.zeros(_MAX_COMPONENTS)
        # The first call compiles, which must not wait for the first filter: by then a person is in the chair.
        _gate(np.empty((1, 0, 1)), np.ones(1), self._decay, self._envelopes, np.empty(0, bool))

    def process(self, versions: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The corrected `versions` (n_versions, n_samples, n_channels) of a signal, and which samples were changed.

        The first version decides when, and all are corrected alike.
        """
        is_changed = np.zeros(versions.shape[1], bool)
        if (fitted := self.fitted) is None:
            return versions, is_changed
        components = versions @ fitted.filters
        _gate(components, fitted.largest, self._decay, self._envelopes, is_changed)
        return versions - components @ fitted.patterns, is_changed


@brief_kernel
def _gate(components: FloatArray, largest: FloatArray, decay: float, envelopes: FloatArray, is_open: BoolArray) -> None:
    # The gate opens at once and closes slowly, so that it stays open as a blink swings through zero.
    for t in range(components.shape[1]):
        for k in range(components.shape[2]):
            size = abs(components[0, t, k])
            envelopes[k] = max(min(size, 2 * _FULL_SDS), decay * envelopes[k]) if size <= largest[k] else 0.0
            share = min(max((envelopes[k] - _OPENS_SDS) / (_FULL_SDS - _OPENS_SDS), 0.0), 1.0)
            components[:, t, k] *= share
            is_open[t] |= share > 0.5
