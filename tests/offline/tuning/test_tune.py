from dataclasses import replace

import numpy as np
import pytest

import rtbci
from rtbci.errors import RtbciError
from rtbci.offline.tuning.tune import Tuner, best, update_rate
from rtbci.offline.tuning.tune_signal import TrackedSignal, prepare
from rtbci.simulate.rhythms import autoregress
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.settings import TvarSettings


def drifting(period_s):
    """An AR(2) process whose frequency swings."""
    times = np.arange(80 * 64) / 64
    coefs = np.column_stack([0.6 * np.sin(2 * np.pi * times / period_s), np.full(len(times), -0.8)])
    samples = autoregress(coefs, np.random.default_rng(2000).standard_normal((len(times), 2)))
    return TrackedSignal(samples, np.ones(len(times), bool), times, ["C3", "C4"], 64.0, [(5.0, "a"), (70.0, "late")])


FAST, SLOW = drifting(8), drifting(400)


@pytest.mark.parametrize("method", ["kalman", "rls", "lms"])
def test_each_channel_gets_the_rate_that_it_needs(method):
    mixed = replace(FAST, samples=np.column_stack([FAST.samples[:, 0], SLOW.samples[:, 1]]))
    tuned = Tuner([mixed], TvarSettings(method=method), shared=False, generations=10).tune(2)
    rates = tuned.settings.q if method == "kalman" else tuned.settings.update_coefficient
    assert rates["C3"] > 3 * rates["C4"]
    assert tuned.error < tuned.default_error


def test_the_true_order_is_chosen_and_its_rate_lies_in_the_valley():
    tuner = Tuner([FAST], TvarSettings(), events=["a"], generations=10)
    chosen = best([tuner.tune(order) for order in (1, 2, 4)])
    rates, errors = tuner.rate_curve(chosen.settings)
    assert chosen.settings.order == 2
    assert errors[rates == update_rate(chosen.settings)] == pytest.approx(chosen.error)
    assert chosen.error < 1.02 * errors.min() < min(errors[0], errors[-1])


@pytest.mark.parametrize("method", ["kalman", "rls"])
def test_the_second_half_has_no_say_in_an_order_s_settings(method):
    other = replace(FAST, samples=np.vstack([FAST.samples[: 40 * 64], SLOW.samples[40 * 64 :]]))
    first, second = (Tuner([signal], TvarSettings(method=method), generations=5).tune(2) for signal in (FAST, other))
    assert first.settings == second.settings
    assert first.error != second.error


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        ([FAST], {"settings": TvarSettings(method="lpm")}, "as they run"),
        ([FAST, replace(SLOW, ch_names=["C3", "Cz"])], {}, "common channels"),
        ([replace(FAST, learns=FAST.times < 42)], {}, "needs 5 s"),
        ([replace(FAST, samples=0 * FAST.samples)], {}, "flat"),
        ([FAST], {"events": ["b"]}, "Choose from: a, late"),
        ([FAST], {"events": ["late"]}, "first half"),
    ],
)
def test_what_cannot_be_tuned_is_refused(signals, options, message):
    with pytest.raises(RtbciError, match=message):
        Tuner(signals, **{"settings": TvarSettings()} | options).tune(2)


def test_tuning_sees_the_samples_that_the_pipeline_tracks(data):
    recording = rtbci.read(data / "eegmmidb" / "S001R04.edf")
    config = rtbci.load_config("default", {"input.channels": ["C3", "Fp1"], "connectivity.enabled": False})
    signal = prepare(recording, config)
    assert 0.5 < signal.learns.mean() < 1
    estimates, _ = Kalman(2, 6, 64).process(signal.samples, signal.learns)
    np.testing.assert_allclose(rtbci.analyze(recording, config)["tvar"].values, estimates.reshape(-1, 14), atol=1e-9)
