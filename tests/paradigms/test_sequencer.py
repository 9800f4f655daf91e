"""What all paradigms do alike."""

import json

import numpy as np
import pytest

import rtbci
from rtbci.offline.training.calibration import calibrating
from rtbci.simulate.person import CAP, SFREQ
from tests.paradigms.cases import ENVELOPE
from tests.paradigms.loop import attend, texts

BLOCKS = [{"kind": "baseline", "seconds": 12}, {"kind": "training", "seconds": 12}]
PARADIGMS = {
    "feedback": (ENVELOPE, {"feedback.blocks": BLOCKS, "feedback.threshold": 0.5}, None),
    "task": ("motor-imagery", {"task.kind": "cursor", "task.trials": 8, "task.pause_s": 2}, "generic"),
    "calibration": ("motor-imagery", calibrating(["left", "right"], 5, 4), None),
}


def made(name):
    preset, overrides, model = PARADIGMS[name]
    return rtbci.Pipeline(rtbci.load_config(preset, overrides), CAP, SFREQ, model)


@pytest.mark.parametrize("name", PARADIGMS)
def test_a_pause_acts_while_the_amplifier_is_out_and_lasts_when_it_is_back(name):
    pipeline = made(name)
    attend(pipeline, 17)
    pipeline.mark(18.0, "rtbci:pause")
    silence = pipeline.join(blocks for time in (17.7, 18.1) for blocks in pipeline.read_clock("sample", time, False))
    assert texts(silence["events"]) == ["waits:signal", *["void:lost signal"] * (name != "feedback"), "rtbci:pause"]
    assert json.loads(silence["scene"].values[-1, 0])["phase"] == "paused"
    assert not pipeline.status().sections["protocol"]["valid"]
    later = pipeline.process(np.random.default_rng(0).normal(scale=10, size=(2560, 32)), 20 + np.arange(2560) / SFREQ)
    assert texts(later["events"]) == ["waits:over"]
    assert {json.loads(text)["phase"] for text in texts(later["scene"])} == {"paused"}


@pytest.mark.parametrize("name", ["task", "calibration"])
def test_a_gap_in_a_file_voids_the_trial_as_it_did_live(name):
    pipeline = made(name)
    attend(pipeline, 17)
    later = pipeline.process(np.random.default_rng(0).normal(scale=10, size=(64, 32)), 19 + np.arange(64) / SFREQ)
    assert [text for text in texts(later["events"]) if text != "waits:over"] == ["waits:signal", "void:lost signal"]


@pytest.mark.slow
def test_the_watching_participant_succeeds_and_one_who_looks_away_does_not():
    hits = [texts(attend(made("task"), 90, watches=watches)["events"]).count("trial:hit") for watches in (True, False)]
    rewards = [attend(made("feedback"), 30, watches=watches)["feedback_truth"].values for watches in (True, False)]
    shares = [rows[rows[:, 5] == 1, 3].mean() for rows in rewards]
    assert hits[0] >= 7 and hits[1] <= 5 and shares[0] > shares[1] + 0.2


def test_two_paradigms_are_refused():
    with pytest.raises(rtbci.RtbciError, match="one paradigm"):
        rtbci.Pipeline(rtbci.load_config(ENVELOPE, {"task.kind": "bar"}), CAP, SFREQ, "generic")
