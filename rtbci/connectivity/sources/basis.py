"""Which channels, or which mixes of them, the models see."""

import numpy as np
from scipy.linalg import orthogonal_procrustes, qr

from rtbci.arrays import BoolArray, FloatArray


def principal_basis(samples: FloatArray, active: BoolArray, size: int, previous: FloatArray | None) -> FloatArray:
    """An orthonormal basis (n_channels, size) of the strongest directions of the `active` channels.

    Within that space it is turned to lie as near as it can to the `previous` basis, so nodes keep their meaning.
    The first one is turned towards single electrodes, which makes each node local.
    """
    kept = samples[:, active]
    axes = np.linalg.eigh(kept.T @ kept)[1][:, ::-1][:, :size]
    basis = np.zeros((len(active), size))
    basis[active, : axes.shape[1]] = axes
    if previous is None:
        previous = np.eye(len(active))[:, _most_distinct_rows(basis)]
    return basis @ orthogonal_procrustes(basis, previous)[0]


def _most_distinct_rows(basis: FloatArray) -> np.ndarray:
    return np.sort(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
