import numpy as np
import pytest

from rtbci.decoding.commands import CommandGate
from rtbci.decoding.settings import CommandSettings

TIMES = np.arange(200) / 20


def commands(rows, times=TIMES, invalid=(), names=("left", "right"), **settings):
    gate = CommandGate(CommandSettings(**{"evidence_s": 0, "dwell_s": 0.5, "refractory_s": 3} | settings), names, 0.05)
    rows = np.resize(rows, (len(times), len(names)))
    found = [(round(t, 2), gate.step(t, rows[i], i not in invalid)) for i, t in enumerate(times)]
    return [command for command in found if command[1]]


def test_waits_for_the_dwell_time_and_then_the_refractory_period():
    assert commands([0.1, 0.9]) == [(0.55, "right"), (4.05, "right"), (7.55, "right")]


@pytest.mark.parametrize("rate_hz", [16, 50])
def test_evidence_rises_with_its_time_constant_at_any_rate(rate_hz):
    (time, name), *_ = commands([1, 0], np.arange(200) / rate_hz, evidence_s=2, dwell_s=0, threshold=0.9)
    assert name == "left"
    assert 0 <= time - 2 * np.log(5) <= 1 / rate_hz


def test_weak_or_wavering_evidence_gives_nothing():
    assert commands([0.69, 0.31]) == []
    assert commands([[1, 0]] * 8 + [[0, 1]] * 8) == []


def test_rest_is_no_command():
    assert commands([0.9, 0.05, 0.05], names=("rest", "left", "right")) == []
    assert commands([0.9, 0.05, 0.05], names=("rest", "left", "right"), rest_class="")[0] == (0.55, "rest")


def test_an_invalid_decision_or_a_gap_starts_the_dwell_again():
    assert commands([1, 0], invalid=[10])[0] == (1.05, "left")
    assert commands([1, 0], TIMES + 5 * (TIMES > 0.4))[0] == (6.0, "left")


def test_a_clock_reset_does_not_silence_it():
    assert [time for time, _ in commands([1, 0], TIMES + 1000 * (TIMES < 1))] == [1000.55, 4.1, 7.6]
