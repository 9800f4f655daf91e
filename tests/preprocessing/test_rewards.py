"""Only a brain earns a reward."""

from contextlib import closing

import numpy as np
import pytest

import rtbci
from rtbci.simulate import artifacts
from tests.helpers import between
from tests.preprocessing.cases import CAP, POSITIONS, SFREQ, brain

BLOCKS = [{"kind": "baseline", "seconds": 25}, {"kind": "training", "seconds": 600}]
FROM_S, SECONDS = 30, 44
START, N_BAD = FROM_S * SFREQ, (SECONDS - FROM_S) * SFREQ
TIMES, RNG = np.arange(N_BAD)[:, None] / SFREQ, np.random.default_rng(0)


def protocol(preset, **overrides):
    own = {"feedback.blocks": BLOCKS, "tvar.enabled": False, "connectivity.nfft": 32, "connectivity.order": 3}
    own["connectivity.enabled"] = preset == "connectivity-feedback"
    return rtbci.Pipeline(rtbci.load_config(preset, own | overrides), CAP, SFREQ)


def repeating(period):
    return brain(FROM_S)[START - period + np.arange(N_BAD) % period]


NO_BRAIN = {
    "a buffer of 32 samples": (lambda: repeating(32), "keeps repeating", 0.7),
    "a buffer of 4.3 s": (lambda: repeating(688), "keeps repeating", 0.7),
    "white noise": (lambda: 12 * RNG.standard_normal((N_BAD, 19)), "spectrum is flat", 2),
    "one noise on all channels": (
        lambda: 12 * RNG.standard_normal((N_BAD, 1)) + RNG.standard_normal((N_BAD, 19)),
        "spectrum is flat",
        9,
    ),
    "mains": (
        lambda: 40 * np.sin(2 * np.pi * 50.02 * TIMES + np.arange(19)) + 0.2 * RNG.standard_normal((N_BAD, 19)),
        "mains hum alone",
        2,
    ),
    "a square wave": (
        lambda: 50 * np.sign(np.sin(2 * np.pi * TIMES)) + RNG.standard_normal((N_BAD, 19)),
        "square wave",
        5,
    ),
}


@pytest.mark.parametrize("kind", NO_BRAIN)
@pytest.mark.slow
def test_with_no_brain_features_flow_as_invalid_and_nothing_is_paid(kind):
    make, words, known_after_s = NO_BRAIN[kind]
    pipeline = protocol("alpha", **{"feedback.threshold": -1e6, "feedback.inhibits": [], "clean.enabled": False})
    assert between(pipeline.process(brain(FROM_S))["feedback"], 26, FROM_S)[:, 2].mean() > 0.9
    found = pipeline.process(make())
    assert not between(found["feedback"], FROM_S + known_after_s, SECONDS)[:, 2].any()
    assert len(found["envelope"].times) == N_BAD and not found["envelope"].valid[round(known_after_s * SFREQ) :].any()
    assert any(words in problem for problem in pipeline.problems), pipeline.problems
    assert between(pipeline.process(brain(70)[55 * SFREQ :])["feedback"], 55, 59)[:, 2].mean() > 0.8


@pytest.mark.parametrize("preset", ["alpha", "smr", "theta-beta", "connectivity-feedback"])
@pytest.mark.slow
def test_lasting_tension_is_never_the_new_normal_and_the_participant_is_told(preset):
    samples, pipeline, rng = brain(90), protocol(preset), np.random.default_rng(1)
    muscle = artifacts.coloured(50 * SFREQ, 12, SFREQ, [8, 20, 80], [0.3, 1, 1], rng)
    samples[40 * SFREQ :] += 30 * artifacts.spread(muscle, POSITIONS, rng, width=1.5)
    found = pipeline.process(samples)["feedback"]
    assert between(found, 26, 40)[:, 2].mean() > 0.2 and between(found, 41, 90)[:, 2].mean() < 0.1
    assert "jaw" in pipeline.status().sections["protocol"]["hint"]


def test_a_lead_that_is_loose_as_the_baseline_ends_is_waited_for():
    samples, pipeline = brain(70), protocol("connectivity-feedback")
    samples[23 * SFREQ : 26 * SFREQ, CAP.index("F3")] = 0
    found = pipeline.process(samples)
    (began,) = found["events"].times[np.char.startswith(found["events"].values[:, 0].astype(str), "block:training")]
    link = found["pdc"].values[found["pdc"].times > began, found["pdc"].labels.index("alpha:F3->F4")]
    assert 26 < began < 45 and link.min() > 0 and 0.2 < between(found["feedback"], began, 70)[:, 2].mean() < 0.7


