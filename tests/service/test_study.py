"""A whole study in a real browser, from one service."""

import io
import shutil

import mne_bids
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.cli import report
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.service.study.bids import export
from tests.helpers import eeg
from tests.paradigms.cases import ENVELOPE
from tests.service.test_recording import PATIENT
from tools.browser import chromium_path, make_video
from tools.console import StudyProcess, book

pytestmark = [
    pytest.mark.skipif(not chromium_path(), reason="needs Chromium on the PATH, or in RTBCI_CHROMIUM"),
    pytest.mark.filterwarnings("ignore:.*cut off or never closed"),
]
expect.set_options(timeout=90_000)
P01, P02 = "P01", "P02 <img src=x>"
KEY = "a"  # it gives the first participant real feedback, and the second sham


def make_protocol(page, name, display, direction):
    page.select_option("#protocol", "base")
    page.click("#edit")
    expect(page.locator("#value")).to_have_value("envelope/alpha:O1")
    page.fill("#name", name)
    page.select_option("#display", display)
    page.select_option("#direction", direction)
    for seconds in page.locator("#blocks [name=seconds]").all():
        seconds.fill("1,5")
    page.locator("#blocks [name=kind]").last.select_option("transfer")
    page.fill("#rate", "50")
    page.press("#rate", "Enter")
    expect(page.locator("#rate-error")).to_contain_text("feedback.reward_rate cannot be 50")
    page.keyboard.press("Control+a")  # the wrong field has the focus
    page.keyboard.type("0.6\n")
    expect(page.locator("#protocol")).to_have_value(name)


def test_a_blinded_study_from_its_protocols_to_its_table(rig, tmp_path, open_page):
    rig.send(samples=eeg(120))
    (folder := tmp_path / "study").joinpath("protocols").mkdir(parents=True)
    shutil.copy(ENVELOPE, folder / "protocols" / "base.toml")
    (folder / "assignment.key").write_text(KEY)
    with StudyProcess(folder, f"{rig.name}out", *(f"--set={key}={value}" for key, value in PATIENT.items())) as service:
        operator, participant = open_page(service.port), open_page(service.port, "participant")
        operator.check("#blinded")
        expect(operator.locator("#blinding")).to_have_text("blinded")
        make_protocol(operator, "up", "bar", "up")
        make_protocol(operator, "down-video", "video", "down")
        participant.set_input_files("#file", make_video(participant))
        participant.evaluate(
            """() => {
                const [scene, video] = ["scene", "video"].map((id) => document.getElementById(id));
                window.seen = new Set();
                const isDimmed = () => !video.hidden && !video.paused && video.volume < 0.9 && video.style.opacity < 1;
                setInterval(() => seen.add(isDimmed() ? "dimmed video" : scene.dataset.scene), 50);
            }"""
        )
        for who, visit, protocol in ((P01, 1, "up"), (P02, 1, "up"), (P01, 2, "down-video"), (P02, 2, "down-video")):
            book(operator, who, protocol, rig.name)
            expect(operator.locator("#who")).to_have_text(f"{who}, visit {visit} · {protocol}")
            expect(operator.locator("#blinding")).to_have_text("blinded")
            service.until(lambda status: status["protocol"]["valid"])
            operator.keyboard.press("s")
            expect(participant.locator("#instruction")).to_contain_text("Thank you")
            expect(operator.locator("#summary")).to_contain_text("saved")
            operator.get_by_role("button", name="See the summary").press("Enter")
            expect(operator.locator("#summary-title")).to_have_text(f"{who}, visit {visit}: {protocol}")
            expect(operator.locator("#outcome")).to_contain_text("ran to its end")
        assert {"bar", "cross", "dimmed video"} <= set(participant.evaluate("[...seen]"))
        participant.close()

        book(operator, P01, "up", rig.name)
        operator.click("#start")
        service.until(
            lambda status: status["protocol"]["phase"] == "running" and len(service.ask("GET", "/study")["visits"]) == 5
        )
        service.ask("POST", "/protocol/pause")
        service.until(lambda status: status["recording"]["written_mb"] and status["quality"]["hops"] > 3)
        killed_at = lsl.now()
        service.kill()
        expect(operator.locator("#headline")).to_contain_text("does not answer")
        service.start()
        expect(operator.locator("#outcome")).to_contain_text("never closed")
        operator.fill("#participant", P01)
        expect(operator.locator("#visit option")).to_have_text(["visit 4", "add to visit 3"])
        book(operator, P01, "up", rig.name, visit="3")
        operator.on("dialog", lambda dialog: dialog.accept())
        operator.click("#start")
        service.until(lambda status: status["protocol"]["phase"] != "ready")
        operator.click("#end")
        expect(operator.locator("#file")).to_contain_text("run-02")  # until then, the page is still moving

        operator.click("#report")
        with operator.expect_download(timeout=120_000) as download:
            operator.get_by_role("link", name="blocks.csv").click(timeout=120_000)
        operators_table = download.value.path().read_text("utf-8")
        assert not operator.locator("img[src=x]").count()
        operator.goto(f"{service.address}/study/report.html")
        assert operator.locator("img[src^=data]").count() == operator.locator("img").count()
        assert not operator.get_by_role("cell", name="sham", exact=True).count()
        operator.goto(f"{service.address}/docs")
        expect(operator.locator("#routes")).to_contain_text("PUT /appointment")

    blind = pd.read_csv(io.StringIO(operators_table))
    blind = blind[blind["visit"] < 3]
    assert "condition" not in blind and blind["mean"].isna().all() and blind["valid_share"].notna().all()
    report.command([folder], unblind=True)
    table = pd.read_csv(folder / "blocks.csv")
    table = table[table["visit"] < 3]
    assert table.groupby(["participant", "visit", "protocol", "condition"])["kind"].agg(" ".join).to_dict() == {
        (who, visit, protocol, condition): "baseline training transfer"
        for who, condition in ((P01, "real"), (P02, "sham"))
        for visit, protocol in ((1, "up"), (2, "down-video"))
    }
    assert table["mean"].between(3, 25).all() and set(table["feature"]) == {"envelope (alpha:O1)"}
    assert all(
        words in (folder / "report.html").read_text("utf-8") for words in ("Real − sham", "CRED-nf", "own baseline")
    )

    files = sorted(folder.glob("sub-P01/*/eeg/*.xdf"))
    assert [path.name[8:-8] for path in files[2:]] == ["ses-03_task-up_run-01", "ses-03_task-up_run-02"]
    cut = rtbci.read(files[2])
    assert killed_at - (read_outputs(files[2]).eeg_start + cut.times[-1]) < 2 and np.diff(cut.times).max() < 0.005

    assert not export(folder, tmp_path / "bids", unblind=True)
    place = mne_bids.BIDSPath("P01", "01", "up", run="01", datatype="eeg", root=tmp_path / "bids")
    raw, original = mne_bids.read_raw_bids(place, verbose="error"), rtbci.read(files[0])
    np.testing.assert_allclose(raw.get_data(units="uV").T, original.samples, atol=1e-3)
    (training,) = (note for note in raw.annotations if note["description"] == "block:training:2")
    assert raw.ch_names == original.ch_names and training["duration"] == pytest.approx(1.5, abs=0.05)
    assert pd.read_csv(tmp_path / "bids" / "participants.tsv", sep="\t")["group"].tolist() == ["real", "sham"]
