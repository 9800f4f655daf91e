"""Feedback and commands take the validity of their inputs."""

from dataclasses import replace

import numpy as np
import pytest

import rtbci
from tests.decoding.cases import EAGER, decoder, sessions, unaligned
from tests.helpers import between
from tools.decoding.recordings import excerpt


def test_no_command_while_most_channels_are_flat_though_the_decoders_own_are_good():
    model, recording = unaligned(), excerpt(sessions()[1], 0, 16)
    samples = recording.samples.copy()
    samples[8 * 256 :, [name not in model.header.ch_names for name in recording.ch_names]] = 0
    made = decoder(model, recording, EAGER)
    blocks = made.process(samples)
    assert any("all output is marked invalid" in problem for problem in made.problems)
    assert 7.5 < blocks["commands"].times[-1] < 8.3
    assert not blocks["probabilities"].valid[blocks["probabilities"].times > 8.3].any()


@pytest.mark.slow
def test_no_reward_for_probabilities_that_the_decoder_does_not_trust():
    blocks = [{"kind": "baseline", "seconds": 8}, {"kind": "training", "seconds": 600}]
    protocol = {"feedback.value": "probabilities/left", "feedback.blocks": blocks, "feedback.threshold": -50}
    recording, config = sessions()[1], rtbci.load_config("motor-imagery", protocol | {"quality.enabled": False})
    loud = replace(recording, samples=recording.samples * np.where(recording.times > 20, 20, 1)[:, None])
    found = rtbci.analyze(loud, config, unaligned())
    assert between(found["quality"], 50, 80)[:, 0].mean() > 0.9  # so only the decoder objects
    assert between(found["feedback"], 10, 20)[:, 2].mean() > 0.5
    assert not between(found["feedback"], 20.1, 80)[:, 2].any()
