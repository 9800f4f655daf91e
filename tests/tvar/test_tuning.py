import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.simulate.rhythms import autoregress
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.tracker import track
from rtbci.tvar.tuning import tune_kalman


def trials_of(a1, noise_sd, n_trials=4, seed=2000):
    rng, coefs = np.random.default_rng(seed), np.column_stack([a1, np.full(len(a1), -0.8)])
    return [autoregress(coefs, noise_sd * rng.standard_normal((len(a1), 3))) for _ in range(n_trials)]


STEADY = trials_of(np.full(500, 1.2), 5.0)
MOVING = trials_of(1.2 * np.cos(np.arange(500) / 40), 5.0)


def error_of(trials, *settings):
    errors = [track(Kalman(3, 2, 64, *settings), trial)[1] for trial in trials]
    return np.mean(np.sum(np.square(errors), axis=1) / np.sum(np.square(trials), axis=1))


def test_the_planted_model_and_noise_are_found():
    steady, moving = tune_kalman(STEADY, 2), tune_kalman(MOVING, 2)
    np.testing.assert_allclose(steady.a0, [[1.2, -0.8]] * 3, atol=0.03)
    np.testing.assert_allclose(steady.r, 25, rtol=0.1)
    assert moving.q[0] > 100 * steady.q[0]


def test_the_error_is_the_tracker_s_own_and_no_point_of_a_grid_has_less():
    found = tune_kalman(MOVING, 2, tune_a0=False)
    assert not found.a0.any()
    assert found.error == pytest.approx(error_of(MOVING, found.q, found.r, found.p0, found.a0))
    assert found.error <= min(error_of(MOVING, q, 25.0, p0) for q in np.logspace(-6, 0, 19) for p0 in (0.01, 1, 100))


def test_the_search_repeats_and_is_free_of_the_unit():
    usual, again, volts = (tune_kalman([x * gain for x in MOVING], 2, generations=10) for gain in (1, 1, 2.0**-20))
    assert usual.error == again.error
    np.testing.assert_allclose([volts.q, volts.r * 2.0**40], [usual.q, usual.r], rtol=1e-6)


def test_each_channel_can_have_its_own_settings_and_a_flat_one_does_no_harm():
    trials = [np.column_stack([a[:, 0], 10 * b[:, 0], 0 * a[:, 0]]) for a, b in zip(STEADY, MOVING, strict=True)]
    own = tune_kalman(trials, 2, shared=False)
    assert own.q[1] > 30 * own.q[0]
    assert own.error < tune_kalman(trials, 2).error
    assert min(own.r.min(), own.p0.min()) > 0


def test_flagged_samples_do_not_count():
    spoilt = [trial + 1000 * (np.arange(500) == 200)[:, None] for trial in STEADY]
    learns = [np.arange(500) // 10 != 20] * 4
    assert tune_kalman(spoilt, 2, learns=learns).error == tune_kalman(STEADY, 2, learns=learns).error


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        ([], "one or more"),
        ([np.ones((50, 2)), np.ones((50, 3))], "equal channels"),
        ([np.full((50, 2), np.nan)], "NaN"),
        ([np.zeros((50, 2))], "flat"),
        ([np.ones((4, 2))], "longer trials"),
    ],
)
def test_unusable_trials_are_refused(trials, message):
    with pytest.raises(RtbciError, match=message):
        tune_kalman(trials, 2)
