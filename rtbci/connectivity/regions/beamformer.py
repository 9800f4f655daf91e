"""An LCMV beamformer for each region (Van Veen and others), as plain functions of covariances.

The dipole is chosen in the band of interest, but the weights are fitted to a wide one. Fitted to its own source alone,
a filter learns to cancel it: with a linked source, or through an error of the head model. More channels make that
easier, so on a dense cap the band of interest counts less.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import tukey

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.regions.leads import MIN_ELECTRODES, Leads, referenced, unit

_WIDE_HZ = 3.0, 35.0  # the band to which the weights are fitted
_SPARSE_CAP = 19  # channels; with more, the band of interest counts less in the weights
_DENSE_CAP = 64  # channels; with more, dipoles are sought among smooth patterns only
# Diagonal loading, as a share of the whole power and not of a channel's: the more channels, the more a filter could
# exploit a wrong head.
_LOADING = 0.001
_PREVIOUS_SIGN_WEIGHT = (
    0.5  # weight of a region's previous pattern in choosing its sign, against 1 for its typical pattern
)
_MIN_SEEN = 0.5  # share of the power of a region's typical pattern that must lie on good electrodes


@dataclass(frozen=True)
class Beams:
    """The beamformers of all regions.

    A region's signal is its dipole's voltage at the electrode where that is largest.
    """

    weights: FloatArray  # (n_regions, n_channels); each row sums to 0, so the reference does not matter
    patterns: FloatArray  # (n_regions, n_channels)
    is_seen: BoolArray  # (n_regions,); false if the electrodes that see it best are bad


def beam_covariances(segments: FloatArray, sfreq: float, focus_hz: tuple[float, float]) -> FloatArray:
    """Two covariances of `segments` (n_segments, n_samples, n_channels), shape (2, n_channels, n_channels).

    The first is of `focus_hz`, for choosing the dipoles. The second is of the wide band, for the weights.
    """
    n_samples = segments.shape[1]
    centred = segments - segments.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(centred * tukey(n_samples, 0.5)[:, None], axis=1)
    hertz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    covariances = []
    for low, high in (focus_hz, (min(focus_hz[0], _WIDE_HZ[0]), max(focus_hz[1], _WIDE_HZ[1]))):
        inside = (low <= hertz) & (hertz < high)
        inside[np.abs(hertz - (low + high) / 2).argmin()] = True
        rows = spectra[:, inside].reshape(-1, segments.shape[2])
        rows = np.vstack([rows.real, rows.imag])
        covariances.append(rows.T @ rows / len(segments))
    focus, wide = covariances
    return np.array([focus, wide - max(0.0, 1 - _SPARSE_CAP / len(focus)) * focus])


def typical_beams(leads: Leads) -> Beams:
    """The beamformers before there are data: for each region's typical dipole, against the background."""
    return beams_for(leads, leads.typical, leads.background, leads.is_known)


def strongest_dipoles(leads: Leads, covariances: FloatArray, good: BoolArray, previous: FloatArray) -> FloatArray:
    """For each region, the pattern (n_channels,) of the point and orientation with the greatest neural activity index.

    That is its power over what it would have in a brain of even activity. White noise is a poor stand-in for that.

    A dense cap would resolve the error in each electrode's place. So its dipoles are looked for among smooth patterns
    only, and then each one's own pattern is read from the data.
    """
    used = good & leads.is_known
    if used.sum() < MIN_ELECTRODES:
        return previous
    within = leads.smooth_patterns[used] if used.sum() > _DENSE_CAP else None
    gain = leads.gain[:, used]
    gain = gain - gain.mean(axis=1, keepdims=True)
    n_points, n_used, n_orientations = gain.shape
    columns = gain.transpose(1, 0, 2).reshape(n_used, -1)

    def inverse_power(of: FloatArray) -> FloatArray:
        return gain.mT @ _solve(of, used, columns, within).reshape(n_used, n_points, n_orientations).transpose(1, 0, 2)

    own = inverse_power(covariances[0])
    own += (1e-9 * np.trace(own, axis1=1, axis2=2)[:, None, None] + 1e-200) * np.eye(n_orientations)
    whitening = np.linalg.inv(np.linalg.cholesky(own))
    powers, axes = np.linalg.eigh(whitening @ inverse_power(leads.background) @ whitening.mT)
    is_own = leads.owners == np.arange(len(leads.names))[:, None]
    best = np.where(is_own, powers[:, -1], -np.inf).argmax(axis=1)
    patterns = (leads.gain[best] @ whitening[best].mT @ axes[best, :, -1:])[:, :, 0]
    if within is not None:
        filters = _solve(covariances[1], used, referenced(patterns, used)[:, used].T, within)
        patterns = unit(referenced((filters - filters.mean(axis=0)).T @ covariances[0][used], leads.is_known))
    expected = unit(referenced(leads.typical, used)) + _PREVIOUS_SIGN_WEIGHT * unit(referenced(previous, used))
    return patterns * np.where((patterns * expected).sum(axis=1, keepdims=True) < 0, -1, 1)


def beams_for(leads: Leads, dipoles: FloatArray, covariance: FloatArray, good: BoolArray) -> Beams:
    """The weights on the `good` channels that pass each of the patterns `dipoles`, and as little else as they can."""
    patterns = referenced(dipoles, leads.is_known)
    patterns /= np.abs(patterns).max(axis=1, keepdims=True) + 1e-200
    used = good & leads.is_known
    weights = np.zeros_like(patterns)
    if used.sum() < MIN_ELECTRODES:
        return Beams(weights, patterns, np.zeros(len(patterns), bool))
    seen = referenced(patterns, used)[:, used]
    filters = _solve(covariance, used, seen.T).T
    weights[:, used] = filters / ((filters * seen).sum(axis=1, keepdims=True) + 1e-200)
    share = (unit(referenced(leads.typical, leads.is_known))[:, used] ** 2).sum(axis=1)
    return Beams(weights, patterns, share >= _MIN_SEEN)


def _solve(
    covariance: FloatArray, used: BoolArray, patterns: FloatArray, within: FloatArray | None = None
) -> FloatArray:
    """C⁻¹ · `patterns`, for the loaded covariance of the `used` channels against their average, or a part of it."""
    own = covariance[np.ix_(used, used)]
    own = own - own.mean(axis=0)
    own -= own.mean(axis=1, keepdims=True)
    if within is not None:
        own = within.T @ own @ within
    # Channels that are all alike leave nothing but rounding.
    own /= max(own.trace(), 1e-9 * covariance.diagonal()[used].sum(), 1e-200)
    inverse = np.linalg.inv(own + _LOADING * np.eye(len(own)))
    return inverse @ patterns if within is None else within @ (inverse @ (within.T @ patterns))
