"""The fused kernels against the formulas."""

import numpy as np
import pytest

from rtbci.connectivity.measures.ddtf import band_ddtf
from rtbci.connectivity.measures.pdc import band_pdc
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.signal.bands import Bands

BANDS = Bands(DEFAULT_BANDS, 256, 200)


def assert_equal_their_formulas(coefs, noise, bands, tolerance):
    order, size, _ = coefs.shape
    waves = np.exp(-2j * np.pi * np.outer(bands.freqs, np.arange(1, order + 1)) / 256)
    a = np.eye(size) - np.einsum("fk,kij->fij", waves, coefs)
    h, g = np.abs(np.linalg.inv(a)), np.abs(a.conj().transpose(0, 2, 1) @ np.linalg.inv(noise) @ a)
    own = np.sqrt(np.einsum("fii->fi", g))
    ddtf = g / own[:, None] / own[:, :, None] * h / np.sqrt((h**2).sum(axis=(0, 2)))[:, None]
    pdc = np.abs(a) / np.linalg.norm(a, axis=1, keepdims=True)
    np.testing.assert_allclose(band_pdc(coefs, bands), np.tensordot(bands.weights, pdc, 1), atol=tolerance)
    np.testing.assert_allclose(band_ddtf(coefs, noise, bands), np.tensordot(bands.weights, ddtf, 1), atol=tolerance)


@pytest.mark.parametrize(("size", "order"), [(1, 1), (5, 2), (8, 5), (17, 6), (9, 7), (33, 13), (4, 30)])
def test_pdc_and_ddtf_equal_their_formulas(size, order):
    rng = np.random.default_rng(size)
    coefs = rng.standard_normal((order, size, size)) * 0.5 / np.sqrt(size * order)
    assert_equal_their_formulas(coefs, np.atleast_2d(np.cov(rng.standard_normal((size, 4 * size)))), BANDS, 1e-6)


@pytest.mark.parametrize("order", [2, 4, 7])
def test_the_bins_that_a_dense_cap_leaves_out_hide_no_sharp_peak(order):
    rng, size = np.random.default_rng(order), 70
    coefs = rng.standard_normal((order, size, size)) * 0.2 / np.sqrt(size * order)
    for node, (hz, radius) in enumerate([(10.3, 0.995), (50.0, 0.999), (100.1, 0.999)]):
        coefs[:, node] = 0
        coefs[:2, node, node] = 2 * radius * np.cos(2 * np.pi * hz / 256), -(radius**2)
    coefs[1, 5, 0] = 0.5
    noise = np.cov(rng.standard_normal((size, 4 * size)))
    assert_equal_their_formulas(coefs, noise, Bands(DEFAULT_BANDS, 256, 500), 1e-4)
