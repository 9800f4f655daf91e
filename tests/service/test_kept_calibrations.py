"""A calibration becomes a model, however its run is ended."""

import signal
import sys
from threading import Thread
from urllib.request import Request, urlopen

import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.decoding.model import load_model
from rtbci.decoding.p300.model import load_response
from rtbci.io.player import Player
from rtbci.offline.speller import train_speller
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.decoding.evoked.test_speller import CONFIG, spelt
from tests.service.test_operator import console  # noqa: F401
from tools.console import book


def test_the_summary_button_keeps_an_imagery_calibration(rig, console):  # noqa: F811
    rig.send(labels=CAP, sfreq=SFREQ, samples=simulate_person(60)[0])
    page = console({"decoding.window_s": 0.5, "decoding.train_at_s": [0.6, 1.0]})
    page.select_option("#model", "/calibrate")
    page.fill("#trials", "5")
    page.fill("#trial-s", "1")
    book(page, "P01", "motor-imagery", rig.name)
    page.click("#start")
    page.other("participant")
    page.get_by_role("button", name="See the summary").click(timeout=180_000)
    expect(page.locator("#verdict")).to_contain_text("It is among the decoders", timeout=180_000)
    (model,) = rig.opener.study.folder.glob("models/*.npz")
    assert load_model(model).header.class_names == ["left", "right"]


def test_the_start_page_offers_each_person_their_own_speller(rig, console):  # noqa: F811
    page = console()
    study = rig.opener.study
    study.visits.add(visit := study.visits.plan("P01", "speller", False))
    study.model_for(visit).parent.mkdir()
    train_speller([spelt("B")], CONFIG)[0].save(study.model_for(visit))
    expect(page.locator("#model option")).to_have_count(4)
    page.select_option("#protocol", "speller")
    page.fill("#participant", "P01")
    expect(page.locator("#model")).to_have_value(study.model_for(visit).stem)
    page.fill("#participant", "P02")
    expect(page.locator("#model")).to_have_value("")
    page.select_option("#model", "")
    page.fill("#participant", "P01")
    expect(page.locator("#model")).to_have_value("")


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_keeps_what_a_speller_from_the_command_line_has_learnt(rig, tmp_path):
    player = Player(rig.name, spelt("B R A"))
    config = rtbci.load_config("speller", {"speller.flashes": "markers", "output.prefix": f"{rig.name}out"})
    with ServiceProcess(config, rig.name, ["--record", str(tmp_path)]) as service:
        service.wait_until(lambda status: status.input.marker_streams)
        Thread(target=player.play, args=(rig.stop,), daemon=True).start()
        urlopen(Request(f"http://127.0.0.1:{service.port}/protocol/start", method="POST")).close()
        service.wait_until(lambda status: status.decoder.trials_learnt)
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(60) == 0
    (model,) = tmp_path.glob("models/*.npz")
    assert load_response(model).response.n_epochs
