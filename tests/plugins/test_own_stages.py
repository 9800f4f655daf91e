import csv
import shutil
import tomllib
from pathlib import Path

import mne
import numpy as np
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.io.files.outputs import read_outputs
from rtbci.offline import analyze
from rtbci.pipeline.config import validate
from rtbci.pipeline.config_text import commented_toml
from tests.contract import check_contract
from tests.helpers import NAMES, SMALL, between, eeg, pipeline, rtbci_command

MINE = Path(__file__).with_name("mine.py")
UNFILTERED = {"preprocess.highpass_hz": 0, "preprocess.notch_hz": 0, **SMALL}
REWARDING = {
    "feedback.blocks": [{"kind": "baseline", "seconds": 4}, {"kind": "training", "seconds": 60}],
    "feedback.threshold": -50,
}


def own(table, name, **arguments):
    return {f"stages.{table}": {"use": f"{MINE}:{name}", **arguments}}


def test_functions_get_the_window_and_name_their_values():
    samples = eeg(4)
    stages = own("seconds", "rate") | own("spread", "spread", gain=2) | own("ends", "named")
    blocks = pipeline(UNFILTERED | stages).process(samples)
    assert [blocks[name].labels for name in ("seconds", "spread", "ends")] == [["seconds"], NAMES, ["top", "bottom"]]
    np.testing.assert_array_equal(blocks["spread"].times, blocks["pdc"].times)
    np.testing.assert_allclose(blocks["spread"].values[0], 2 * samples[:500].std(axis=0))
    np.testing.assert_allclose(blocks["ends"].values[0], [samples[:500].max(), samples[:500].min()])
    assert (blocks["seconds"].values == 2).all()
    np.testing.assert_array_equal(blocks["pdc"].values, pipeline(UNFILTERED).process(samples)["pdc"].values)


def test_a_class_meets_the_contract():
    def make():
        made = pipeline(UNFILTERED | own("a", "Square", gain=3))
        return lambda chunk: made.process(chunk)["square"].values

    check_contract(make, eeg(1), 3 * eeg(1) ** 2)


def test_an_artifact_anywhere_in_a_functions_window_earns_nothing():
    samples = eeg(14)
    samples[2000:2075] += 120 * np.hanning(75)[:, None]
    blocks = pipeline(SMALL | REWARDING | own("spread", "spread") | {"feedback.value": "spread/*"}).process(samples)
    assert between(blocks["quality"], 9.2, 10)[:, 0].all()  # the models leave it out, but the function cannot
    assert not between(blocks["feedback"], 8.2, 10.2)[:, 2].any()
    assert between(blocks["feedback"], 7, 7.9)[:, 2].all() and between(blocks["feedback"], 12, 14)[:, 2].all()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise", "ZeroDivisionError: division by zero, in line"),
        ("exit", "SystemExit"),
        ("nan", "NaN or Inf"),
        ("huge", "NaN or Inf"),
        ("shape", "the shape"),
        ("none", "not real numbers"),
    ],
)
def test_code_that_fails_is_named_and_set_aside_and_earns_nothing(fault, words):
    stages = own("bad", "Square", fault=fault, after_s=7) | own("spread", "spread")
    made = pipeline(SMALL | REWARDING | stages | {"feedback.value": "square/O1"})
    blocks = made.process(eeg(10))
    (problem,) = [problem for problem in made.problems if "'bad' is set aside" in problem]
    assert words in problem
    assert all(blocks[name].times[-1] > 9.7 for name in ("tvar", "pdc", "spread", "feedback"))
    end = blocks["square"].times[-1]
    assert 6.7 < end < 7 and between(blocks["feedback"], 5, end)[:, 2].all()
    assert not between(blocks["feedback"], end + 0.001, 10)[:, 2].any()


def test_a_function_that_never_works_has_no_stream():
    made = pipeline(own("bad", "always_raises"))
    assert set(made.process(eeg(3))) == {"tvar", "pdc", "quality"} and "KeyError" in made.problems[0]
    with pytest.raises(rtbci.RtbciError, match=r"'bad' is set aside.*KeyError.*feedback\.value"):
        pipeline(own("bad", "always_raises") | {"feedback.value": "bad/*"})


