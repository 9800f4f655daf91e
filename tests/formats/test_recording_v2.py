"""Never regenerate the file. Its sender was simulated: int16 counts, Unix time, and markers of two columns."""

import tomllib
from pathlib import Path

import numpy as np

import rtbci
from rtbci.io.files.outputs import read_outputs
from rtbci.pipeline.config import validate
from tests.helpers import eeg

VERSION_2 = Path(__file__).with_name("recording-v2.xdf")


def test_a_version_2_recording_opens_whole():
    recording, stored = rtbci.read(VERSION_2), read_outputs(VERSION_2)
    assert (stored.about["format_version"], recording.ch_names, recording.sfreq) == ("2", ["C3", "O1"], 100)
    np.testing.assert_allclose(recording.samples, eeg(3, 2, 100), atol=0.051)
    assert [(round(100 * at), text) for at, text in recording.markers] == [(100, "cue left"), (200, "cue right")]
    assert stored.blocks["marker_columns"].values.tolist() == [["cue", "left"], ["cue", "right"]]
    assert stored.blocks["clock_offset"].values[0, 0] < -1e9 and stored.blocks["pdc"].valid.any()
    config = validate(tomllib.loads(stored.about["config"]))
    np.testing.assert_allclose(rtbci.analyze(recording, config)["tvar"].values, stored.blocks["tvar"].values, atol=1e-4)
