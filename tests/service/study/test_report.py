"""The table and the groups, against what was planted and against pandas and SciPy."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtbci
from rtbci.io.files.outputs import Outputs
from rtbci.io.xdf import FILE_START, XdfStream
from rtbci.io.xdf_description import description_of
from rtbci.offline.report import blocks, groups
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import recordings_in, study_report
from rtbci.pipeline.config_text import commented_toml
from rtbci.signal.channels.columns import Channel
from tests.helpers import eeg
from tests.paradigms.cases import ENVELOPE
from tests.paradigms.test_sham import BLINDED

COURSE = [{"kind": kind, "seconds": 6} for kind in ("baseline", "training", "transfer")]


def recorded(overrides):
    """Alpha of 20 µV, then 40 in training and 30 in transfer. The pause in training is not counted."""
    config = rtbci.load_config(ENVELOPE, {"feedback.blocks": COURSE, "preprocess.reference": "none"} | overrides)
    times = np.arange(21 * 250) / 250
    size = np.select([times < 6, times < 14], [20, 40], 30)
    made = rtbci.Pipeline(config, ["O1", "O2"], 250)
    for time, text in ((8, "rtbci:pause"), (10, "rtbci:start"), (11, "finished"), (12, "block:rest:9")):
        made.mark(time, text)
    outputs = made.process(0.4 * eeg(21, 2)[:, ::-1] * [0.1, 1] + (size * np.sin(2 * np.pi * 10 * times))[:, None])
    about = made.status("feedback").about | {"participant": "P1", "visit": "2", "protocol": "=own"}
    return Stored("f.xdf", config, Outputs(outputs, about | {"config": commented_toml(config)}, 0.0))


def table(file):
    return pd.read_csv(io.StringIO(blocks.as_csv(blocks.describe(file).rows)))


@pytest.mark.parametrize("direction", ["up", "down"])
def test_the_table_holds_the_planted_sizes_and_the_scale_that_was_used(direction):
    file = recorded({"feedback.direction": direction, "feedback.threshold": 0})
    found = table(file)
    assert found["kind"].tolist() == ["baseline", "training", "transfer"] and set(found["condition"]) == {"real"}
    assert found.loc[0, ["participant", "visit", "protocol", "unit"]].tolist() == ["P1", 2, "'=own", "microvolts"]
    assert (found["mean"] / found["baseline_median"]).tolist() == pytest.approx([1, 2, 1.5], rel=0.06)
    assert found["seconds"].tolist() == pytest.approx([6, 8, 6], abs=0.05)
    assert found["valid_seconds"].tolist()[1:] == pytest.approx([6, 6], abs=0.1)
    truth = file.stored.blocks["feedback_truth"].values
    shown = np.median(truth[(truth[:, 4] == 1) & (truth[:, 5] == 1), 1])
    assert found.loc[1, "change_sd"] == pytest.approx(shown if direction == "up" else -shown, rel=1e-3)
    assert found["reward_share"].tolist() == pytest.approx([0, int(direction == "up"), 0], abs=0.05)


def test_the_table_says_how_long_a_block_was_paused():
    rows = table(recorded({}))
    assert rows.paused_s.tolist() == pytest.approx([0, 2, 0], abs=0.05)
    assert (rows.seconds - rows.paused_s).tolist() == pytest.approx([6, 6, 6], abs=0.1)


def test_a_blinded_recordings_table_has_the_course_and_no_feature_or_reward():
    file = recorded(BLINDED | {"feedback.participant": 1})
    hidden, unblinded = table(file), table(replace(file, unblind=True))
    outcomes = ["mean", "median", "baseline_median", "change_sd", "reward_share", "threshold", "threshold_sd"]
    assert hidden[outcomes].isna().all(axis=None) and "condition" not in hidden
    assert unblinded.loc[1, outcomes].notna().all()
    pd.testing.assert_frame_equal(
        hidden[["kind", "seconds", "valid_share"]], unblinded[["kind", "seconds", "valid_share"]]
    )


def test_a_pilot_and_an_empty_recording_are_left_out_and_damage_is_told(tmp_path):
    def write(name, about, n_samples=100):
        about = about | {"config": ""}
        stream = XdfStream(1, "amp", "EEG", 100, "float32", description_of([Channel("Cz")]), about)
        rows = stream.samples(np.arange(100) / 100, eeg(0.4, 1)) if n_samples else b""
        (tmp_path / name).write_bytes(FILE_START + stream.header() + rows)

    visit = {"participant": "P01", "visit": 1, "protocol": "alpha", "started": "2026-01-02T10:00:00"}
    (tmp_path / "visits.json").write_text(json.dumps([visit]))
    write("moved.xdf", visit), write("pilot.xdf", visit | {"started": "2025-12-01"}), write("empty.xdf", visit, 0)
    ((path, stored),) = recordings_in(tmp_path, failures := [], left_out := [])
    assert path.name == "moved.xdf" and "never closed" in blocks.describe(stored).outcome
    assert not failures and [text.split()[0] for text in left_out] == ["empty.xdf", "pilot.xdf"]


def test_groups_count_people_and_not_blocks():
    rng, common = (
        np.random.default_rng(0),
        {"kind": "training", "task_s": 9, "valid_seconds": 9, "valid_share": 1, "reward_share": 0.5},
    )
    rows = [
        common | {"participant": number, "condition": groups.CONDITIONS[number < 4], "change_sd": rng.normal(number)}
        for number in range(11)
        for _ in range(1 + number)
    ]
    means = pd.DataFrame(rows).groupby(["condition", "participant"])["change_sd"].mean()
    _, real, sham, difference = groups.comparison(rows)[0]
    for found, test in (
        (real, stats.ttest_1samp(means["real"], 0)),
        (sham, stats.ttest_1samp(means["sham"], 0)),
        (difference, stats.ttest_ind(means["real"], means["sham"], equal_var=False)),
    ):
        assert (found.mean - found.half_width, found.mean + found.half_width) == pytest.approx(
            test.confidence_interval()
        )
    assert "no interval" in str(groups.comparison(rows[:1])[0][2])


def test_a_missing_and_an_empty_recording_are_named(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "formats" / "study-0.2", tmp_path / "study")
    kept, moved = sorted(folder.rglob("*.xdf"))
    moved.unlink()
    kept.with_name("killed.xdf").touch()
    page = study_report(folder, unblind=True).page
    assert "killed.xdf is empty" in page and "P02, visit 1, run 1 (short) is missing" in page
    assert "<th>Run</th>" in page and "<h2>Groups</h2>" not in page  # the one who is left had real feedback


def test_a_share_has_an_interval_within_what_can_be():
    common = {
        "kind": "training",
        "task_s": 9,
        "valid_seconds": 9,
        "reward_share": 0.5,
        "change_sd": 0,
        "condition": "real",
    }
    rows = [common | {"participant": number, "valid_share": share} for number, share in enumerate((0.81, 0.99))]
    assert str(groups.comparison(rows)[-1][1]) == "0.90 (0.00 to 1.00; n = 2)"
