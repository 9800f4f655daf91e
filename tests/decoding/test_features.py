import numpy as np
import pytest
from pyriemann.geometry.tangentspace import tangent_space
from scipy import signal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from rtbci.decoding.classifiers import ShrinkageLda
from rtbci.decoding.features import BandPower, Csp, FilteredSpectra, KalmanTvar, Pdc, TangentSpace
from rtbci.decoding.features.covariance import band_covariances
from rtbci.decoding.features.sources import find_artifacts, infomax_unmixing
from rtbci.decoding.features.spectra import strongest_links
from rtbci.errors import RtbciError
from rtbci.signal.channels.positions import locate

SFREQ = 100.0


def noise(*shape):
    return np.random.default_rng(0).laplace(size=shape)


def rhythm(samples, hertz=11):
    return signal.lfilter([1], [1, -1.8 * np.cos(2 * np.pi * hertz / SFREQ), 0.81], samples, axis=1)


@pytest.mark.parametrize(
    "features",
    [
        BandPower(SFREQ),
        Csp(SFREQ),
        TangentSpace(SFREQ),
        Pdc(SFREQ),
        KalmanTvar(order=2, generations=3),
        FilteredSpectra(SFREQ, order=4),
    ],
    ids=lambda features: type(features).__name__,
)
def test_finds_a_planted_rhythm_in_a_users_pipeline(features):
    X, y = noise(24, 200, 3), np.array(["a", "b"] * 12)
    X[::2, :, 0] = rhythm(X[::2, :, 0])
    X[::2, 1:, 1] += 0.5 * X[::2, :-1, 0]
    assert cross_val_score(make_pipeline(features, ShrinkageLda()), X, y, cv=2).mean() > 0.9


def test_band_power_of_a_sine_is_half_its_squared_amplitude():
    sine = 6 * np.sin(2 * np.pi * 10.2 * np.arange(300) / SFREQ)
    mu, beta = np.exp(BandPower(SFREQ).transform(1000 + sine[None, :, None]))[0]
    assert mu == pytest.approx(18, rel=0.02)
    assert beta < 0.02


def test_tangent_vectors_equal_pyriemann():
    X = noise(20, 300, 4) @ noise(4, 4)
    features = TangentSpace(SFREQ, [(8, 30)]).fit(X)
    mean = np.linalg.inv(features.whiteners_[0] @ features.whiteners_[0])
    covariances = band_covariances(np.diff(X, axis=1, prepend=X[:, :1]), [(8, 30)], SFREQ)[:, 0]
    expected = tangent_space(0.95 * covariances + 0.05 * mean, mean)
    np.testing.assert_allclose(features.transform(X) / features.weights_, expected, atol=1e-8)
    assert np.abs(expected.mean(axis=0)).max() < 0.01


def test_an_average_reference_adds_no_noise_from_its_empty_direction():
    X = noise(20, 300, 4)
    X -= X.mean(axis=2, keepdims=True)
    features = TangentSpace(SFREQ).fit(X)
    np.testing.assert_allclose(features.transform(X + 1e-6 * noise(20, 300, 1)), features.transform(X), atol=1e-5)


def test_mirroring_halves_only_what_both_sides_share():
    X, names = noise(10, 300, 4), ["C3", "Cz", "C4", "C5"]
    plain, mirrored = (
        (fitted := TangentSpace(SFREQ, [(8, 30)], names, choice).fit(X)).transform(X) / fitted.weights_
        for choice in (False, True)
    )
    c3, c4, c5 = 0, 7, 9  # on the diagonal
    np.testing.assert_allclose(mirrored[:, c3] - mirrored[:, c4], plain[:, c3] - plain[:, c4])
    np.testing.assert_allclose(mirrored[:, c3] + mirrored[:, c4], (plain[:, c3] + plain[:, c4]) / 2)
    np.testing.assert_allclose(mirrored[:, c5], plain[:, c5])


def test_kalman_features_are_the_planted_coefficients_and_are_tuned_on_the_first_trials():
    X, y = rhythm(noise(6, 600, 2)), [0, 0, 1, 1, 0, 1]
    features = KalmanTvar(order=2, generations=10).fit(X, y)
    found = features.transform(X).reshape(6, 2, 3)
    np.testing.assert_allclose(found[..., :2].mean(axis=(0, 1)), [1.8 * np.cos(0.22 * np.pi), -0.81], atol=0.05)
    assert (found[..., 2] > 0).all()
    np.testing.assert_array_equal(KalmanTvar(order=2, generations=10).fit(X[[0, 2]], [0, 1]).a0_, features.a0_)
    plain = KalmanTvar(order=2, shared=False, tune_a0=False, trace=False, generations=3).fit(X, y)
    assert plain.transform(X).shape == (6, 4)
    assert not plain.a0_.any()
    assert plain.q_[0] != plain.q_[1]


def test_infomax_separates_heavy_and_light_tails_within_the_rank():
    sources = np.column_stack([noise(4000, 2), np.random.default_rng(1).uniform(-1, 1, 4000)])
    samples = sources @ np.random.default_rng(2).standard_normal((3, 4))
    unmixing = infomax_unmixing(samples)
    assert unmixing.shape == (3, 4)
    assert np.abs(np.corrcoef(sources.T, unmixing @ samples.T)[:3, 3:]).max(axis=1).min() > 0.99


def test_rejects_eyes_muscle_bursts_and_a_loose_electrode():
    names = ["Fp1", "Fp2", "F3", "F4", "FC1", "FC2", "C3", "Cz", "C4", "CP1", "CP2", "P3", "Pz", "P4", "O1", "O2"]
    sources, mixing = rhythm(noise(10, 300, 16)), np.random.default_rng(1).standard_normal((16, 16))
    mixing[:2] *= 0.3
    mixing[:2, 0] = 10
    sources[..., 1] = rhythm(noise(10, 300), 38)
    sources[::3, 100, 2] = 200
    mixing[7, 3] = 100
    assert list(
        np.flatnonzero(find_artifacts(sources @ mixing.T, np.linalg.inv(mixing), SFREQ, locate(names).positions))
    ) == [0, 1, 2, 3]


def test_filtered_spectra_are_k_times_the_log_welch_spectrum():
    sources = noise(20, 300, 3)
    sources[..., 0] = rhythm(sources[..., 0])
    sources[:, 3:, 1] += 0.3 * sources[:, :-3, 0]
    features = FilteredSpectra(SFREQ, (8, 14), links_per_source=2, order=6, merge_hz=3).fit(sources)
    power = signal.welch(sources @ features.unmixing_.T, SFREQ, nperseg=100, axis=1)[1][:, 8:14]
    expected = np.stack([np.log(power[:, f]) @ features.filter_[f].T for f in range(6)], axis=2)
    np.testing.assert_allclose(features.transform(sources), expected.reshape(20, -1, 3).mean(axis=2), rtol=1e-6)
    assert features.spectral_radius_ < 1
    assert features.percent_consistency_ > 60


def test_the_filter_keeps_the_largest_links_with_quadratic_weights():
    np.testing.assert_allclose(strongest_links(np.array([[[1.0, 8], [4, 2]]]), 2), [[[0, 8], [1, 0]]])


@pytest.mark.parametrize("windows", [np.zeros((5, 3)), np.full((2, 100, 3), np.nan), np.zeros((2, 3, 100))])
def test_refuses_windows_of_the_wrong_kind(windows):
    with pytest.raises(RtbciError, match="window"):
        BandPower(SFREQ).transform(windows)
