"""Summaries, methods, the checklist and the tables say what the recordings hold."""

import html
import io
import re

import numpy as np
import pandas as pd
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.io.files.outputs import Outputs
from rtbci.offline.cohort.jobs import Cohort
from rtbci.offline.cohort.work import run_job
from rtbci.offline.report import blocks
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import study_report
from rtbci.paradigms.score import Score
from rtbci.pipeline.config_text import commented_toml
from rtbci.service.study.folder import Study
from rtbci.service.study.form import fields_of, save_protocol
from rtbci.service.study.protocols import load_protocol
from rtbci.signal.events import FlashingAllowed, FramesDrawn
from rtbci.signal.streams import MARKERS
from tests.helpers import NAMES, eeg, pipeline
from tests.paradigms.cases import ENVELOPE
from tests.paradigms.loop import texts

COURSE = [
    {"kind": "baseline", "seconds": 6},
    {"kind": "training", "seconds": 6, "instruction": "Let the circle grow past the ring."},
    {"kind": "transfer", "seconds": 60, "instruction": "Now do it with no help."},
]


def short(**feedback):
    overrides = {f"feedback.{key}": value for key, value in {"blocks": COURSE, **feedback}.items()}
    return rtbci.load_config(ENVELOPE, overrides)


@pytest.fixture
def study(tmp_path):
    (made := Study(tmp_path / "study")).check()
    return made


def attend(study, config, participant, protocol, markers=(), seconds=11.5, bad_s=0):
    """Records a visit that ends in its training. In `bad_s` of that, the signal has an artifact."""
    planned, visit = study.plan(config, participant, protocol, None)
    samples = eeg(seconds, seed=len(study.visits.all()))
    samples[2000 : 2000 + 250 * bad_s] *= 40
    source = study.folder.parent / f"{visit.path.stem}_raw.fif"
    Recording.regular(samples, NAMES, 250, list(markers)).to_mne().save(source, verbose="error")
    job = Cohort(source.with_suffix(""), planned, None, {}, True).job_for(source)
    assert not run_job(job).error
    (study.folder / visit.path).parent.mkdir(parents=True, exist_ok=True)
    job.result.rename(study.folder / visit.path)
    study.visits.add(visit)
    return planned


def report_of(study, monkeypatch):
    """The page as text, and the table. The recordings get the names that a live run writes into them."""
    names = {one.path.name: {key: str(value) for key, value in one.about().items()} for one in study.visits.all()}
    read = Stored.read

    def read_named(path, unblind=False):
        file = read(path)
        file.stored.about.update(names[path.name])
        return file

    monkeypatch.setattr(Stored, "read", read_named)
    report = study_report(study.folder, unblind=True)
    return html.unescape(re.sub("<[^>]*>", " ", report.page)), pd.read_csv(io.StringIO(report.table))


def stored(made, outputs, markers=()):
    blocks = dict(outputs)
    if markers:
        blocks[MARKERS.name] = MARKERS.events(list(markers))
    return Stored(
        "f.xdf", made.config, Outputs(blocks, made.status().about | {"config": commented_toml(made.config)}, 0.0)
    )


def test_a_copy_under_another_name_keeps_the_threshold_and_the_table_has_it(study, monkeypatch):
    attend(study, short(), "P01", "alpha")
    kept = attend(study, short(threshold="last"), "P01", "copy").feedback.threshold_in_unit
    assert kept
    _, table = report_of(study, monkeypatch)
    assert table[table.kind == "training"].threshold.tolist() == pytest.approx([kept[0]] * 2, rel=1e-3)


@pytest.mark.parametrize(
    "other",
    [
        {"feedback.direction": "down"},
        {"rhythms.bands": {"alpha": [9, 13]}},
        {"feedback.value": "envelope/high_beta:O1"},
    ],
)
def test_the_threshold_of_another_feature_is_not_kept_and_that_is_said(study, other):
    attend(study, short(), "P01", "alpha")
    config, visit = study.plan(rtbci.load_config(ENVELOPE, {"feedback.threshold": "last"} | other), "P01", "b", None)
    (sentence,) = visit.not_kept
    assert config.feedback.is_adaptive and "cannot be kept" in sentence and not re.search(r"\d", sentence)


