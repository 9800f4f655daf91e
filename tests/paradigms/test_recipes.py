import re
from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.cohort.jobs import Cohort
from rtbci.offline.cohort.work import run_job
from rtbci.offline.report.study import study_report
from rtbci.service.study.folder import Study
from rtbci.service.study.form import fields_of, save_protocol
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.helpers import eeg, pipeline
from tests.paradigms.loop import texts
from tools.protocols import QUIET, agreement, blocks, slow_trials

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
REAL, PAGE = (
    ROOT.parent / "shared/data/eegmmidb/S005R04.edf",
    (ROOT / "docs/guides/neurofeedback.md").read_text("utf-8"),
)
RECIPES = re.findall(r"(?m)^\| `([a-z-]+)` \|", PAGE) + re.findall(r"```toml\n(.*?)```", PAGE, re.S)
NAMES = ["Fp1", "Fp2", "Cz", "Pz", "O1", "Oz"]


def rhythm(seconds, hertz, microvolts, seed=0):
    """It waxes and wanes, over a background that grows towards low frequencies."""
    times, rng = np.arange(250 * seconds) / 250, np.random.default_rng(seed)
    size = microvolts * np.interp(times, np.arange(seconds), rng.uniform(0.4, 1.6, seconds))
    background = 0.1 * rng.standard_normal((len(times), 6)).cumsum(axis=0) + 4 * rng.standard_normal((len(times), 6))
    return background + np.outer(size * np.sin(2 * np.pi * hertz * times), [0.1, 0.1, 0.3, 0.8, 0.9, 1])


@pytest.mark.skipif(not REAL.exists(), reason="needs the real recordings")
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe[:32])
def test_each_recipe_rewards_some_of_the_time_on_real_eeg(recipe, tmp_path):
    (tmp_path / "own.toml").write_text(recipe)
    short = blocks(**({"peak": 12} if recipe == "upper-alpha" else {}), baseline=20, training=60)
    cap = (
        {"input.channels": [*NAMES, "F3", "F4", "Fz", "C3", "C4", "P3", "P4", "T7", "T8"]}
        if "link" not in recipe
        else {}
    )
    config = rtbci.load_config(
        tmp_path / "own.toml" if "[" in recipe else recipe, short | cap | {"feedback.repeats": 1}
    )
    shown = rtbci.analyze(REAL, config)["feedback"].values
    assert 0.02 < shown[shown[:, 0] != 0, 2].mean() < 0.8


def test_a_threshold_in_microvolts():
    agrees, above = agreement(Recording.regular(rhythm(112, 10, 6), NAMES, 250))
    assert agrees > 0.95 and 0.2 < above < 0.8
    with pytest.raises(rtbci.RtbciError, match="feature's unit is none"):
        pipeline({"feedback.threshold": "6 µV"}, preset="theta-beta", names=CAP)


def test_the_peak_comes_from_closed_eyes_and_the_scale_from_open_ones():
    run = pipeline(QUIET | blocks(peak=20, baseline=30, training=60), NAMES, preset="upper-alpha")
    run.process(np.vstack([rhythm(20, 9.0, 25), rhythm(90, 11.5, 5, 1)]))
    status = run.status().sections
    assert status["rhythms"]["bands"]["upper_alpha"] == pytest.approx((9, 11), abs=0.2)
    assert status["protocol"]["reward_rate"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("threshold", "rate"), [("last", (0.75, 1)), ("adaptive", (0.4, 0.6))])
def test_a_kept_threshold_rewards_twice_the_alpha_more(threshold, rate, tmp_path):
    config = rtbci.load_config("alpha", QUIET | blocks(baseline=24, training=40) | {"feedback.threshold": threshold})
    study, rates = Study(tmp_path / "study"), []
    study.check()
    for gain in (1, 2):
        planned, visit = study.plan(config, "P01", "alpha", None)
        recording = Recording.regular(rhythm(66, 10, 8 * gain), NAMES, 250)
        recording.to_mne().save(source := tmp_path / f"v{gain}_raw.fif", verbose="error")
        job = Cohort(tmp_path / f"made{gain}", planned, None, {}, True).job_for(source)
        assert not run_job(job).error
        (study.folder / visit.path).parent.mkdir(parents=True)
        job.result.rename(study.folder / visit.path)
        study.visits.add(visit)
        shown = rtbci.analyze(recording, planned)["feedback"].values
        rates.append(shown[shown[:, 0] != 0, 2].mean())
    assert 0.4 < rates[0] < 0.6 and rate[0] < rates[1] <= rate[1]
    (study.folder / "visits.json").unlink()
    table = [line.split(",") for line in study_report(study.folder).table.splitlines()]
    changes = [float(row[table[0].index("change_from_first_sd") - len(table[0])]) for row in table[2::2]]
    assert abs(changes[0]) < 1 < changes[1]


