"""Each band's covariance matrix as a vector in the tangent space of the training mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray, IntArray
from rtbci.decoding.features.base import MU_AND_BETA, TINY, Edges, Features, as_windows, positions_of
from rtbci.decoding.features.covariance import band_covariances, with_ridge

_SHRINKAGE = 0.05  # a narrow band of a short window has fewer bins than there are channels
SYMMETRIC_WEIGHT = 0.5  # for what is the same on both sides of the head, if the classes mirror each other
_NO_SIGNAL = 1e-9  # an eigenvalue below this share of the largest is empty
_ONLY_RIDGE = 3e-7  # an eigenvalue below this share of their mean holds nothing but the ridge
_TWINS = 0.07  # in head radii; measured positions are never quite symmetric
_REACH = 0.7  # in head radii; C3 and Cz are 0.6 apart


class TangentSpace(Features):
    """Tangent vectors at the Riemannian mean, weighted so that each band has the same spread.

    With `positions` or a known cap's `ch_names`, distant pairs count less: a rhythm has one source, seen by neighbours.
    With `mirrored`, for classes that mirror each other, so does whatever is the same on both sides of the head.
    """

    stored = ("whiteners_", "weights_", "mirrors_")

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Edges] = MU_AND_BETA,
        ch_names: Sequence[str] = (),
        mirrored: bool = False,
        positions: FloatArray | None = None,
    ) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.ch_names = ch_names
        self.mirrored = mirrored
        self.positions = positions

    def fit(self, X: ArrayLike, y: Any = None) -> "TangentSpace":
        from pyriemann.geometry.mean import mean_riemann  # late: live use does not need pyRiemann

        covariances = self._covariances(X)
        whiteners = []
        for band in covariances.swapaxes(0, 1):
            # Each window counts the same in what they are shrunk towards, so that no artifact can take it over.
            power = band.trace(axis1=1, axis2=2)[:, None, None] + TINY
            typical = with_ridge((band / power).mean(axis=0) * np.median(power))
            strengths, axes = np.linalg.eigh(mean_riemann((1 - _SHRINKAGE) * band + _SHRINKAGE * typical, tol=1e-4))
            # What was empty in training, as under a dead electrode, is ignored even if it comes alive later.
            whiteners.append(axes * (strengths > _ONLY_RIDGE * strengths.mean()) / np.sqrt(strengths) @ axes.T)
        self.whiteners_ = np.array(whiteners)
        positions = positions_of(self.ch_names, self.positions, covariances.shape[-1])
        nearness = pair_nearness(positions)
        self.mirrors_ = mirror_pairs(positions) if self.mirrored else np.full(len(nearness), -1)
        spread = np.sqrt((self._vectors(covariances) * nearness).var(axis=0).sum(axis=1, keepdims=True))
        self.weights_ = nearness / np.maximum(spread, 1e-9)
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        vectors = self._vectors(self._covariances(X)) * self.weights_
        return vectors.reshape(len(vectors), -1)

    def _covariances(self, X: ArrayLike) -> FloatArray:
        return flattened_covariances(X, self.bands, self.sfreq)

    def _vectors(self, covariances: FloatArray) -> FloatArray:
        """The tangent vectors, shape (n_windows, n_bands, n_pairs)."""
        vectors = as_vectors(logarithms(self.whiteners_ @ covariances @ self.whiteners_))
        return scale_symmetric(vectors, self.mirrors_, SYMMETRIC_WEIGHT)


def flattened_covariances(X: ArrayLike, bands: Sequence[Edges], sfreq: float) -> FloatArray:
    """`band_covariances` of the windows' first differences.

    Differences undo the fall of EEG power with frequency, so that all of a band's bins count.
    """
    windows = as_windows(X)
    return band_covariances(np.diff(windows, axis=1, prepend=windows[:, :1]), bands, sfreq)


def logarithms(whitened: FloatArray) -> FloatArray:
    """The matrix logarithms of whitened covariances, each shrunk a little towards the identity."""
    strengths, axes = np.linalg.eigh(whitened)
    # A direction with nothing at all in it is a repaired channel. That is no evidence, not a vanished rhythm.
    strengths = np.where(strengths > _NO_SIGNAL * strengths[..., -1:] + TINY, strengths, 1.0)
    return axes * np.log((1 - _SHRINKAGE) * strengths + _SHRINKAGE)[..., None, :] @ axes.mT


def as_vectors(matrices: FloatArray) -> FloatArray:
    """The upper triangles of symmetric matrices, scaled so that inner products stay the same."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def scale_symmetric(vectors: FloatArray, mirrors: IntArray, factor: float) -> FloatArray:
    """Multiply by `factor` the part of `vectors` that is the same on both sides of the head."""
    return vectors - (1 - factor) * (vectors + vectors[..., mirrors]) / 2 * (mirrors >= 0)


def pair_nearness(positions: FloatArray) -> FloatArray:
    """A weight for each pair of channels, shape (n_pairs,): a Gaussian of their distance, or 1 if that is unknown."""
    rows, columns = np.triu_indices(len(positions))
    distances = np.nan_to_num(np.linalg.norm(positions[rows] - positions[columns], axis=1))
    return np.exp(-0.5 * (distances / _REACH) ** 2)


def twins_of(positions: FloatArray) -> IntArray:
    """For each channel, the one that is its mirror image, or the number of channels if the cap has none."""
    apart = np.nan_to_num(np.linalg.norm(positions[:, None] * [-1, 1, 1] - positions, axis=2), nan=np.inf)
    nearest = apart.argmin(axis=1)
    size = len(positions)
    return np.where((apart.min(axis=1) < _TWINS) & (nearest[nearest] == np.arange(size)), nearest, size)


def mirror_pairs(positions: FloatArray) -> IntArray:
    """For each pair of channels, the pair that is its mirror image, or -1 if the cap has none."""
    size = len(positions)
    twins = twins_of(positions)
    rows, columns = np.triu_indices(size)
    pairs = np.full((size + 1, size + 1), -1)
    pairs[rows, columns] = pairs[columns, rows] = np.arange(len(rows))
    return pairs[twins[rows], twins[columns]]
