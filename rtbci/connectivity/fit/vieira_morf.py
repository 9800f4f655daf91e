"""One MVAR model from many trials, by the Vieira-Morf lattice, whose models are always stable."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError


def vieira_morf(trials: Iterable[ArrayLike], order: int) -> tuple[FloatArray, FloatArray]:
    """Coefficients [lag, sink, source] and the noise covariance, from zero-mean `trials` of (n_samples, n_channels).

    Trials may differ in length. No regressor reaches from one trial into another.
    """
    forward: list[FloatArray] = [np.asarray(trial, np.float64) for trial in trials]
    if order < 1 or not forward or any(t.ndim != 2 or len(t) <= order or not np.isfinite(t).all() for t in forward):
        raise RtbciError(f"Order {order} needs finite trials of shape (n_samples, n_channels), longer than the order.")
    backward = forward
    forward_noise = backward_noise = _products(forward, forward) / sum(map(len, forward))
    size = len(forward_noise)
    if np.linalg.matrix_rank(forward_noise, rtol=1e-10, hermitian=True) < size:
        raise RtbciError("Some channels are mixes of others, as after an average reference. Drop one, or use PCA.")
    ahead = behind = np.empty((0, size, size))
    for _ in range(order):
        forward, backward = [f[1:] for f in forward], [b[:-1] for b in backward]
        # The partial correlation at this lag, normalised by the geometric mean of both errors.
        partial = np.linalg.solve(_root(_products(forward, forward)), _products(forward, backward))
        partial = np.linalg.solve(_root(_products(backward, backward)), partial.T).T
        forward_root, backward_root = _root(forward_noise), _root(backward_noise)
        a = forward_root @ partial @ np.linalg.inv(backward_root)
        b = backward_root @ partial.T @ np.linalg.inv(forward_root)
        ahead, behind = np.vstack([ahead - a @ behind[::-1], a[None]]), np.vstack([behind - b @ ahead[::-1], b[None]])
        forward_noise, backward_noise = forward_noise - a @ b @ forward_noise, backward_noise - b @ a @ backward_noise
        pairs = list(zip(forward, backward, strict=True))
        forward, backward = [f - g @ a.T for f, g in pairs], [g - f @ b.T for f, g in pairs]
    return ahead, (forward_noise + forward_noise.T) / 2


def _products(left: list[FloatArray], right: list[FloatArray]) -> FloatArray:
    return np.concatenate(left).T @ np.concatenate(right)


def _root(covariance: FloatArray) -> FloatArray:
    return np.linalg.cholesky(covariance)
