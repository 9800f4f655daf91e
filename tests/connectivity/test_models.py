import numpy as np
import pytest

import rtbci
from rtbci.connectivity.fit.delta import DeltaTuner
from rtbci.connectivity.fit.memory import Memory
from rtbci.connectivity.fit.order import OrderSearch
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.fit.vieira_morf import vieira_morf
from rtbci.connectivity.sources.picard import picard
from rtbci.connectivity.sources.unmixer import Unmixer
from rtbci.signal.events import HopEnded
from rtbci.simulate.network import drive, simulate_network
from tests.helpers import pipeline
from tools.references import picard_unmixing


def plain_ridge(samples, rows, order, penalty):
    x = np.hstack([samples[rows - lag] for lag in range(1, order + 1)])
    padded = np.vstack([x, np.sqrt(penalty) * np.eye(x.shape[1])])
    return np.linalg.lstsq(padded, np.vstack([samples[rows], np.zeros((x.shape[1], samples.shape[1]))]))[0]


def assert_equals_fresh_solve(memory, samples, clean):
    rows = np.arange(len(samples) - memory.capacity, len(samples))
    rows = np.array([t for t in rows if clean[t - memory.max_order : t + 1].all()])
    assert memory.n_rows == len(rows)
    for order in (1, memory.max_order):
        found = memory.factor(order).weights(order)
        np.testing.assert_allclose(found, plain_ridge(samples, rows, order, memory.ridge), rtol=0, atol=1e-8)
    orders, expected = range(1, memory.max_order + 1), []
    for order in orders:
        weights = plain_ridge(samples, rows, order, memory.ridge)
        errors = samples[rows] - np.hstack([samples[rows - lag] for lag in range(1, order + 1)]) @ weights
        penalty = memory.ridge * (weights.T @ weights + np.eye(memory.n_nodes))
        expected.append(np.linalg.slogdet(errors.T @ errors + penalty)[1])
    np.testing.assert_allclose(memory.factor(orders[-1]).log_dets(orders), expected, rtol=0, atol=1e-7)


def test_the_factor_equals_a_fresh_solve_after_thousands_of_hops():
    samples = simulate_network(11, 300).samples[:75_000]
    clean = np.random.default_rng(0).random(len(samples)) > 0.002
    memory = Memory(np.eye(11), capacity=2000, max_order=5, longest_step=25)
    for start in range(0, len(samples), 25):
        memory.add(samples[start : start + 25], clean[start : start + 25], follows_on=True)
    assert memory.n_rebuilds <= 2
    assert_equals_fresh_solve(memory, samples, clean)
    memory.rebuild()
    assert_equals_fresh_solve(memory, samples, clean)


@pytest.mark.parametrize("size", [1e5, 1e8, 1e12])
def test_the_factor_is_rebuilt_once_a_huge_artifact_has_left(size):
    samples = simulate_network(4, 12).samples
    samples[1000] += size
    clean = np.ones(len(samples), bool)
    memory = Memory(np.eye(4), capacity=1024, max_order=3, longest_step=64)
    for part in np.split(np.arange(len(samples)), 48):
        memory.add(samples[part], clean[part], follows_on=True)
    assert memory.n_rebuilds > 2
    assert_equals_fresh_solve(memory, samples, clean)


@pytest.mark.parametrize(("n_channels", "delta", "tolerance"), [(6, 3, 1e-9), (40, 3, 1e-8), (40, 2000, 1e-5)])
def test_the_window_fit_and_its_slope_in_both_forms(n_channels, delta, tolerance):
    samples = simulate_network(n_channels, 1).samples
    rows, unseen = np.delete(np.arange(4, 150), range(50, 60)), np.arange(150, 256)
    fit = RidgeFit(samples, rows, 4, delta)
    np.testing.assert_allclose(fit.weights, plain_ridge(samples, rows, 4, delta**2), atol=tolerance)
    up, down = (
        np.log(RidgeFit(samples, rows, 4, delta * np.exp(step)).score(samples, unseen)[0]) for step in (0.02, -0.02)
    )
    assert fit.score(samples, unseen)[1] == pytest.approx((up - down) / 0.04, rel=0.01)


@pytest.mark.parametrize("start", [0.1, 5, 20, 50])
@pytest.mark.slow
def test_delta_settles_near_the_best_held_out_value(start):
    simulation = simulate_network(48, 25, seed=4)
    samples = simulation.samples / 10
    fixed = {"connectivity.space": "sensors", "connectivity.order": 8, "connectivity.nfft": 64, "tvar.enabled": False}
    made = pipeline({**fixed, "preprocess.highpass_hz": 0}, simulation.ch_names, 256)
    model = made.stages["connectivity"].models.window_model
    model.delta = start
    made.process(samples)

    def held_out(delta):
        x = np.hstack([np.roll(samples, lag, axis=0) for lag in range(1, 9)])
        errors = []
        for stop in range(600, 6000, 900):
            seen, new = slice(stop - 504, stop), slice(stop, stop + 64)
            weights = np.linalg.solve(x[seen].T @ x[seen] + delta**2 * np.eye(384), x[seen].T @ samples[seen])
            errors.append(((samples[new] - x[new] @ weights) ** 2).mean())
        return np.mean(errors)

    grid = np.geomspace(3, 100, 9)
    errors = [held_out(delta) for delta in grid]
    assert 1 / 1.5 < model.delta / grid[np.argmin(errors)] < 1.5
    assert held_out(model.delta) < 1.02 * min(errors)