def test_a_threshold_from_before_the_last_visit_is_said_to_be_so(study):
    attend(study, short(), "P01", "alpha")
    attend(study, short(), "P01", "alpha", seconds=3)
    config, visit = study.plan(short(threshold="last"), "P01", "alpha", None)
    assert not config.feedback.is_adaptive
    assert visit.not_kept == ("The threshold is that of visit 1, as visit 2 gave none.",)


def test_methods_and_checklist_hold_only_what_was_used(study, monkeypatch):
    config = short(display="bar")
    attend(study, config, "P01", "alpha", [(1.0, "rtbci:threshold=0.75")])
    attend(study, config, "P02", "alpha", [(1.0, "rtbci:threshold=1.5"), (7.0, "=coughed")], bad_s=2)
    page, table = report_of(study, monkeypatch)
    assert "adapt" not in page.partition("Methods")[2]
    assert "fixed at 0.75 SD. (P01 at visit 1)" in page and "fixed at 1.5 SD. (P02 at visit 1)" in page
    assert "Let the bar rise past the line" in page
    assert "circle" not in page and "no help" not in page and "Transfer blocks" not in page
    assert table.threshold_sd.dropna().tolist() == [0.75, 1.5]


def test_the_checklists_share_has_an_interval_within_0_to_1(study, monkeypatch):
    attend(study, short(), "P01", "alpha")
    attend(study, short(), "P02", "alpha", bad_s=2)
    page, _ = report_of(study, monkeypatch)
    mean, low, high = map(float, re.search(r"for real: (\S+) \((\S+) to (\S+);", page).groups())
    assert 0 <= low < mean < high <= 1


def test_notes_and_the_alpha_peak_are_in_the_tables(study, monkeypatch):
    config = rtbci.load_config(ENVELOPE, {"feedback.blocks": [{"kind": "baseline", "seconds": 40}, COURSE[1]]})
    attend(study, config, "P01", "alpha", [(2.0, "cap adjusted"), (43.0, "coughed")], seconds=45)
    page, table = report_of(study, monkeypatch)
    assert "2 s: cap adjusted; 43 s: coughed" in page and f"{table.peak_hz[0]:.1f} Hz" in page.partition("Learning")[0]
    assert table.notes.tolist() == ["2 s: cap adjusted", "43 s: coughed"]


@pytest.mark.parametrize(
    ("settings", "selections", "sentence"),
    [
        ({}, ["select:A"], "No language prior was used."),
        ({}, ["select"], "Word frequencies gave a prior."),
        ({}, ["select:A", "select"], "except where the wanted key was known."),
        ({"speller.language": "none"}, ["select"], "No language prior was used."),
    ],
)
def test_the_spellers_methods_tell_the_prior_that_its_selections_had(settings, selections, sentence):
    speller = pipeline({"speller.flashes": "markers"} | settings, preset="speller")
    file = stored(speller, speller.process(eeg(1)), enumerate(selections))
    assert sentence in file.account().methods


def test_a_lost_signal_is_no_time_on_the_task():
    made = rtbci.Pipeline(short(blocks=COURSE[:2]), NAMES, 250)
    made.mark(0, "rtbci:start")
    times = np.arange(14 * 250) / 250
    file = stored(made, made.process(eeg(14), times + 5 * (times > 9)))
    training = blocks.describe(file).rows[1]
    assert [training[key] for key in ("seconds", "no_signal_s", "task_s")] == pytest.approx([11, 5, 6], abs=0.1)
    assert Score.of(2, file.events).seconds == pytest.approx(12, abs=0.1)