def test_slow_potentials_reward_a_shift_and_neither_drift_nor_eyes():
    quiet = Recording.regular(rhythm(180, 10, 5), NAMES, 250)
    assert slow_trials(quiet, shift=10, drift=-1)[1].mean() >= 0.8
    plain, drifting, looking = (slow_trials(quiet, **own)[2].mean() for own in ({}, {"drift": 1}, {"look": 150}))
    assert abs(drifting - plain) < 0.03 and looking < 0.01


def test_a_sham_trial_owes_nothing_to_the_shift():
    sham = {"feedback.condition": "sham", "feedback.sham_file": "baseline"}
    assert slow_trials(Recording.regular(rhythm(180, 10, 5), NAMES, 250), shift=20, **sham)[1].mean() < 0.5


def test_an_amplifier_or_a_filter_without_slow_potentials_is_named():
    for samples, own, is_named in ((rhythm(60, 10, 5), {}, False), (eeg(60, 6), {}, True)):
        (run := pipeline(own, NAMES, preset="scp")).process(samples)
        assert any("no slow potentials" in problem for problem in run.problems) == is_named
    assert "highpass_hz" in pipeline({"preprocess.highpass_hz": 1}, NAMES, preset="scp").problems[0]


def test_each_reward_keeps_its_own_rate():
    run = pipeline(QUIET | blocks(baseline=20, training=100), CAP, SFREQ, "alpha-theta")
    out = run.process(simulate_person(120)[0])
    counted = out["feedback"].values[:, 0] != 0
    assert out["rewards"].values[counted].mean() == pytest.approx(0.3, abs=0.08)
    assert "reward:theta" in texts(out["events"])


@pytest.mark.parametrize(("threshold", "words"), [("500 uV", "no reward"), ("0 uV", "constant reward")])
def test_reward_that_is_out_of_line_is_a_problem_unless_blinded(threshold, words):
    blinded = {"condition": "blinded", "participant": 1, "assignment_key": "k", "sham_file": "baseline"}
    for own in ({}, {f"feedback.{key}": value for key, value in blinded.items()}):
        settings = QUIET | blocks(baseline=10, training=200) | {"feedback.threshold": threshold} | own
        (run := pipeline(settings, NAMES, preset="alpha")).process(rhythm(90, 10, 8))
        assert any(words in problem for problem in run.problems) != bool(own)


@pytest.mark.parametrize("preset", ["scp", "upper-alpha", "alpha-theta"])
def test_the_form_keeps_a_recipe_whole(preset, tmp_path):
    (study := Study(tmp_path)).check()
    config = rtbci.load_config(preset)
    assert not save_protocol(study.protocols, "mine", preset, fields_of(config))
    assert rtbci.load_config(tmp_path / "protocols" / "mine.toml") == config


def test_a_pause_restarts_the_peak_block():
    run = pipeline(QUIET | blocks(peak=20, baseline=30), NAMES, preset="upper-alpha")
    run.mark(5, "rtbci:pause"), run.mark(30, "rtbci:start")
    run.process(np.vstack([rhythm(5, 9, 25), rhythm(25, 11.5, 25), rhythm(22, 9, 25)]))
    assert run.status().sections["rhythms"]["peak_hz"] == pytest.approx(9, abs=0.2)


def test_a_new_level_after_a_gap_earns_nothing():
    run = pipeline(QUIET | blocks(baseline=42, training=12) | {"feedback.direction": "up"}, NAMES, preset="scp")
    samples, times = rhythm(60, 10, 5), np.arange(15000) / 250
    samples[times >= 44.5, NAMES.index("Cz")] += 100
    assert "result:failure" in texts(run.process(samples, times + 5 * (times >= 44.5))["events"])