@pytest.mark.slow
def test_analyze_outlasts_an_endless_loop(monkeypatch):
    monkeypatch.setattr(analyze, "_PATIENCE_S", 2.0)
    config = rtbci.load_config("default", SMALL | own("bad", "Square", fault="spin", after_s=1))
    with pytest.warns(UserWarning, match="'bad' is set aside, because it has stalled"):
        assert rtbci.analyze(Recording.regular(eeg(4), NAMES, 250.0), config)["pdc"].times[-1] > 3.7


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"use": "gone.py:f"}, "no such file"),
        ({"use": f"{MINE}:sprad"}, "Did you mean 'spread'"),
        ({"use": f"{MINE}:FAULTS"}, "no class or function"),
        ({"use": f"{MINE}:spread", "gian": 2}, "gian"),
        ({"use": "no_such_package.module:f"}, "ModuleNotFoundError"),
        ({"use": "spread"}, "No installed package"),
        ({"use": f"{MINE}:Square", "stream": "pdc"}, "Two streams are named 'pdc'"),
        ({"use": f"{MINE}:Square", "stream": "events"}, "Two streams are named 'events'"),
        ({"gain": 2}, "use = "),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        pipeline({"stages.x": table, "feedback.value": "tvar/C3:a1"})


def test_modules_and_entry_points(tmp_path, monkeypatch):
    shutil.copy(MINE, tmp_path / "lab_tools.py")
    (about := tmp_path / "lab_tools-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-tools\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[rtbci.stages]\nlab-spread = lab_tools:spread\n")
    monkeypatch.syspath_prepend(tmp_path)
    blocks = pipeline({"stages.a.use": "lab_tools:spread", "stages.b.use": "lab-spread"}).process(eeg(3))
    assert blocks["a"].values.shape == (5, 8) and (blocks["a"].values == blocks["b"].values).all()


@pytest.mark.slow
def test_code_is_found_beside_its_config_and_never_loaded_from_a_recording(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    (lab / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n{MINE.read_text()}")
    (lab / "c.toml").write_text('[stages.spread]\nuse = "mine.py:spread"\ngain = 2\n[connectivity]\norder = 3')
    raw = mne.io.RawArray(1e-6 * eeg(5).T, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    result = rtbci_command("analyze", "a_raw.fif", "--config", "lab/c.toml", "--out", "out", "--jobs", 2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    stored = read_outputs(tmp_path / "out" / "a_raw.xdf")
    with (tmp_path / "out" / "means.csv").open() as table:
        means = {row["source"]: float(row["mean"]) for row in csv.DictReader(table) if row["measure"] == "spread"}
    np.testing.assert_allclose([means[name] for name in NAMES], stored.blocks["spread"].values.mean(axis=0), rtol=0.02)

    (tmp_path / "ran").unlink()
    assert rtbci_command("report", "out/a_raw.xdf", cwd=tmp_path).returncode == 0
    assert "own code, mine.py:spread" in (tmp_path / "report.html").read_text("utf-8").replace("&#39;", "'")
    inside = validate(tomllib.loads(stored.about["config"]))
    assert commented_toml(inside).strip() == stored.about["config"] and inside.stages["spread"].arguments == {"gain": 2}
    with pytest.raises(rtbci.RtbciError, match="only from a config file that you name"):
        rtbci.Pipeline(inside, NAMES, 250)
    assert not (tmp_path / "ran").exists()


FICKLE = """
from rtbci.signal.streams import Stream

class Mute(Exception):
    def __str__(self):
        raise ValueError

class Fickle:
    def __init__(self, ch_names, sfreq, raises):
        self.raises, self.streams = raises, {"mine": Stream.labelled("mine", ch_names, "none", sfreq)}

    def process(self, chunk):
        if chunk.times[-1] < 7:
            return {"mine": self.streams["mine"].block(chunk.times, chunk.samples)}
        if self.raises:
            raise Mute
        return {}
"""


@pytest.mark.parametrize(("raises", "words"), [(False, "stopped giving rows"), (True, "cannot be printed")])
def test_a_stage_that_falls_silent_or_cannot_say_why_earns_nothing_at_once(tmp_path, raises, words):
    (tmp_path / "fickle.py").write_text(FICKLE)
    stage = {"stages.mine": {"use": f"{tmp_path / 'fickle.py'}:Fickle", "raises": raises}, "feedback.value": "mine/O1"}
    made = pipeline(SMALL | REWARDING | stage)
    feedback = made.join([made.process(chunk) for chunk in np.split(eeg(9), 450)])["feedback"]
    assert between(feedback, 6, 6.9)[:, 2].all() and not between(feedback, 7.1, 9)[:, 2].any()
    assert any("'mine'" in problem and words in problem for problem in made.problems)
