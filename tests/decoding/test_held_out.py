"""The promised rate of false commands."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from rtbci.decoding.commands import CommandGate
from rtbci.decoding.held_out import VALID, HeldOut, HeldOutCommands
from rtbci.decoding.settings import CommandSettings
from tests.decoding.cases import SIDES, decoder, run, sessions, trained
from tests.decoding.test_model import VERSION_1, fixed_input


def idling(minutes, rng):
    """Probabilities from noise that is as smooth as a window of 3 s makes it."""
    scores = 3 * uniform_filter1d(rng.standard_normal((round(240 * minutes), 2)), 12, axis=0)
    return softmax(scores, axis=1)


def replay(shares):
    held_out = HeldOut(shares, np.full(len(shares), VALID), np.empty(0), np.empty(0, int))
    return HeldOutCommands(held_out, SIDES, 4.0, CommandSettings(), 0.25)


@pytest.mark.parametrize("promised", [0.5, 2, 5])
@pytest.mark.slow
def test_two_minutes_of_rest_foretell_the_rate_on_average(promised):
    rng, rates = np.random.default_rng(0), []
    for _ in range(40):
        gate, later = (
            CommandGate(CommandSettings(), SIDES, 0.25, replay(idling(2, rng)).least_lead(promised)),
            idling(30, rng),
        )
        rates.append(len(gate.run(np.arange(len(later)) / 4, later, np.ones(len(later), bool))) / 30)
    assert promised / 1.5 < np.mean(rates) < promised * 1.5


def test_a_few_seconds_of_rest_promise_nothing():
    assert replay(idling(0.2, np.random.default_rng(0))).least_lead(1) is None


@pytest.mark.slow
def test_the_rate_changes_the_threshold_with_no_new_training():
    recording = sessions()[1]
    strict, loose = (
        decoder(trained().model, recording, {"commands.false_per_minute": rate, "decoding.rate_hz": 4})
        for rate in (0.5, 8)
    )
    assert (
        strict.status("decoding").sections["decoder"]["threshold"]
        > loose.status("decoding").sections["decoder"]["threshold"]
    )
    assert 4 <= len(run(strict, recording)[1].times) < len(run(loose, recording)[1].times)


def test_a_released_model_says_that_it_can_promise_nothing():
    live = {"commands.false_per_minute": 1, "decoding.learn_from_cues": True}
    problems = " ".join(decoder(VERSION_1 / "lda.npz", fixed_input(), live).problems)
    assert "cannot be promised" in problems and "cues cannot help" in problems
