import numpy as np
import pytest

import rtbci
from rtbci.cli.benchmark.figures import Arrivals
from rtbci.cli.benchmark.selections import plant_selections
from rtbci.io.files import Recording
from rtbci.simulate.network import simulate_network
from rtbci.simulate.person import CAP


def test_an_interval_covers_the_truth_though_neighbouring_rows_are_late_together():
    rng, times = np.random.default_rng(0), np.arange(0, 60, 0.05)
    runs = (0.01 + 0.002 * rng.standard_normal(60).repeat(20) for _ in range(100))
    spans = np.array([Arrivals.of(times, seconds).figures().p50_interval for seconds in runs])
    assert np.mean((spans[:, 0] < 10) & (spans[:, 1] > 10)) > 0.85 and np.ptp(spans, axis=1).mean() < 2


@pytest.mark.parametrize("preset", ["ssvep", "speller"])
@pytest.mark.slow
def test_planted_selections_are_timed_from_their_stimulus(preset):
    eeg = simulate_network(32, 80)
    planted = plant_selections(Recording.regular(eeg.samples, CAP, eeg.sfreq), rtbci.load_config(preset))
    commands = rtbci.analyze(planted.recording, planted.config)["commands"]
    timed, count = planted.timed(commands.times, commands.values[:, 0].tolist(), 20, 80)
    assert len(timed) >= count - 1 >= 3 and (timed[:, 1] > 0.25).all()
    assert not len(planted.timed(commands.times, ["no key"] * len(commands.times), 20, 80)[0])
