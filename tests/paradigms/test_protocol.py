import numpy as np
import pytest

import rtbci
from tests.contract import check_contract
from tests.helpers import NAMES, SMALL, between, eeg, pipeline
from tests.paradigms.cases import ALPHA, ENVELOPE, RELEASED
from tools.closed_loop import appointment

BLOCKS = [{"kind": "baseline", "seconds": 8}, {"kind": "training", "seconds": 10}, {"kind": "rest", "seconds": 2}]
SHORT = {**SMALL, "feedback.blocks": BLOCKS, "feedback.repeats": 2}
ALWAYS = {**SHORT, "feedback.threshold": -50, "feedback.hold_s": 0.5}


def events(blocks):
    return [(round(time), text) for time, (text,) in zip(blocks["events"].times, blocks["events"].values, strict=True)]


def with_rhythm(samples, hertz, columns, start_s, stop_s):
    times = np.arange(len(samples))[:, None] / 250
    samples[:, columns] += 35 * np.sin(2 * np.pi * hertz * times) * ((start_s <= times) & (times < stop_s))
    return samples


@pytest.mark.parametrize("trained", ["alpha", "link"])
@pytest.mark.slow
def test_real_feedback_teaches_and_sham_does_not(trained):
    habit, rows = appointment(trained, seed=100)
    sham_habit, sham_rows = appointment(trained, seed=101, sham=rows[:, 0])
    assert habit > 1.5 and abs(sham_habit) < habit / 2
    assert np.corrcoef(sham_rows[:, 0], sham_rows[:, 1])[0, 1] < 0.5
    assert rows[:, 3].mean() == pytest.approx(sham_rows[:, 3].mean(), abs=0.05)


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.8])
@pytest.mark.slow
def test_the_threshold_holds_any_reward_rate(rate):
    assert appointment("alpha", seed=102, reward_rate=rate, inhibits=False)[1][:, 3].mean() == pytest.approx(
        rate, abs=0.05
    )


def test_blocks_repeat_rewards_wait_for_the_hold_and_the_baseline_freezes():
    made = pipeline(ALWAYS, preset=ALPHA)
    blocks = made.process(eeg(34))
    assert [event for event in events(blocks) if event[1] != "reward"] == [
        (0, "rtbci:start"),
        (0, "block:baseline:1"),
        (8, "block:training:2"),
        (18, "block:rest:3"),
        (20, "block:training:4"),
        (30, "block:rest:5"),
        (32, "finished"),
    ]
    assert blocks["feedback"].labels == ["value", "threshold", "reward"]
    assert between(blocks["feedback"], 8.6, 18)[:, 2].all()
    for start, stop in ((0, 8.45), (18.1, 20.45), (30.2, 34)):
        assert not between(blocks["feedback"], start, stop)[:, 2].any()
    assert made.stages["connectivity"].frozen == {"order", "delta", "unmixing"}


@pytest.mark.parametrize(
    "preset", [ALPHA, ENVELOPE, RELEASED / "connectivity-feedback.toml"], ids=lambda path: path.stem
)
@pytest.mark.parametrize("trouble", ["spike", "gap", "pause", "flat"])
@pytest.mark.slow
def test_no_reward_during_trouble(preset, trouble):
    samples, times = eeg(18), np.arange(4500) / 250
    made = pipeline(ALWAYS, ["F3", "F4", *NAMES[2:]], preset=preset)
    if trouble == "spike":
        samples[3000, 3] += 5000
    elif trouble == "flat":
        samples[2875:3200, [0, 6]] = 0
    elif trouble == "gap":
        samples, times = np.delete(samples, range(2990, 3020), axis=0), np.delete(times, range(2990, 3020))
    else:
        made.mark(11.9, "rtbci:pause")
        made.mark(13, "rtbci:start")
    feedback = made.process(samples, times)["feedback"]
    assert between(feedback, 10, 11.4)[:, 2].all() and between(feedback, 17, 17.9)[:, 2].all()
    assert len(between(feedback, 12.01, 12.6)) and not between(feedback, 12.01, 12.6)[:, 2].any()


def test_ratios_directions_and_inhibits():
    fixed = {**SHORT, "feedback.threshold": 1.0}
    theta_beta = pipeline(fixed, preset=RELEASED / "theta-beta.toml").process(with_rhythm(eeg(18), 6, [3], 10, 18))
    assert between(theta_beta["feedback"], 14, 18)[:, 0].max() < -3
    drowsy = with_rhythm(with_rhythm(eeg(18), 13.5, [3], 10, 18), 6.5, [3], 10, 18)
    rows = between(pipeline(fixed, preset=RELEASED / "smr.toml").process(drowsy)["feedback_truth"], 14, 18)
    assert rows[:, 0].min() > 1 and rows[:, 4].all() and not rows[:, 3].any()
    uninhibited = pipeline(fixed | {"feedback.inhibits": []}, preset=RELEASED / "smr.toml").process(drowsy)
    assert between(uninhibited["feedback"], 14, 18)[:, 2].all()


def test_a_baseline_without_signal_runs_on_and_cannot_be_skipped():
    made = pipeline(SHORT, preset=ALPHA)
    made.mark(3, "rtbci:skip")
    assert events(made.process(np.zeros((2500, 8))))[-1] == (3, "rtbci:skip")
    assert any("baseline runs on" in problem for problem in made.problems)
    assert "block:training:2" in [text for _, text in events(made.process(eeg(8)))]


@pytest.mark.slow
def test_any_chunking_gives_the_same_feedback():
    samples = eeg(10)

    def make():
        made = pipeline({**SHORT, "connectivity.enabled": False}, preset=ALPHA)
        made.mark(4, "rtbci:skip")
        made.mark(7, "rtbci:threshold=0.5")
        return lambda chunk: made.process(chunk)["feedback_truth"].values

    whole = make()(samples)
    assert whole[-1, 2] == 0.5 and whole[100:, 5].all()
    check_contract(make, samples, whole, atol=1e-5)


def test_blinded_assignment_is_balanced_and_depends_on_the_key():
    def draw(key):
        common = {"feedback.condition": "blinded", "feedback.sham_file": "x", "feedback.assignment_key": key}
        return [rtbci.load_config("alpha", common | {"feedback.participant": n}).feedback.is_sham for n in range(1, 25)]

    assert (np.reshape(draw("a"), (6, 4)).sum(axis=1) == 2).all()
    assert draw("a") == draw("a") != draw("b")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"feedback.value": "tvar_power/alpha:C5"}, "matches no label.*Did you mean"),
        ({"feedback.value": "dtf/alpha:C3->C4"}, "connectivity.measures"),
        ({"feedback.blocks": BLOCKS[1:]}, "baseline before"),
        ({"feedback.condition": "sham"}, "sham_file"),
    ],
)
def test_mistakes(overrides, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        pipeline(overrides, preset=ALPHA)


@pytest.mark.parametrize(
    ("display", "word"), [("circle", "circle"), ("bar", "bar"), ("tone", "tone"), ("video", "video")]
)
def test_a_presets_instructions_fit_the_display(display, word):
    said = " ".join(
        block.instruction for block in rtbci.load_config("alpha", {"feedback.display": display}).feedback.schedule
    )
    assert word in said and ("circle" in said) == (display == "circle")
