"""Runs that count for nothing in a study: simulated, replayed, or only a check of the electrodes."""

import io
import shutil
from threading import Thread

import pandas as pd
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.io.files import Recording
from rtbci.io.player import Player
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import study_report
from rtbci.service.study.bids import export
from rtbci.service.study.folder import Study
from tests.helpers import NAMES, eeg, wait_for
from tests.service.test_opener import open_study
from tests.service.test_operator import console  # noqa: F401
from tools.console import book

SHORT = {
    "feedback.blocks": [{"kind": "baseline", "seconds": 2}, {"kind": "training", "seconds": 1}],
    "feedback.autostart": True,
    "feedback.scale": "first",
}


def attend(rig, client, **asked):
    """The appointment as it was at the end, and its recording."""
    assert client.put("/appointment", json={"participant": "P01", "protocol": "own", **asked}).status_code == 200
    appointment = rig.until(lambda status: status.recording and status.recording.closed).appointment
    client.delete("/appointment")
    return appointment, Stored.read(rig.opener.study.folder / appointment.recording)


def test_practice_takes_no_place_no_visit_no_scale_and_no_row(rig, tmp_path):
    rig.send()
    played = Recording.regular(5 * eeg(10), NAMES, 250)
    played.to_mne().save(tmp_path / "played_raw.fif", verbose="error")
    Thread(target=Player(f"{rig.name}-replay", played).play, args=(rig.stop, True), daemon=True).start()
    client = open_study(rig, folder := tmp_path / "study", SHORT)
    client.put("/study/blinding", json={"blinded": True})
    client.put("/study/replay?name=played_raw.fif", content=(tmp_path / "played_raw.fif").read_bytes())

    keys = set()
    for source in ({"is_simulated": True}, {"replay": "played_raw.fif"}, {"stream": f"{rig.name}-replay"}):
        appointment, file = attend(rig, client, **source)
        assert appointment.practice and appointment.blinded and file.is_replayed
        keys.add(file.config.feedback.assignment_key)
    listed = client.get("/study").json()
    assert listed["visits"] == [] and [run["is_practice"] for run in listed["runs"]] == [True] * 3
    assert not rig.opener.study.protocols.is_used("own") and not (folder / "seal.json").exists()
    assert "ran to its end" in client.get("/study/visits/2").json()["outcome"]
    assert pd.read_csv(io.StringIO(study_report(folder).table)).empty

    appointment, file = attend(rig, client)
    feedback = file.config.feedback
    assert (appointment.practice, appointment.visit, feedback.participant, feedback.scale) == (False, 1, 1, "baseline")
    assert feedback.assignment_key not in keys
    attend(rig, client, participant="T1", is_simulated=True)
    assert rig.opener.study.plan(rig.opener.given.config, "P02", "own", None)[1].enrolled == 2

    table = pd.read_csv(io.StringIO(study_report(folder, unblind=True).table))
    assert set(table["file"]) == {"sub-P01_ses-01_task-own_run-01_eeg.xdf"}
    assert not export(folder, tmp_path / "bids") and len(list((tmp_path / "bids").rglob("*.vhdr"))) == 1
    practice = study_report(folder / "practice", unblind=True)
    assert pd.read_csv(io.StringIO(practice.table))["file"].nunique() == 4 and "<h2>Groups</h2>" not in practice.page


def test_watching_links_is_a_visit_only_once_it_is_started(rig, console):  # noqa: F811
    rig.send()
    page = console()
    study = rig.opener.study
    book(page, "P01", "default", rig.name)
    expect(page.locator("#headline")).to_contain_text("press Start")
    page.click("#end")
    expect(page.locator("#open")).to_be_visible()
    assert not study.visits.all() and len(list(study.folder.glob("unstarted/*.xdf"))) == 1

    book(page, "P01", "default", rig.name)
    expect(page.locator("#who")).to_contain_text("visit 1")
    page.click("#start")
    expect(page.locator("#headline")).to_contain_text("Going well")
    expect(page.locator("#start")).to_be_disabled()
    page.click("#end")
    expect(page.locator("#summary-title")).to_have_text("P01, visit 1: default")


@pytest.mark.filterwarnings("ignore:.*cut off or never closed")
def test_a_marker_starts_a_visit_and_a_check_that_is_cut_off_is_none(rig, tmp_path):
    rig.send()
    client = open_study(rig, tmp_path / "study")
    client.put("/appointment", json={"participant": "P01", "protocol": "default", "wait_for_start": True})
    rig.until(lambda status: status.recording and status.quality.hops > 2)
    crashed = Study(shutil.copytree(tmp_path / "study", tmp_path / "crashed"))
    assert crashed.plan(rtbci.load_config(), "P01", "default", None)[1].visit == 1

    client.post("/markers", json={"text": "eyes closed"})
    assert wait_for(rig.opener.study.visits.all)[0].visit == 1
