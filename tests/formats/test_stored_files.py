"""What released versions wrote must keep opening. Never regenerate these files; add new ones beside them."""

import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.cli.benchmark.result import compared, read_result
from rtbci.io.files.outputs import read_outputs
from rtbci.io.files.unblinded import write_unblinded
from rtbci.offline.report.blocks import describe
from rtbci.offline.report.page import render
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.summary import summarise
from rtbci.pipeline.config import validate
from rtbci.service.study.folder import Study
from rtbci.service.study.protocols import load_protocol

VERSION_1 = Path(__file__).with_name("recording-v1.xdf")  # simulated EEG


@pytest.mark.slow
def test_a_version_1_recording_opens_whole():
    recording, stored = rtbci.read(VERSION_1), read_outputs(VERSION_1)
    assert (recording.ch_names, recording.sfreq) == (["C3", "O1"], 100)
    assert [text for _, text in recording.markers if text != "reward"] == [
        "rtbci:start",
        "block:baseline:1",
        "block:training:2",
        "finished",
    ]
    assert {"tvar", "tvar_power", "pdc", "quality", "feedback", "feedback_truth", "latency"} <= set(stored.blocks)
    config = validate(tomllib.loads(stored.about["config"]))
    np.testing.assert_allclose(rtbci.analyze(recording, config)["tvar"].values, stored.blocks["tvar"].values, atol=1e-4)
    page = render([summarise(VERSION_1, rtbci.load_config(), {})], [])
    assert "<td>2: training</td>" in page and "The protocol ran to its end" in page


def test_a_newer_recording_says_so(tmp_path):
    (tmp_path / "new.xdf").write_bytes(VERSION_1.read_bytes().replace(b"<format_version>1", b"<format_version>9"))
    with pytest.raises(rtbci.RtbciError, match="newer rtbci"):
        read_outputs(tmp_path / "new.xdf")


@pytest.mark.parametrize("folder", ["study-0.2", "study-0.3", "study-sealed"])
def test_a_stored_study_opens_and_goes_on_with_everybody_in_their_group(folder, tmp_path):
    """Each release recorded its own two visits, from simulated EEG."""
    study = Study(shutil.copytree(Path(__file__).with_name(folder), tmp_path / "study"))
    study.check()
    study.protocols.check_unchanged("short")
    for visit in study.visits.all():
        config, planned = study.plan(load_protocol(study.protocols.path("short")), visit.participant, "short", None)
        described = describe(Stored.read(study.folder / visit.path, unblind=True))
        assert planned.visit == 2 and config.feedback.is_sham == (described.condition == "sham")
        assert described.outcome == "The protocol ran to its end." and len(described.rows) == 2


def test_a_version_3_recording_opens_whole_with_what_is_sealed():
    (path,) = Path(__file__).with_name("study-sealed").glob("sub-P02/*/*/*.xdf")
    stored = read_outputs(path)
    assert (stored.about["format_version"], stored.about["condition"]) == ("3", "sham") and not stored.damage
    assert len(stored.blocks["feedback_truth"].times) == 412 and "reward" in stored.blocks["events"].values
    course = ["rtbci:start", "block:baseline:1", "block:training:2", "finished"]
    assert [text for _, text in rtbci.read(path).markers] == course


@pytest.mark.parametrize("folder", ["study-0.2", "study-0.3"])
def test_an_earlier_blinded_recording_gives_its_feedback_only_once_it_is_unblinded(folder, tmp_path):
    path = next(Path(__file__).with_name(folder).glob("sub-P01/*/*/*.xdf"))
    with pytest.raises(rtbci.RtbciError, match="no EEG stream with samples"):
        rtbci.read(path, stream="feedback_truth", unit="uV")
    write_unblinded(path, copy := tmp_path / "open.xdf")
    with warnings.catch_warnings(action="ignore"):  # it is no EEG
        opened = rtbci.read(copy, stream="feedback_truth", unit="uV")
    assert len(opened.times) == len(read_outputs(path).blocks["feedback_truth"].times)


@pytest.mark.parametrize(("version", "device"), [(1, None), (2, "CPU")])
def test_a_stored_benchmark_opens_and_can_be_compared(version, device):
    """Each is of a few seconds of simulated EEG."""
    result, newest = (read_result(Path(__file__).with_name(f"benchmark-v{number}.json")) for number in (version, 2))
    assert (result.format_version, result.device, result.n_channels) == (version, device, 2)
    assert result.latency_ms["pdc"].n == len(result.raw["pdc"].time_s) > 0
    assert "pdc, p50" in [row[0] for row in compared(result, newest)]
