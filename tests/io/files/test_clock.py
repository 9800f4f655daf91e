import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.io.files.clock import counter_ticks, fit_grid, measure_rate


def fit(stamps):
    return fit_grid(stamps, np.arange(len(stamps), dtype=float), measure_rate(stamps))


def in_bursts(ticks, rate, size=12, jitter_s=0.003, seed=0):
    """Stamps given on arrival: those of a packet 0.1 ms apart, and each packet a little late."""
    packets = ticks.reshape(-1, size)
    delays = np.random.default_rng(seed).exponential(jitter_s, (len(packets), 1))
    return (5000 + packets[:, -1:] / rate + delays + 1e-4 * np.arange(1 - size, 1)).ravel()


@given(st.integers(0, 999), st.sampled_from([125, 256, 1000]), st.sampled_from([1, 12, 30]), st.floats(0, 0.02))
def test_jitter_is_no_gap(seed, rate, size, jitter_s):
    ticks = np.arange(size * (20 * rate // size), dtype=float)
    grid = fit(in_bursts(ticks, rate, size, jitter_s, seed))
    np.testing.assert_array_equal(grid.ticks, ticks)
    assert grid.rate == pytest.approx(rate, rel=2e-3)


@given(st.dictionaries(st.integers(1, 18), st.integers(1, 5000), max_size=5))
def test_exact_stamps_show_every_loss(losses):
    missing = np.zeros(5000)
    for place, count in losses.items():
        missing[place * 261] = count
    ticks = np.arange(5000) + np.cumsum(missing)
    np.testing.assert_array_equal(fit(1.7e9 + ticks / 250).ticks, ticks)


def test_lost_packets_show_through_bursts():
    packets = np.arange(15_000, dtype=float).reshape(-1, 12)
    ticks = packets[np.arange(len(packets)) % 104 != 60].ravel()
    steps = np.diff(fit(in_bursts(ticks, 250)).ticks)
    np.testing.assert_array_equal(steps > 1, np.diff(ticks) > 1)
    np.testing.assert_allclose(steps, np.diff(ticks), atol=1)


def test_a_stall_that_is_made_up_for_is_no_gap():
    stamps = np.arange(15_000) / 250
    stamps[5000:6250] = stamps[6250]
    assert fit(stamps).ticks[-1] == 14_999


def test_events_stay_on_their_samples_while_the_rate_drifts():
    true = np.cumsum(1 / np.linspace(500.5, 500.7, 300_000))
    grid = fit(true + np.random.default_rng(0).normal(0, 0.001, len(true)))
    events = np.arange(100, 300_000, 7001)
    np.testing.assert_array_equal(grid.place(true[events]).round(), events)


@pytest.mark.parametrize("jump_s", [1000, 10])
def test_a_jump_back_becomes_a_gap_of_one_second(jump_s):
    stamps = 2000 + np.arange(10_000) / 250
    stamps[5000:] -= jump_s
    grid = fit(stamps)
    assert grid.ticks[5000] == 5250
    np.testing.assert_allclose(grid.place(stamps[[100, 4900, 5100, 9000]]), [100, 4900, 5350, 9250], atol=1e-3)


@pytest.mark.parametrize(("step", "modulus"), [(1, 256), (2, 256), (1, 129)])
def test_a_wrapping_counter_shows_losses(step, modulus):
    ticks = np.delete(np.arange(1000.0), [5, 254, 255, 256, 700])
    np.testing.assert_array_equal(counter_ticks(ticks * step % modulus), ticks)
