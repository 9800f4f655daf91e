"""The features of `alignment.Alignment`'s matrices."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.features.base import Features
from rtbci.decoding.features.tangent import SYMMETRIC_WEIGHT, as_vectors, mirror_pairs, pair_nearness, scale_symmetric


class Aligned(Features):
    """Tangent vectors of aligned covariances, with pairs of channels weighted as in `TangentSpace`.

    It takes `Alignment.logarithms`, shape (n, n_bands, n_channels, n_channels), and not windows.
    """

    stored = ("weights_", "mirrors_")

    def __init__(self, positions: FloatArray, mirrored: bool) -> None:
        self.positions = positions
        self.mirrored = mirrored
        self.weights_ = pair_nearness(positions)
        self.mirrors_ = mirror_pairs(positions) if mirrored else np.full(len(self.weights_), -1)

    def transform(self, X: FloatArray) -> FloatArray:
        return (scale_symmetric(as_vectors(X), self.mirrors_, SYMMETRIC_WEIGHT) * self.weights_).reshape(len(X), -1)

    def coefficients(self, matrices: FloatArray) -> FloatArray:
        """The weights on the features that give the same scores as `matrices` give on the input."""
        vectors = scale_symmetric(as_vectors(matrices), self.mirrors_, 1 / SYMMETRIC_WEIGHT) / self.weights_
        return vectors.reshape(len(matrices), -1)