FAULTS = {
    "dead": (lambda x, k: x * ~k + k * 1.5 * RNG.standard_normal(x.shape), "O2: flat"),
    "bridged": (lambda x, k: np.where(k, x[:, [CAP.index("O1")]] + 0.5 * RNG.standard_normal(x.shape), x), "O2: equal"),
    "shrunk": (lambda x, k: x / 10, "has shrunk"),
    "a board repeats": (lambda x, k: np.where(np.arange(19) > 10, repeating(160), x), "keeps repeating"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_trained_lead_that_fails_quietly_earns_nothing(fault):
    spoil, words = FAULTS[fault]
    own = {"feedback.threshold": -1e6, "feedback.inhibits": [], "feedback.value": "envelope/alpha:O2"}
    samples, pipeline = brain(SECONDS), protocol("alpha", **own, **{"rhythms.channels": ["O2"]})
    samples[START:] = spoil(samples[START:], np.array(CAP) == "O2")
    found = pipeline.process(samples)["feedback"]
    assert between(found, 27, FROM_S)[:, 2].all() and not between(found, FROM_S + 5, SECONDS)[:, 2].any()
    assert any(words in problem for problem in pipeline.problems), pipeline.problems


def test_a_baseline_that_no_longer_fits_is_told_of():
    samples, pipeline = brain(70), protocol("alpha")
    pipeline.process(samples[:START])
    assert not any("barred" in problem for problem in pipeline.problems)
    pipeline.process(4 * samples[START:])
    assert any("barred" in problem for problem in pipeline.problems)


@pytest.mark.slow
def test_a_blinded_sham_jumps_after_a_pause_as_real_feedback_does():
    def jumps(participant):
        own = {"condition": "blinded", "sham_file": "baseline", "assignment_key": "a", "participant": participant}
        pipeline = protocol("alpha", **{f"feedback.{key}": value for key, value in own.items()})
        for start in range(28, 58, 2):
            pipeline.mark(start, "rtbci:pause"), pipeline.mark(start + 1, "rtbci:start")
        truth = pipeline.process(brain(60))["feedback_truth"].values
        rows = np.flatnonzero(truth[:, 5])
        steps = np.abs(np.diff(truth[rows, 1]))
        return pipeline.status("feedback").about["condition"], steps[np.diff(rows) > 1].mean() / steps.mean()

    found = dict(map(jumps, (1, 2)))
    assert 0.5 < found["sham"] / found["real"] < 2 < found["real"]


def test_a_node_that_was_frozen_out_comes_back():
    samples, pipeline = brain(50), protocol("connectivity-feedback")
    samples[20 * SFREQ : 30 * SFREQ, CAP.index("Pz")] = 0
    pdc = pipeline.process(samples)["pdc"]
    link = pdc.labels.index("alpha:Pz->Cz")
    assert not between(pdc, 24, 30)[:, link].any() and between(pdc, 45, 50)[:, link].min() > 0


def test_wildcards_leave_out_self_links():
    def labels(value):
        return protocol("connectivity-feedback", **{"feedback.value": value}).status().facts["trained"][1]

    assert sorted(labels("pdc/alpha:C[34]->C[34]")) == ["alpha:C3->C4", "alpha:C4->C3"]
    assert labels("pdc/alpha:C3->C3") == ["alpha:C3->C3"]


def test_a_constant_feature_earns_nothing(tmp_path):
    (tmp_path / "mine.py").write_text("def level(samples, sfreq):\n    return min(samples.std(), 20.0)\n")
    (tmp_path / "c.toml").write_text('[stages.level]\nuse = "mine.py:level"\n[feedback]\nvalue = "level/*"\n')
    samples, pipeline = brain(SECONDS), protocol(tmp_path / "c.toml", **{"feedback.threshold": -1e6})
    samples[START:] *= np.minimum(1 + TIMES / 4, 1.8)
    with closing(pipeline):
        found = pipeline.process(samples)["feedback"]
        assert between(found, 27, FROM_S)[:, 2].all() and not between(found, 39, SECONDS)[:, 2].any()
        assert any("absent or constant" in problem for problem in pipeline.problems)
