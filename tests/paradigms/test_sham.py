"""Sham must move as feedback does, follow nothing, and differ from real in nothing else."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import skew

import rtbci
from rtbci.blinding import LiveGate
from rtbci.paradigms.feedback.scale import Scale
from rtbci.paradigms.feedback.settings import FeedbackSettings
from rtbci.paradigms.feedback.sham import Replayed, Sham, Surrogate
from tests.helpers import eeg, pipeline
from tests.paradigms.cases import ENVELOPE

BLINDED = {"feedback.condition": "blinded", "feedback.sham_file": "baseline", "feedback.assignment_key": "k"}


def drawn(sham, count):
    return np.array([sham.next(1 / 60) for _ in range(count)])


def lagged(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


def test_a_surrogate_has_the_baselines_shape_and_pace_and_never_its_course():
    smooth = lfilter([1], [1, -1.8, 0.81], np.random.default_rng(0).standard_normal((2, 3600)))
    baseline = np.hypot(*smooth)  # an envelope: skewed, and never negative
    one, again, other = (drawn(Surrogate(baseline, FeedbackSettings(sham_seed=seed)), 20000) for seed in (1, 1, 2))
    assert np.array_equal(one, again) and abs(np.corrcoef(one, other)[0, 1]) < 0.15
    assert np.percentile(one, [25, 50, 75]) == pytest.approx(np.percentile(baseline, [25, 50, 75]), rel=0.2)
    assert skew(one) == pytest.approx(skew(baseline), abs=0.3)
    for lag in (1, 10, 30):
        assert lagged(one, lag) == pytest.approx(lagged(baseline, lag), abs=0.1)
    assert np.diff(one).std() == pytest.approx(np.diff(baseline).std(), rel=0.2)


@pytest.mark.parametrize("baseline", [np.zeros(4), np.arange(4.0), np.arange(3000.0)])
def test_a_surrogate_of_a_poor_baseline_is_finite(baseline):
    assert np.isfinite(drawn(Surrogate(baseline, FeedbackSettings()), 2000)).all()


def test_each_participant_enters_a_recorded_sham_elsewhere():
    ramp = np.arange(1000.0)
    starts = [Replayed(ramp, ramp, FeedbackSettings(participant=f"P{n:02}")).next(1) for n in range(1, 21)]
    assert len(set(starts)) == 20 and np.ptp(starts) > 500


def test_on_the_same_eeg_the_conditions_differ_in_the_value_alone():
    samples, times = eeg(32), np.arange(8000)[:, None] / 250
    samples += 14 * np.sin(2 * np.pi * 25 * times) * ((times > 14) & (times < 17))  # a tense jaw
    samples[5500, 3] += 5000
    blocks = [{"kind": "baseline", "seconds": 10}, {"kind": "training", "seconds": 30}]
    jaw = [{"feature": "envelope/high_beta:O1", "smoothing_s": 0.15, "say": "Relax."}]
    seen, truths = {}, {}
    for number in range(1, 5):
        own = {"feedback.participant": number, "feedback.blocks": blocks, "feedback.inhibits": jaw}
        made = pipeline(BLINDED | own, preset=ENVELOPE)
        if (condition := made.config.feedback.is_sham) not in seen:
            seen[condition], rows = [], []
            for chunk in np.split(samples, 320):
                rows.append(made.process(chunk)["feedback_truth"].values)
                sections = made.status().sections
                fields = [sections["protocol"][key] for key in ("hint", "valid", "inhibited")]
                seen[condition].append((*fields, made.problems, sections["brain_delay_ms"]))
            truths[condition] = np.vstack(rows)
    assert seen[False] == seen[True] and "Relax." in {hint for hint, *_ in seen[True]}
    real, sham = (truths[condition][truths[condition][:, 5] == 1] for condition in (False, True))
    is_still = np.diff(real[:, 1]) == 0
    assert 0.1 < is_still.mean() < 0.5 and np.array_equal(is_still, np.diff(sham[:, 1]) == 0)
    assert np.corrcoef(real[1:][~is_still, :2].T)[0, 1] > 0.99 > 0.3 > abs(np.corrcoef(sham[:, :2].T)[0, 1])


def test_the_scenes_that_pass_the_gate_come_at_the_same_times_whatever_is_shown():
    blocks = [{"kind": "baseline", "seconds": 8}, {"kind": "training", "seconds": 48}]
    trials = {"feedback.blocks": blocks, "feedback.trial_s": 2, "feedback.threshold": 0}
    passed, results = {}, {}
    for number in range(1, 5):
        made = pipeline(BLINDED | trials | {"feedback.participant": number}, preset=ENVELOPE)
        if (is_sham := made.config.feedback.is_sham) not in passed:
            rows = made.process(eeg(56))
            scenes = LiveGate().passed("scene", rows["scene"])
            passed[is_sham] = list(zip(scenes.times, scenes.values[:, 0], strict=True))
            results[is_sham] = [text for text in rows["events"].values[:, 0] if text.startswith("result:")]
    assert results[False] != results[True]
    assert passed[False] == passed[True] and len(passed[True]) > 200


def test_a_transfer_block_shows_nothing_and_is_not_repeated_from_the_end():
    blocks = [{"kind": kind, "seconds": 4} for kind in ("baseline", "training", "transfer")]
    config = rtbci.load_config(ENVELOPE, {"feedback.blocks": blocks, "feedback.repeats": 2, "feedback.threshold": -50})
    assert [block.kind for block in config.feedback.schedule] == ["baseline", "training", "training", "transfer"]
    truth = rtbci.Pipeline(config, ["O1", "O2"], 250).process(eeg(16, 2))["feedback_truth"]
    training, transfer = truth.values[(truth.times > 5) & (truth.times < 12)], truth.values[truth.times > 12.1]
    assert training[:, 3].all() and not transfer[:, [1, 3]].any() and transfer[:, 0].std() > 0.3


def test_sham_stays_within_what_the_feature_can_be_and_rises_with_an_inhibit():
    rng, scale, sham = (
        np.random.default_rng(0),
        Scale(0),
        Sham(FeedbackSettings(value="x", condition="blinded", participant=1, assignment_key="k", sham_file="baseline")),
    )
    envelope = np.hypot(*lfilter([1], [1, -0.95], rng.standard_normal((2, 3600))))
    for value, twitch in zip(envelope, np.abs(rng.standard_normal(3600)), strict=True):
        scale.update(value + 2 * twitch, 1 / 60, True)
        sham.note_baseline([twitch])
    scale.fix()
    sham.fit(scale, 1, False)
    calm, tense = (
        scale.centre + scale.spread * np.array([sham.next(1 / 60, [twitch]) for _ in range(30_000)])
        for twitch in (0, 2)
    )
    assert calm.min() > 0 and tense.mean() - calm.mean() == pytest.approx(4, abs=1)
