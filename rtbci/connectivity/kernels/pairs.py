"""Loops over the Fourier spectra of every pair of nodes, which as array operations would fill the memory."""

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.connectivity.kernels.portable import grid, gridsize, portable_rawkernel


@portable_rawkernel
def add_lag_sizes(real: FloatArray, imag: FloatArray, sizes: FloatArray) -> None:
    """sizes[bin, i, j] += Σ_segment |Im X_j X_i*|, for spectra [bin, segment, node]."""
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    n_bins, n_segments, size = real.shape
    for f in range(n_bins):
        for i in range(row, size, n_rows):
            for segment in range(n_segments):
                real_i = real[f, segment, i]
                imag_i = imag[f, segment, i]
                for j in range(column, size, n_columns):
                    sizes[f, i, j] += np.abs(real_i * imag[f, segment, j] - imag_i * real[f, segment, j])


@portable_rawkernel
def add_lag_evidence(
    real: FloatArray, imag: FloatArray, cells: IntArray, weights: FloatArray, evidence: FloatArray
) -> None:
    """evidence[test, i, j] += weight · −ln(1 − ρ²) for each cell of bins, where ρ² = (Im C)² / (1 − (Re C)²).

    C is the coherency of the cell, from spectra [bin, node]. A row of `cells` is (test, first bin, stop bin).
    """
    column, row = grid(2)
    n_columns, n_rows = gridsize(2)
    for i in range(row, real.shape[1], n_rows):
        for j in range(column, i, n_columns):
            for cell in range(len(cells)):
                power_i = np.float64(0)
                power_j = np.float64(0)
                in_phase = np.float64(0)
                lagged = np.float64(0)
                for f in range(cells[cell, 1], cells[cell, 2]):
                    power_i += real[f, i] * real[f, i] + imag[f, i] * imag[f, i]
                    power_j += real[f, j] * real[f, j] + imag[f, j] * imag[f, j]
                    in_phase += real[f, i] * real[f, j] + imag[f, i] * imag[f, j]
                    lagged += real[f, i] * imag[f, j] - imag[f, i] * real[f, j]
                power = power_i * power_j
                unexplained = power - in_phase * in_phase + 1e-9 * power + 1e-36
                found = -weights[cell] * np.log1p(-lagged * lagged / unexplained)
                evidence[cells[cell, 0], i, j] += found
                evidence[cells[cell, 0], j, i] += found
