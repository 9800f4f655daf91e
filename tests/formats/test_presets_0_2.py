"""Version 0.2.0 made presets-0.2/outputs.npz from simulated EEG, by the function `outputs` below. Never redo it."""

from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.paradigms.feedback.sham import Sham
from rtbci.paradigms.task.paradigm import Task
from tests.formats.test_released_presets import assert_gives, thinned

FOLDER = Path(__file__).with_name("presets-0.2")
OLDER = FOLDER.with_name("presets-0.1")
COURSE = {"feedback.blocks": [{"kind": "baseline", "seconds": 25}, {"kind": "training", "seconds": 6}]}
COURSE["feedback.blocks"] += [{"kind": "rest", "seconds": 2}]
CONTROLS = [(3, "start"), (5, "skip"), (28, "pause"), (30, "start"), (35, "threshold=0.5"), (39, "skip"), (44, "skip")]
OPERATED = [(time, f"rtbci:{text}") for time, text in CONTROLS]
CUES = [(4.01 + 5 * n, ("left", "right", "rest")[n % 3]) for n in range(11)]
BLINDED = {"feedback.condition": "blinded", "feedback.sham_file": "baseline", "feedback.assignment_key": "a"}
QUICK = {"task.wait_s": 0.5, "task.trial_s": 2, "task.pause_s": 1, "task.trials": 8, "task.seed": 5}
CASES = {path.stem: (path.stem, {}, []) for path in sorted(FOLDER.glob("*.toml"))} | {
    "operated": ("alpha", {}, OPERATED),
    "operated link": ("link-feedback", {}, OPERATED),
    "sham": ("smr", BLINDED | {"feedback.participant": 2}, OPERATED),
    "triggers": ("alpha", {"triggers.rhythm": "alpha:O1", "rhythms.channels": ["Oz", "O1"]}, OPERATED),
    "cursor": ("motor-imagery", QUICK | {"task.kind": "cursor"}, [(22, "rtbci:pause"), (24, "rtbci:start")]),
    "bar": ("motor-imagery", {"task.kind": "bar", "task.cues": "markers", "decoding.learn_from_cues": True}, CUES),
}


def outputs(case):
    """The input has mains hum, blinks, a channel that goes flat, and lost samples."""
    (preset, overrides, markers), given = CASES[case], np.load(FOLDER / "simulated.npz")
    model = {"motor-imagery": "generic"}.get(preset) or next(OLDER.glob(f"{preset}.npz"), None)
    config = rtbci.load_config(FOLDER / f"{preset}.toml", COURSE | overrides)
    pipeline = rtbci.Pipeline(config, given["names"], 128, model)
    for time, text in markers:
        pipeline.mark(time, text)
    return pipeline.process(given["tenths_of_uv"] / 10, given["index"] / 128)


@pytest.mark.slow
def test_a_saved_published_config_still_finds_its_sources_in_each_window():
    """An ICA of one short window magnifies any change of rounding, so only its first row can be held to its numbers."""
    found, expected = thinned("pdc", outputs("published")["pdc"]), np.load(FOLDER / "outputs.npz")["published/pdc"]
    np.testing.assert_allclose(found[:, 0], expected[:, 0])
    np.testing.assert_allclose(found[0], expected[0], atol=1e-3)
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), atol=0.03)


@pytest.mark.parametrize("case", sorted(set(CASES) - {"published"}))
@pytest.mark.slow
def test_a_config_of_version_0_2_gives_its_output(case, monkeypatch):
    """But for two corrections: a trial with a bad signal is void, and a sham has limits and follows the inhibits."""
    monkeypatch.setattr(Task, "is_measuring", lambda *_: True)
    monkeypatch.setattr(Sham, "note_baseline", lambda *_: None)
    monkeypatch.setattr(Sham, "next", lambda self, step_s, inhibits: self.source.next(step_s))
    assert_gives(outputs(case), np.load(FOLDER / "outputs.npz"), case)
