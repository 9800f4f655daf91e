import numpy as np
import pytest

import rtbci
from rtbci.offline.training.calibration import calibrating, with_pooled_feedback
from rtbci.signal.cues import with_drawn_cues_only
from rtbci.signal.stage import Host
from rtbci.simulate.person import CAP, SFREQ
from tests.paradigms.loop import attend, texts


def calibration(classes=("left", "right"), trials=5, trial_s=4.0, **more):
    config = rtbci.load_config(
        "motor-imagery", {"decoding.rate_hz": 4, **calibrating(classes, trials, trial_s), **more}
    )
    return with_pooled_feedback(config, CAP, SFREQ, None, host=Host())


@pytest.mark.slow
def test_feedback_from_the_first_trial_and_a_repeat_for_a_bad_or_paused_one():
    made, notes, shares = calibration(), [], []

    def meddle(time, scene, samples):
        number = (scene.get("cue") or {}).get("number")
        shares.extend([scene["shares"]] if number == 1 else [])
        samples[5] += 5000 * (number == 3 and time % 2 == 0)
        if number == 6 and time % 2 == 0:
            made.mark(time + 0.1, "rtbci:pause")
            made.mark(time + 3, "rtbci:start")
        if time % 10 == 0:
            made.mark(time, "left")  # another program's
            notes.append(made.status().sections["protocol"]["note"])

    events = texts(attend(made, 200, meddle)["events"])
    status = made.status().sections["protocol"]
    assert np.isclose(sum(shares[0].values()), 1, atol=0.01) and any("will be repeated" in note for note in notes)
    assert [events.count(text) for text in ("trial:kept", "trial:bad", "void:pause", "finished")] == [10, 1, 1, 1]
    assert status["note"].startswith("Kept: 5 left, 5 right.") and status["number"] == status["count"] == 12
    assert int(status["note"].split(". ")[1].split()[0]) >= 8
    made.process(np.zeros((128, 32)))  # the last trial is learnt half a second after its end
    assert made.stages["decoding"].learner.n_learnt == 10
    assert any("ignored" in problem and "× left" in problem for problem in made.problems)


def test_no_trial_begins_until_a_page_has_drawn_its_cue():
    made = calibration(["feet", "tongue"], trial_s=2.0)
    events = made.process(np.random.default_rng(0).normal(scale=10, size=(2560, 32)))["events"]
    assert texts(events) == ["rtbci:start"] and any("No page is drawing" in problem for problem in made.problems)
    assert "probabilities" not in made.streams and "no feedback" in made.status().sections["protocol"]["note"]
    assert made.config.calibration.changes_to(made.config.decoding) == {"train_at_s": (1.5, 2.0), "window_s": 1.5}


def test_only_the_cues_of_whole_trials_pass_for_cues():
    events = [(1, "target:a"), (2, "trial:kept"), (3, "target:b"), (4, "void:pause"), (5, "target:b")]
    markers = [(0.5, "a"), (1, "a"), (2.5, "rest"), (3, "b"), (5, "b"), (6, "b"), (7, "target:a")]
    kept = [text for _, text in with_drawn_cues_only(markers, events)]
    assert kept == ["ignored:a", "a", "rest", "ignored:b", "b", "ignored:b", "target:a"]
    followed = [(time + 0.03, text) for time, text in events]  # a task that takes its cues from those markers
    assert with_drawn_cues_only(markers, followed) == markers


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"trials": 4}, "at least 5"),
        ({"classes": ["1", "1.0"]}, "different classes"),
        ({"classes": []}, "different classes"),
        ({"decoding.channels": ["PO7"]}, "'PO7', which is not there"),
    ],
)
def test_what_could_not_be_trained_on_is_refused_before_it_starts(asked, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        calibration(**asked)
