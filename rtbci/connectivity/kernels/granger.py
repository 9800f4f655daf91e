"""Time-reversed Granger causality, with one pair of nodes to a thread.

A pair's 2 × 2 matrices lie in `work` [slot, element, thread], with their elements in row order. Each kind of matrix
has two slots in a row: for time running forwards, and for time reversed.
"""

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.kernels.portable import grid, gridsize, portable_rawkernel

_NOISE = 0
_REST = 2  # what the lags so far leave of the next covariance
_SPARE = 4
_FIRST_LAG = 5
_SLOTS_PER_LAG = 3  # the two coefficients, and then the covariance at that lag
_COVARIANCE = 2


def n_slots(order: int) -> int:
    """How many slots `work` needs."""
    return _FIRST_LAG + _SLOTS_PER_LAG * order


@portable_rawkernel
def trgc_by_pair(
    covariances: FloatArray,
    orders: IntArray,
    model_of_band: IntArray,
    waves: FloatArray,
    work: FloatArray,
    trgc: FloatArray,
) -> None:
    """Fill `trgc` [band, sink, source], off its diagonal.

    `covariances` is [model, lag, i, j], and `waves` is [band, frequency, lag, cosine or sine].
    """
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    thread = row * n_columns + column
    for i in range(row, trgc.shape[1], n_rows):
        for j in range(column, i, n_columns):
            for model in range(len(orders)):
                order = orders[model]
                _whittle(work, thread, covariances, model, i, j, order)
                for band in range(len(trgc)):
                    if model_of_band[band] == model:
                        total = np.float64(0)
                        for f in range(waves.shape[1]):
                            forwards = _net_gain(work, thread, 0, order, waves, band, f)
                            total += np.log(forwards / _net_gain(work, thread, 1, order, waves, band, f))
                        trgc[band, i, j] = total / waves.shape[1]
                        trgc[band, j, i] = -total / waves.shape[1]


@portable_rawkernel
def _whittle(work: FloatArray, thread: int, covariances: FloatArray, model: int, i: int, j: int, order: int) -> None:
    """Whittle's recursion leaves the coefficients and the noise of both directions of time in `work`.

    Reversed time has the transposed covariances, so its model is the backward one that the recursion needs anyway.
    """
    _read_covariance(work, thread, _NOISE, covariances, model, 0, i, j)
    _copy(work, thread, _NOISE + 1, _NOISE)
    for n_known in range(order):
        newest = _FIRST_LAG + _SLOTS_PER_LAG * n_known
        last_known = newest - _SLOTS_PER_LAG
        _read_covariance(work, thread, newest + _COVARIANCE, covariances, model, n_known + 1, i, j)
        _copy(work, thread, _REST, newest + _COVARIANCE)
        for step in range(0, _SLOTS_PER_LAG * n_known, _SLOTS_PER_LAG):
            _subtract_product(work, thread, _REST, _FIRST_LAG + step, last_known - step + _COVARIANCE)
        _copy(work, thread, _REST + 1, _REST)
        work[_REST + 1, 1, thread] = work[_REST, 2, thread]
        work[_REST + 1, 2, thread] = work[_REST, 1, thread]
        _divide(work, thread, newest, _REST, _NOISE + 1)
        _divide(work, thread, newest + 1, _REST + 1, _NOISE)
        for step in range(0, _SLOTS_PER_LAG * n_known, _SLOTS_PER_LAG):
            forward = _FIRST_LAG + step
            backward = last_known - step + 1
            _copy(work, thread, _SPARE, forward)
            _subtract_product(work, thread, forward, newest, backward)
            _subtract_product(work, thread, backward, newest + 1, _SPARE)
        _subtract_product(work, thread, _NOISE, newest, _REST + 1)
        _subtract_product(work, thread, _NOISE + 1, newest + 1, _REST)