def test_a_maze_is_timed_from_when_its_screen_is_there_and_has_a_row():
    maze = pipeline({"ssvep.task": "maze"}, preset="ssvep")
    maze.send(FlashingAllowed())
    maze.mark(0, "rtbci:start")
    before = maze.process(eeg(7))
    maze.send(FramesDrawn(60))
    file = stored(maze, maze.join([before, maze.process(eeg(3))]))
    described = blocks.describe(file)
    assert "not solved in 3 s" in described.outcome
    row = pd.read_csv(io.StringIO(blocks.scores_as_csv([described]))).loc[0]
    assert row.seconds == pytest.approx(3, abs=0.3) and row.maze_solved == 0 and row.maze_moves >= 0


def test_the_console_has_the_tables_share_of_reward_beside_the_one_that_is_aimed_at():
    inhibits = [{"feature": "envelope/high_beta:O1", "above": 0.5}]
    made = rtbci.Pipeline(short(inhibits=inhibits, blocks=COURSE[:2]), NAMES, 250)
    made.mark(0, "rtbci:start")
    row = blocks.describe(stored(made, made.process(eeg(13)))).rows[1]
    protocol = made.status().sections["protocol"]
    assert protocol["reward_share"] == pytest.approx(row["reward_share"], abs=0.01)
    assert protocol["reward_rate"] > protocol["reward_share"] + 0.05


@pytest.fixture
def asking():
    made = pipeline(preset="yes-no")
    made.send(FramesDrawn(60))
    made.send(FlashingAllowed())
    return made


def test_an_interrupted_question_is_not_recorded_as_no_answer(asking):
    for time, control in ((0, "ask=In pain?"), (6, "pause"), (7, "start"), (7.5, "ask=Cold?")):
        asking.mark(time, f"rtbci:{control}")
    outputs = asking.process(eeg(10))
    assert [text for text in texts(outputs["events"]) if text.startswith("answer:")] == ["answer:interrupted"]
    said = stored(asking, outputs).account().facts["Questions"]
    assert said == "In pain? → interrupted (pause). Cold? → the run ended first."


def test_a_blank_question_behind_another_is_not_asked(asking):
    asking.mark(0, "rtbci:ask=In pain?")
    asking.mark(0.2, "rtbci:ask=")
    events = texts(asking.process(eeg(2))["events"])
    assert [text for text in events if text.startswith("rtbci:ask")] == ["rtbci:ask=In pain?"]
    assert "was not taken" in asking.status().sections["protocol"]["note"]


@pytest.mark.parametrize(
    ("base", "electrodes", "trained"),
    [
        ("alpha", ["Pz"], ["envelope/alpha:Pz"]),
        ("alpha", ["O1", "O2"], ["envelope/alpha:O1", "envelope/alpha:O2"]),
        ("alpha", ["Oz", "Pz"], ["envelope/alpha:Oz", "envelope/alpha:Pz"]),
        ("theta-beta", ["Fz"], ["envelope/theta:Fz"]),
        ("connectivity-feedback", ["C3", "C4"], ["pdc/alpha:C3->C4"]),
    ],
)
def test_the_forms_electrodes_are_the_ones_that_are_trained(study, base, electrodes, trained):
    fields = fields_of(rtbci.load_config(base)) | {"rhythms.channels": electrodes}
    assert not save_protocol(study.protocols, "new", base, fields)
    saved = load_protocol(study.protocols.path("new"))
    assert saved.feedback.value == trained and saved.rhythms.channels == electrodes


@pytest.mark.parametrize(("base", "electrodes"), [("connectivity-feedback", ["F3"]), ("scp", ["Pz"])])
def test_electrodes_that_the_feature_cannot_follow_are_refused(study, base, electrodes):
    fields = fields_of(rtbci.load_config(base)) | {"rhythms.channels": electrodes}
    assert list(save_protocol(study.protocols, "new", base, fields)) == ["rhythms.channels"]
