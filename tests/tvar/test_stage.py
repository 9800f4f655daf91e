"""Every tracker behind its settings, with the streams that derive from it."""

import numpy as np
import pytest
from scipy.signal import welch

import rtbci
from rtbci.errors import RtbciError
from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import ARTIFACT, GROSS, Chunk
from rtbci.simulate.rhythms import rhythm
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.poles import dominant_pole
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.spectra import ModelPower
from rtbci.tvar.stage import Trackers
from tests.contract import check_contract

NAMES = ["C3", "C4"]
DERIVED = {"derived": ["power", "erd", "peak"], "baseline_s": 2.0}
every_method = pytest.mark.parametrize("method", ["kalman", "rls", "lms", "lpm"])


def eeg(seconds, sfreq=64, freq_hz=10.0, n_channels=2, **shape):
    return rhythm(np.full(seconds * sfreq, freq_hz), sfreq, n_channels, np.random.default_rng(2000), **shape)


def stage(n_channels=2, sfreq=64, **settings):
    return Trackers(TvarSettings(**settings), SignalInfo([*NAMES, *(f"E{i}" for i in range(2, n_channels))], sfreq, []))


def feed(trackers, samples, flags=0):
    flags = np.full(len(samples), flags, np.uint8)
    blocks = trackers.process(Chunk(samples, np.arange(len(samples)) / 64, flags, np.zeros(samples.shape[1], np.uint8)))
    return {name: block.values for name, block in blocks.items()}


def pipeline(sfreq, **settings):
    return rtbci.Pipeline(rtbci.load_config("default", {"connectivity.enabled": False, **settings}), NAMES, sfreq)


@every_method
@pytest.mark.slow
def test_no_stream_depends_on_the_chunking(method):
    flags = np.zeros(700)
    flags[300], flags[600:610] = GROSS | ARTIFACT, ARTIFACT
    rows = np.column_stack([eeg(7, 100), flags])

    def start():
        settings = DERIVED | {"baseline_s": 0.5, "lpm_half_width_s": 0.5}
        trackers = stage(sfreq=100, method=method, gpdc_channels=NAMES, **settings)

        def process(part):
            values = feed(trackers, part[:, :2], part[:, 2])
            n_rows = len(values.get("tvar", []))
            streams = [values.get(name, np.empty((0, stream.width))) for name, stream in trackers.streams.items()]
            return np.hstack([np.pad(v, ((n_rows - len(v), 0), (0, 0)), constant_values=-999) for v in streams])

        return process

    whole = start()(rows)
    assert (whole[-1] != -999).all()
    check_contract(start, rows, whole, rtol=1e-6, atol=1e-6)


@every_method
@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_the_defaults_work_at_any_amplitude(method, gain):
    settings = {"method": method, "gpdc_channels": NAMES, **DERIVED}
    usual, scaled = (feed(stage(**settings), eeg(8) * factor) for factor in (1, [gain, 1]))
    scaled["tvar_power"][:, ::2] /= gain**2
    for name in usual:
        np.testing.assert_allclose(scaled[name], usual[name], rtol=1e-4, atol=1e-4, err_msg=name)