@portable_rawkernel
def _net_gain(work: FloatArray, thread: int, direction: int, order: int, waves: FloatArray, band: int, f: int) -> float:
    """The exponential of Geweke's measure from j to i, over that from i to j, at one frequency."""
    # The real and imaginary parts of Ā(f) = I − Σ A_k e^(−iωk).
    real_ii = np.float64(1)
    real_ij = np.float64(0)
    real_ji = np.float64(0)
    real_jj = np.float64(1)
    imag_ii = np.float64(0)
    imag_ij = np.float64(0)
    imag_ji = np.float64(0)
    imag_jj = np.float64(0)
    for lag in range(order):
        ii, ij, ji, jj = _elements(work, thread, _FIRST_LAG + _SLOTS_PER_LAG * lag + direction)
        cosine = waves[band, f, lag, 0]
        sine = waves[band, f, lag, 1]
        real_ii -= cosine * ii
        real_ij -= cosine * ij
        real_ji -= cosine * ji
        real_jj -= cosine * jj
        imag_ii += sine * ii
        imag_ij += sine * ij
        imag_ji += sine * ji
        imag_jj += sine * jj
    noise_ii, noise_ij, noise_ji, noise_jj = _elements(work, thread, _NOISE + direction)
    to_i = _gain(real_ij, imag_ij, real_jj, imag_jj, noise_ii, noise_ij, noise_jj)
    to_j = _gain(real_ji, imag_ji, real_ii, imag_ii, noise_jj, noise_ji, noise_ii)
    return to_i / to_j


@portable_rawkernel
def _gain(
    link_real: float, link_imag: float, own_real: float, own_imag: float, sink: float, cross: float, source: float
) -> float:
    """1 + (Σ_jj − Σ_ij²/Σ_ii) |Ā_ij|² / (Σ_ii |Ā_jj − Ā_ij Σ_ij/Σ_ii|²), for sink i and source j."""
    real = sink * own_real - cross * link_real
    imag = sink * own_imag - cross * link_imag
    link_power = link_real * link_real + link_imag * link_imag
    return 1 + np.abs(sink * source - cross * cross) * link_power / (real * real + imag * imag + 1e-36)


@portable_rawkernel
def _elements(work: FloatArray, thread: int, slot: int) -> tuple[float, float, float, float]:
    return work[slot, 0, thread], work[slot, 1, thread], work[slot, 2, thread], work[slot, 3, thread]


@portable_rawkernel
def _read_covariance(
    work: FloatArray, thread: int, slot: int, covariances: FloatArray, model: int, lag: int, i: int, j: int
) -> None:
    work[slot, 0, thread] = covariances[model, lag, i, i]
    work[slot, 1, thread] = covariances[model, lag, i, j]
    work[slot, 2, thread] = covariances[model, lag, j, i]
    work[slot, 3, thread] = covariances[model, lag, j, j]


@portable_rawkernel
def _copy(work: FloatArray, thread: int, target: int, source: int) -> None:
    for element in range(4):
        work[target, element, thread] = work[source, element, thread]


@portable_rawkernel
def _subtract_product(work: FloatArray, thread: int, target: int, left: int, right: int) -> None:
    """target −= left · right"""
    a, b, c, d = _elements(work, thread, left)
    e, f, g, h = _elements(work, thread, right)
    work[target, 0, thread] -= a * e + b * g
    work[target, 1, thread] -= a * f + b * h
    work[target, 2, thread] -= c * e + d * g
    work[target, 3, thread] -= c * f + d * h


@portable_rawkernel
def _divide(work: FloatArray, thread: int, target: int, left: int, right: int) -> None:
    """target = left · right⁻¹"""
    a, b, c, d = _elements(work, thread, left)
    e, f, g, h = _elements(work, thread, right)
    inverse = 1 / (e * h - f * g)
    work[target, 0, thread] = inverse * (a * h - b * g)
    work[target, 1, thread] = inverse * (b * e - a * f)
    work[target, 2, thread] = inverse * (c * h - d * g)
    work[target, 3, thread] = inverse * (d * e - c * f)