def test_delta_stays_within_its_bounds():
    tuner = DeltaTuner(1.0)
    for _ in range(50):
        tuner.step(1.0, least=0.5, most=2.0)
    assert tuner.delta == 0.5


def test_the_ica_between_hops_finds_the_same_sources_however_little_time_it_gets():
    simulation = simulate_network(8, 40)
    config = rtbci.load_config("default", {"connectivity.order": 3, "connectivity.nfft": 128, "tvar.enabled": False})

    def patterns(steps_a_hop):
        made = rtbci.Pipeline(config, simulation.ch_names, 256)
        for hop in simulation.samples.reshape(-1, 64, 8):
            list(made.feed(hop, None))
            if window := made.windows.pop():
                list(made.hop(window))
                made.send(HopEnded(window))
            for _ in range(steps_a_hop):
                list(made.work("hop"))
        return made.patterns

    (whole := rtbci.Pipeline(config, simulation.ch_names, 256)).process(simulation.samples)
    np.testing.assert_array_equal(patterns(200), offline := whole.patterns)
    hurried = patterns(2)
    assert not np.array_equal(hurried, offline)
    assert min(np.corrcoef(one, other)[0, 1] for one, other in zip(hurried, offline, strict=True)) > 0.99


def test_leaving_out_orders_that_lost_by_far_changes_no_choice(monkeypatch):
    rng = np.random.default_rng(1)
    samples = np.vstack([process_of_order(lags, 3200, rng)[1] for lags in (2, 7, 3)])

    def choices():
        memory, search, found = Memory(np.eye(8), 2048, 12, 32), OrderSearch(12), []
        for hop in samples.reshape(-1, 32, 8):
            memory.add(hop, np.ones(32, bool), follows_on=True)
            search.update(hop, memory, 8)
            found.append((search.order, memory._factor.order if memory._factor else 0))
        return np.transpose(found)

    chosen, factored = choices()
    monkeypatch.setattr("rtbci.connectivity.fit.order._DRIFT", 1e9)
    expected, all_factored = choices()
    assert {2, 7, 3} <= set(expected) and list(chosen) == list(expected)
    assert factored.sum() < all_factored.sum()


def process_of_order(order, n_samples, rng):
    coefs = np.zeros((order, 8, 8))
    coefs[0] += 0.3 * np.eye(8)
    coefs[-1] += 0.4 * np.roll(np.eye(8), 1, axis=0)
    return coefs, drive(coefs, rng.laplace(size=(n_samples, 8)))


@pytest.mark.parametrize("true_order", [2, 7])
@pytest.mark.parametrize("start", [None, 1, 15, 30])
def test_raic_reaches_the_true_order_within_five_seconds(true_order, start):
    _, samples = process_of_order(true_order, 10 * 256, np.random.default_rng(1))
    made = pipeline({"preprocess.highpass_hz": 0, "tvar.enabled": False, "connectivity.nfft": 64}, sfreq=256)
    sources = made.stages["connectivity"].models.sources
    made.process(10 * samples[:1280])
    if start:
        sources.search.order = start
        made.process(10 * samples[1280:])
    assert sources.order == true_order


def leftover_mixing(unmixing, mixing):
    product = np.abs(unmixing @ mixing)
    return float((product.sum(axis=1) / product.max(axis=1) - 1).mean())


@pytest.mark.parametrize("n_flat", [0, 4])
def test_without_an_anchor_the_ica_is_as_good_as_python_picard(n_flat):
    rng = np.random.default_rng(0)
    sources = np.hstack([rng.laplace(size=(6000, 12 - n_flat)), rng.uniform(-1, 1, (6000, n_flat))])
    mixing = rng.standard_normal((12, 12))
    data = sources @ mixing.T
    unmixer = Unmixer(12, anchor=0.0)
    unmixer.whiten(data.T @ data / len(data))
    list(unmixer.rotate(data.astype(np.float32), len(data), 1.0, max_iterations=100, trusted_turn=0.0))
    assert leftover_mixing(unmixer.current.matrix, mixing) < 1.02 * leftover_mixing(picard_unmixing(data), mixing)
    assert unmixer.iterations < 60
    np.testing.assert_allclose(unmixer.current.matrix @ unmixer.current.mixing, np.eye(12), atol=1e-9)


def test_the_anchor_holds_gaussian_directions():
    data = np.random.default_rng(0).standard_normal((4000, 10)).astype(np.float32)
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(data.T)))

    def steps(anchor):
        rotation, _ = yield from picard(data, 4000, whitening, np.eye(10), anchor=anchor, max_iterations=60)
        yield rotation

    plain, anchored = (list(steps(anchor))[-1] for anchor in (0.0, 0.05))
    assert np.median(plain.diagonal()) < 0.85 < 0.95 < anchored.diagonal().min()


def test_vieira_morf_recovers_a_process_from_many_short_trials():
    rng = np.random.default_rng(0)
    coefs, samples = process_of_order(3, 60_000, rng)
    trials = rng.permutation(samples.reshape(-1, 30, 8))
    found, noise = vieira_morf(trials, 3)
    np.testing.assert_allclose(found, coefs, atol=0.025)
    np.testing.assert_allclose(noise, 2 * np.eye(8), atol=0.08)
