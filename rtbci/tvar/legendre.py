"""Time-varying AR coefficients by a Legendre basis expansion: an offline baseline that needs the whole signal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError


def fit_legendre(samples: FloatArray, order: int, n_functions: int = 5) -> FloatArray:
    """Coefficients (n_samples, n_channels, order), each a sum of `n_functions` Legendre polynomials over the signal."""
    n_samples, n_channels = samples.shape
    if min(order, n_functions) < 1 or n_samples - order <= order * n_functions:
        raise RtbciError(
            f"{n_samples} samples cannot fit order {order} with {n_functions} basis functions. "
            "Give 1 or more of each, and more samples than their product."
        )
    if not np.isfinite(samples).all():
        raise RtbciError("The samples hold NaN or infinity. Fill them in, or fit the stretches between them.")
    basis = legvander(np.linspace(-1, 1, n_samples), n_functions - 1)
    coefs = np.empty((n_samples, n_channels, order))
    for channel, series in enumerate(samples.T):
        rows = sliding_window_view(series, order + 1)[:, ::-1]
        design = (basis[order:, :, None] * rows[:, None, 1:]).reshape(len(rows), -1)
        coefs[:, channel] = basis @ np.linalg.lstsq(design, rows[:, 0])[0].reshape(n_functions, order)
    return coefs