@every_method
def test_flagged_samples_teach_nothing(method):
    flags, spoilt = np.where(np.arange(640) // 20 == 16, ARTIFACT, 0), eeg(10)
    spoilt[flags > 0] = 5000
    trackers = [stage(method=method, gpdc_channels=NAMES, **DERIVED) for _ in range(2)]
    usual, marked = feed(trackers[0], eeg(10), flags), feed(trackers[1], spoilt, flags)
    for name in usual:
        np.testing.assert_array_equal(marked[name], usual[name], err_msg=name)
    assert trackers[0].rev() == trackers[1].rev()


@pytest.mark.parametrize("method", ["kalman", "lpm"])
def test_the_resampler_s_ringing_after_a_spike_is_not_learnt(method):
    samples = eeg(24, 250)
    spiked = samples.copy()
    spiked[20 * 250, 0] += 5000
    settings = {"tvar.method": method, "tvar.derived": ["power"], "tvar.bands": {"top": [26, 32]}}
    usual, after = (pipeline(250, **settings).process(x)["tvar_power"].values[20 * 64 :] for x in (samples, spiked))
    assert after.max() < 2 * usual.max()


@every_method
@pytest.mark.parametrize("checks_quality", [True, False])
@pytest.mark.slow
def test_recovery_from_ten_minutes_of_zeros_and_a_pure_sine(method, checks_quality):
    sine = 20 * np.sin(2 * np.pi * 13 * np.arange(60 * 64)[:, None] / 64 + [0, 1])
    settings = {"tvar.method": method, "quality.enabled": checks_quality}
    blocks = pipeline(64, **settings).process(np.vstack([np.zeros((600 * 64, 2)), sine, eeg(30)]))
    fresh = pipeline(64, **settings).process(eeg(30))

    assert all(np.isfinite(block.values).all() for block in blocks.values())
    estimates = blocks["tvar"].values.reshape(-1, 2, 7)
    assert 0 < estimates[..., 6].min() <= estimates[..., 6].max() < 65
    assert np.abs(estimates[..., :6]).max() <= 64
    last = slice(-10 * 64, None)
    assert np.abs(blocks["tvar"].values[last] - fresh["tvar"].values[last]).mean() < 0.05
    assert dominant_pole(estimates[last, :, :6], (7, 14), 64)[..., 0].mean() == pytest.approx(10, abs=0.3)


@every_method
def test_derived_streams_stay_finite_after_a_silent_baseline(method):
    sine = 20 * np.sin(np.arange(5 * 64)[:, None] + [0, 1])
    values = feed(stage(method=method, **DERIVED), np.vstack([np.zeros((6 * 64, 2)), sine, eeg(5)]))
    assert all(np.isfinite(rows).all() for rows in values.values())
    assert not values["tvar_erd"].any()


def test_the_multivariate_tracker_recovers_from_zeros_and_a_pure_sine():
    sine = 20 * np.sin(np.arange(30 * 64)[:, None] + [0, 1])
    trackers = stage(gpdc_channels=NAMES, gpdc_q=1e-2)  # so that 20 s of zeros are enough to reach the bound
    links = feed(trackers, np.vstack([np.zeros((20 * 64, 2)), sine, eeg(30)]))["tvar_gpdc"]
    assert 0 <= links.min() <= links.max() <= 1 + 1e-6
    fresh = feed(stage(gpdc_channels=NAMES, gpdc_q=1e-2), eeg(30))["tvar_gpdc"]
    assert np.abs(links[-320:] - fresh[-320:]).mean() < 0.02


@pytest.mark.parametrize("method", ["kalman", "rls"])
def test_a_fixed_r_survives_a_huge_pure_sine(method):
    sine = 1e7 * np.sin(np.arange(60 * 64)[:, None] + [0, 1])
    values = feed(stage(method=method, r=1e-3, derived=["peak"]), np.vstack([sine, eeg(20)]))
    assert np.isfinite(values["tvar"]).all()
    assert values["tvar"][:, 6::7].min() > 0


@every_method
def test_a_jump_from_9_to_13_hz_is_followed(method):
    samples = rhythm(np.where(np.arange(26 * 64) < 20 * 64, 9.0, 13.0), 64, 8, np.random.default_rng(2000))
    freqs = feed(stage(8, method=method, derived=["peak"], peak_band_hz=(7, 15)), samples)["tvar_peak"][:, ::2]
    assert np.median(freqs[19 * 64]) == pytest.approx(9, abs=0.4)
    assert np.median(freqs[23 * 64]) == pytest.approx(13, abs=0.4)


@every_method
def test_band_power_agrees_with_welch_and_erd_with_the_planted_drop(method):
    samples = eeg(60, n_channels=8, amplitude_uv=np.repeat([10.0, 5.0], 30 * 64), background_uv=2.0)
    trackers = stage(8, method=method, derived=["power", "erd"])
    values = feed(trackers, samples)
    is_alpha = [label.startswith("alpha:") for label in trackers.streams["tvar_power"].labels]
    freqs, density = welch(samples[5 * 64 : 30 * 64], 64, nperseg=256, axis=0)
    expected = density[(freqs >= 8) & (freqs < 12)].sum(axis=0).mean() / 4
    assert values["tvar_power"][5 * 64 : 30 * 64, is_alpha].mean() == pytest.approx(expected, rel=0.25)
    assert len(values["tvar_erd"]) == (60 - 22) * 64 - (63 if method == "lpm" else 0)
    assert values["tvar_erd"][-20 * 64 :, is_alpha].mean() == pytest.approx(-74, abs=7)


def test_band_power_integrates_to_the_model_s_variance_unless_that_is_far_from_the_signal_s():
    power = ModelPower({"all": (0, 32)}, 1, 64)
    np.testing.assert_allclose(power(np.array([[0.8]]), np.array([3.0]), np.array([9.0])), [[3 / (1 - 0.8**2)]])
    np.testing.assert_allclose(power(np.array([[1.0]]), np.array([3.0]), np.array([9.0])), [[1.5 * 9]])


def test_the_dominant_pole_is_the_least_damped_one_in_the_band():
    poles = np.exp(np.array([-9 + 2j * np.pi * 8, -3 + 2j * np.pi * 11, -1 + 2j * np.pi * 20]) / 64)
    coefs = -np.poly([*poles, *poles.conj()])[1:]
    np.testing.assert_allclose(dominant_pole(coefs, (7, 14), 64), [11, 3])
    np.testing.assert_array_equal(dominant_pole(coefs, (0, 7), 64), [0, 0])


def test_a_new_link_shows_in_its_direction_only():
    samples = eeg(30, n_channels=3, damping=8.0)
    samples[20 * 64 :, 1] += samples[20 * 64 - 2 : -2, 0]
    trackers = stage(3, gpdc_channels=["c4", "E2", "C3"])
    links = dict(zip(trackers.streams["tvar_gpdc"].labels, feed(trackers, samples)["tvar_gpdc"].T, strict=True))
    assert links["alpha:C3->C4"][10 * 64 : 20 * 64].mean() < 0.35
    assert links["alpha:C3->C4"][22 * 64 :].mean() > 0.55
    assert max(links[f"alpha:{link}"][22 * 64 :].mean() for link in ("C4->C3", "C3->E2")) < 0.35


@every_method
def test_rev_is_near_one_for_white_noise_and_near_the_truth_for_a_rhythm(method):
    samples = eeg(40, damping=8.0, background_uv=0.0)
    samples[:, 1] = np.random.default_rng(1).standard_normal(len(samples))
    trackers = stage(method=method)
    assert trackers.rev() == {"C3": 1.0, "C4": 1.0}
    feed(trackers, samples)
    a2, a1 = -np.exp(-16 / 64), 2 * np.exp(-8 / 64) * np.cos(2 * np.pi * 10 / 64)
    assert trackers.rev() == pytest.approx({"C3": (1 + a2) * ((1 - a2) ** 2 - a1**2) / (1 - a2), "C4": 1}, rel=0.2)


def test_tables_reach_their_channels_and_what_has_no_effect_is_said():
    trackers = stage(order=2, q={"c4": 1e-3, "Oz": 1.0}, r=20.0, a0={"C3": [1.0, -0.5]}, update_coefficient=0.1)
    kalman = Kalman(2, 2, 64, np.array([np.nan, 1e-3]), 20.0, a0=np.array([[1, -0.5], [0, 0]]))
    expected, _ = kalman.process(eeg(2), np.ones(128, bool))
    np.testing.assert_array_equal(feed(trackers, eeg(2))["tvar"], expected.reshape(128, 6))
    assert trackers.streams["tvar"].labels == ["C3:a1", "C3:a2", "C3:trace", "C4:a1", "C4:a2", "C4:trace"]
    assert "Oz" in trackers.status().notices[0]
    assert "update_coefficient has no effect" in trackers.status().notices[1]


def test_local_polynomials_state_their_lag():
    assert "0.48 s" in stage(method="lpm", lpm_half_width_s=0.5).status().notices[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"a0": [1.0]}, "one per lag"),
        ({"gpdc_channels": ["C3"]}, "needs two"),
        ({"gpdc_channels": ["C3", "Oz"]}, "'Oz', which is not there"),
        ({"gpdc_channels": [f"E{i}" for i in range(17)]}, "at most 16"),
        ({"derived": ["peak"], "order": 1}, "2 or more"),
        ({"derived": ["power"], "bands": {"gamma": [40, 70]}}, "Nyquist"),
        ({"method": "lpm", "lpm_half_width_s": 0.1}, "lpm_half_width_s"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(RtbciError, match=message):
        pipeline(250, tvar=settings)
