"""The sliding QR factor against LAPACK, and the memory that keeps it."""

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

import rtbci
from rtbci.connectivity.fit.givens import GivensQr
from rtbci.connectivity.fit.memory import Memory
from rtbci.simulate.network import simulate_network
from tests.helpers import pipeline
from tools.accuracy.rotations import hour_of_sliding, least_squares_errors


def assert_is_the_qr_of(qr, rows):
    fresh = np.linalg.qr(np.vstack([rows, np.sqrt(qr.ridge) * np.eye(rows.shape[1])]), mode="r")
    found = np.triu(qr.factor().cholesky(qr.order + 1).T)
    np.testing.assert_allclose(found, fresh * np.sign(fresh.diagonal())[:, None], atol=1e-10)


@pytest.mark.parametrize(("n_nodes", "order"), [(1, 1), (4, 1), (3, 4), (8, 3), (19, 6)])
@pytest.mark.parametrize("n_moved", [0, 1, 64, 131])
def test_rows_enter_and_leave(n_nodes, order, n_moved):
    rows = np.random.default_rng(0).standard_normal((400, (order + 1) * n_nodes))
    given, qr = rows.copy(), GivensQr(n_nodes, order, 0.01)
    qr.add(rows)
    assert qr.remove(rows[:n_moved])
    assert_is_the_qr_of(qr, given[n_moved:])
    np.testing.assert_array_equal(rows, given)
    lower = qr.at_order(1)
    lower.raise_ridge(7.0)
    assert_is_the_qr_of(lower, np.hstack([rows[n_moved:, :n_nodes], rows[n_moved:, -n_nodes:]]))


def test_a_removal_that_costs_the_accuracy_says_so():
    rows = np.random.default_rng(0).standard_normal((100, 12))
    for removed, added in ((1e6 * rows[:1], 1e6 * rows[:1]), (50 * rows[:1], rows[:0])):
        qr = GivensQr(4, 2, 1e-3)
        qr.add(np.vstack([rows, added]))
        assert not qr.remove(removed)


@pytest.mark.slow
def test_after_an_hour_of_artifacts_and_gaps_it_equals_a_fresh_qr():
    worst, rebuilds = hour_of_sliding(simulate_network(6, 100).samples, 128, 3, seed=0)
    assert 0 < worst < 1e-10 and rebuilds < 5


def test_on_band_limited_data_it_keeps_the_digits_that_the_normal_equations_lose():
    samples = resample_poly(simulate_network(8, 12).samples.astype(float), 125, 32)
    rotated, normal = least_squares_errors(sosfilt(butter(8, 40, fs=1000, output="sos"), samples, axis=0), 6, 1e-13)
    assert rotated < 1e-6 and rotated < normal / 1000


class Slid:
    def __init__(self):
        self.memory, self._hops = (
            Memory(np.eye(5), 2048, 8, 32),
            iter(simulate_network(5, 60).samples.reshape(-1, 32, 5)),
        )

    def hops(self, count, order):
        """The lags that the factor holds after each."""
        found = []
        for _ in range(count):
            self.memory.add(next(self._hops), np.ones(32, bool), follows_on=True)
            self.memory.carry(order)
            found.append(self.memory.rotated_order)
        return found

    def check(self):
        memory = self.memory
        assert_is_the_qr_of(memory._qr, memory.rows(memory.start, memory.stop, memory.rotated_order)[0])


def test_the_factor_grows_over_a_few_hops_and_drops_a_lag_that_has_long_been_idle():
    slid = Slid()
    assert set(slid.hops(80, 3)) == {3}
    assert slid.hops(5, 6) == [0, 0, 0, 6, 6]
    slid.check()
    assert slid.hops(70, 2) == [6] * 64 + [2] * 6
    slid.check()


def test_drift_is_noticed_and_mended():
    slid = Slid()
    slid.hops(80, 3)
    slid.memory._qr._upper[2, 7] *= 1 + 1e-5
    assert 0 in slid.hops(24, 3)
    slid.check()


@pytest.mark.parametrize(("n_channels", "solver"), [(128, "Givens QR"), (200, "running products")])
def test_the_status_and_the_file_name_what_gave_the_sources(n_channels, solver, monkeypatch):
    settings = {"connectivity.order": 2, "connectivity.nfft": 64, "connectivity.hop_s": 1, "tvar.enabled": False}
    simulation = simulate_network(n_channels, 8)
    made = pipeline(settings, simulation.ch_names, 256)
    made.process(simulation.samples[:1024])
    monkeypatch.setattr("rtbci.connectivity.fit.products.RunningProducts.factor", lambda *_: 1 / 0)
    stage = made.stages["connectivity"]
    assert stage.status().sections["connectivity"]["solver"] == stage.status().about["solver"] == solver
    if solver == "Givens QR":
        made.process(simulation.samples[1024:])
    else:
        with pytest.raises(ZeroDivisionError):
            made.process(simulation.samples[1024:])


@pytest.mark.slow
def test_both_solvers_give_the_same_links_on_real_eeg(data, monkeypatch):
    recording = rtbci.read(data / "eegmmidb" / "S003R04.edf")

    def links():
        made = pipeline({"tvar.enabled": False, "connectivity.nfft": 64}, recording.ch_names[::3], 160)
        return made.process(recording.samples[: 45 * 160, ::3])["pdc"].values

    rotated = links()
    monkeypatch.setattr("rtbci.connectivity.models.source.MAX_ROTATED_NODES", 0)
    np.testing.assert_allclose(rotated, links(), atol=1e-4)
