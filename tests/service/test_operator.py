"""What an operator meets in a real browser, when things go well and when they do not."""

import json
import os
import re
import shutil
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.io import recorder
from rtbci.service.study.bids import export
from rtbci.signal.channels.columns import Channel
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from rtbci.web import http
from tests.helpers import NAMES, eeg, wait_for
from tests.service.test_opener import COURSE, open_study
from tests.service.test_recording import Disk
from tools.browser import FIREFOX, firefox
from tools.console import book, cut_or_overlapping

expect.set_options(timeout=60_000)
AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
THREE_BLOCKS = {"feedback.blocks": [{"kind": "baseline", "seconds": 2}, *[{"kind": "training", "seconds": 600}] * 2]}


@pytest.fixture
def console(rig, tmp_path, open_page):
    """Serves a study, and opens its start page. `page.asked` has the questions, and `page.agrees` answers them."""
    with ExitStack() as stack:

        def opened(overrides=None):
            rig.client, listener = open_study(rig, tmp_path / "study", overrides), http.bind(0)
            stack.enter_context(http.serving(rig.service, listener, manager=rig.opener))
            page = open_page(port := listener.getsockname()[1])
            page.asked, page.agrees, page.other = [], True, lambda path: open_page(port, path)
            page.on(
                "dialog", lambda one: (page.asked.append(one.message), one.accept() if page.agrees else one.dismiss())
            )
            expect(page.locator("#protocol")).to_have_value("own")
            return page

        yield opened


def train(rig, page, who="P01"):
    book(page, who, "own", rig.name)
    expect(page.locator("#start")).to_be_enabled()
    page.keyboard.press("s")
    expect(page.locator("#headline")).to_contain_text("Going well: training")


def test_both_pages_tell_of_trouble_and_of_its_end(rig, console):
    sender = rig.send()
    operator = console(COURSE)
    participant, healthy = operator.other("participant"), sender.samples
    train(rig, operator)
    place = operator.locator("#pause").bounding_box()
    sender.samples = healthy * (np.array(NAMES) != "O1")
    expect(operator.locator("#headline")).to_have_text("No reward: O1 is flat.")
    expect(participant.locator("#instruction")).to_contain_text("A sensor")
    sender.samples, sender.is_holding = healthy, True
    expect(operator.locator("#headline")).to_contain_text("No signal")
    expect(participant.locator("#instruction")).to_contain_text("signal has stopped")
    operator.click("#skip")
    expect(operator.locator("#answer")).to_contain_text("No samples are coming in")
    assert "stale" in operator.get_attribute("body", "class") and operator.locator("#pause").bounding_box() == place
    sender.is_holding = False
    expect(operator.locator("#headline")).to_contain_text("Going well")
    expect(operator.locator("#answer")).to_be_empty()
    expect(participant.locator("#instruction")).not_to_have_class("notice")


def test_the_electrode_check_grades_each_and_start_asks(rig, console):
    samples, hum = eeg(20) / 4, np.sin(2 * np.pi * 50 * np.arange(5000) / 250)
    samples[:, 2] += 60 * hum
    samples[:, 4] *= 5
    samples[:, 6] = 0
    rig.send(samples=samples)
    page = console(COURSE)
    book(page, "P01", "own", rig.name)
    for name, words in (("O1", "bad.*Flat"), ("C3", "bad.*Mains hum"), ("C4", "fair.*Noisy"), ("Pz", "good")):
        expect(page.locator("#electrodes tr", has_text=name)).to_contain_text(re.compile(words))
    page.agrees = False
    page.click("#start")
    assert "bad: O1" in page.asked[0] and rig.status.protocol.phase == "ready"


def test_a_cap_that_is_noisy_all_over_is_not_going_well(rig, console):
    rig.send(samples=10 * eeg(20))
    page = console(COURSE)
    book(page, "P01", "own", rig.name)
    expect(page.locator("#electrodes tr", has_text="O1")).to_contain_text("bad")
    page.click("#start")
    rig.until(lambda status: status.protocol.kind == "training")
    expect(page.locator("#headline")).to_contain_text(re.compile("O1.* is poor"))
    page.click("#end")
    expect(page.locator("#outcome")).to_contain_text("stopped in block")
    expect(page.locator("#outcome")).not_to_contain_text("no person")


def test_the_controls_do_what_they_say(rig, console):
    rig.send()
    page = console(THREE_BLOCKS)
    train(rig, page)
    page.fill("#threshold", "17")
    page.keyboard.press("Enter")
    rig.until(lambda status: status.protocol.threshold == 17)
    page.click("#adaptive")
    expect(page.locator("#threshold")).not_to_have_value(re.compile(r"17(\.0)?$"))
    page.dblclick("#skip")
    expect(page.locator("#headline")).to_contain_text("training 2 of 2")
    page.fill("#marker", "sneeze")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_have_text("Stamped: sneeze")
    page.keyboard.press("p")
    expect(page.locator("#headline")).to_have_text("Paused.")
    page.agrees = False
    wait_for(lambda: page.keyboard.press("n") or page.asked)
    assert "last block" in page.asked[0] and rig.status.protocol.phase == "paused"
    page.agrees = True
    page.keyboard.press("n")
    expect(page.locator("#headline")).to_have_text("Finished.")
    page.fill("#marker", "late")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("Not stamped")


def test_a_run_that_never_started_counts_for_nothing_and_a_near_miss_is_questioned(rig, console):
    rig.send()
    page = console(COURSE)
    book(page, "mistake", "own", rig.name)
    page.click("#end")
    expect(page.locator("#no-visits")).to_be_visible()
    page.check("#blinded")
    expect(page.locator("#blinding")).to_have_text("blinded")
    page.other("participant")
    train(rig, page, "P04")
    page.click("#end")
    expect(page.locator("#blinded")).to_be_disabled()
    page.agrees = False
    page.fill("#participant", "P4")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_have_text("Type P04, if you mean them.")
    assert [(one.participant, one.enrolled) for one in rig.opener.study.visits.all()] == [("P04", 1)]


def test_blinded_training_calls_no_electrode_good_as_it_hides_their_grades(rig, console):
    rig.send()
    page = console(COURSE)
    page.check("#blinded")
    expect(page.locator("#blinding")).to_have_text("blinded")
    page.other("participant")
    train(rig, page)
    page.click("#tab-electrodes")
    expect(page.locator("#bad")).to_have_text("8 usable, 0 bad")
    page.click("#pause")
    expect(page.locator("#bad")).to_contain_text("fair")


def test_a_full_disk_keeps_the_run_open_until_it_is_saved_elsewhere(rig, console, tmp_path, monkeypatch):
    rig.send()
    page, spares = console(COURSE), []
    monkeypatch.setattr(recorder, "spare_folders", lambda: spares)
    train(rig, page)
    writer = rig.service.run.recording.recorder
    writer._file = disk = Disk(writer._file)
    disk.is_full = True
    disk.moving.set()
    rig.client.post("/markers", json={"text": "after the disk filled"})
    expect(page.locator("#headline")).to_contain_text("not reaching the disk")
    assert rig.client.delete("/appointment").status_code == 409 and rig.service.run
    spares.append(tmp_path)
    page.click("#end")
    expect(page.locator("#losses")).to_contain_text("so the whole recording is")
    rescued = rtbci.read(next(tmp_path.glob("rtbci-rescued-*/*.xdf")))
    assert "after the disk filled" in dict(map(reversed, rescued.markers)) and np.diff(rescued.times).max() < 0.005


def test_a_service_that_hangs_is_a_lost_connection(rig, console):
    rig.send()
    page, is_hung = console(COURSE), []
    participant = page.other("docs")
    participant.add_init_script("navigator.wakeLock.request = async (kind) => { window.lock = kind; }")

    def relay(socket):
        socket.connect_to_server().on_message(lambda text: is_hung or socket.send(text))

    participant.route_web_socket("**/view/participant", relay)
    participant.goto(f"{page.url}participant")
    train(rig, page)
    is_hung.append(True)
    expect(participant.locator("#instruction")).to_contain_text("connection is lost")
    assert participant.evaluate("lock") == "screen"


def test_a_calibration_that_was_ended_early_can_be_trained_and_keeps_its_verdict(rig, console):
    rig.send(labels=CAP, sfreq=SFREQ, samples=simulate_person(60)[0])
    page = console({"decoding.window_s": 0.5, "decoding.train_at_s": [0.6, 1.0]})
    page.select_option("#model", "/calibrate")
    expect(page.locator("#protocol")).to_have_value("motor-imagery")
    page.fill("#classes", "Left, Right")
    page.fill("#trials", "8")
    page.fill("#trial-s", "1")
    book(page, "P01", "motor-imagery", rig.name)
    page.click("#start")
    page.other("participant")
    expect(page.locator("#headline")).to_contain_text("trial 15 of 16", timeout=180_000)
    page.click("#end")
    expect(page.locator("#outcome")).to_contain_text("ended early")
    page.click("#train")
    expect(page.locator("#outcome")).to_contain_text(re.compile(r"% right\. .*chance"), timeout=180_000)
    expect(page.locator("#answer")).to_be_empty()
    expect(own := page.locator("#model option", has_text="% right")).to_have_count(1)

    page.select_option("#model", model := own.get_attribute("value"))
    page.select_option("#task", "cursor")
    page.select_option("#protocol", "kalman-tvar")
    expect(page.locator("#task")).to_have_value("cursor")
    page.check("#from-markers")
    book(page, "P02", "motor-imagery", rig.name)
    expect(page.locator("#problems")).to_contain_text("The decoder is P01's")
    page.click("#start")
    expect(page.locator("#problems")).to_contain_text("waits for a cue from the marker stream")
    assert set(rig.status.decoder.evidence) == {"left", "right"} and rig.status.decoder.threshold
    page.click("#end")
    expect(page.locator("#outcome")).to_contain_text(f"Decoder: {model}")
    assert rig.client.post("/study/report").status_code == 204
    assert (
        "% right" in rig.client.get("/study/report.html").text and "P02,1,1" in rig.client.get("/study/scores.csv").text
    )


def test_a_task_waits_for_the_participants_screen_and_its_summary_says_so(rig, console):
    rig.send(labels=CAP, sfreq=SFREQ, samples=simulate_person(30)[0])
    page = console({"task.pause_s": 0.5})
    book(page, "P01", "motor-imagery", rig.name, model="generic", task="cursor")
    page.click("#start")
    expect(page.locator("#headline")).to_contain_text("No participant's screen")
    hops = rig.until(lambda status: status.decoder.ready).quality.hops
    rig.until(lambda status: status.quality.hops > hops + 8)
    page.click("#end")
    expect(page.locator("#outcome")).to_contain_text(
        re.compile("0 of 0 hit.*wait for the participant's screen.*ended early")
    )


def test_links_keep_their_scale_and_their_band(rig, console):
    rig.send(labels=CAP, sfreq=SFREQ, samples=simulate_person(30)[0])
    page = console()
    book(page, "P01", "default", rig.name)
    page.select_option("#band", "theta")
    page.reload()
    expect(page.locator("#band")).to_have_value("theta")
    held = """async () => {
        const links = new (await import("/console/held.js")).HeldLinks();
        const frame = (time, top) => ({ nodes: ["a", "b"], matrix: btoa("\\0\\x7f\\0\\0"), top, time, is_valid: true });
        links.add(frame(0, 0.75), 0);
        links.add(frame(1, 0.006), 0);
        const weak = links.means[1] / links.top;
        links.add(frame(2, 0.594), 10);
        return [weak, links.means[1]];
    }"""
    assert page.evaluate(held) == [pytest.approx(0.007, abs=0.002), pytest.approx(0.3)]


def test_the_form_marks_the_row_that_is_wrong(console):
    page = console()
    page.click("#edit")
    page.locator("#bands [name=name]").nth(1).fill("alpha")
    page.keyboard.press("Enter")
    expect(page.locator("#bands-error")).to_contain_text("row 2 is taken")
    expect(page.locator("#bands [name=name]").nth(1)).to_be_focused()


def test_a_board_from_the_start_page_and_only_known_ones_by_request(rig, console):
    page = console()
    for board in ({"name": "../x"}, {"name": "cyton", "serial_port": "/dev/null"}, {"name": "cyton-wifi"}):
        assert (
            rig.client.put("/appointment", json={"participant": "P", "protocol": "own", "board": board}).status_code
            == 422
        )
    page.select_option("#stream", "/board")
    page.select_option("#board", "synthetic")
    page.click("#naming summary")
    page.locator("#places").get_by_role("button", name="O1", exact=True).click()
    page.reload()
    page.select_option("#stream", "/board")
    expect(page.locator("#named")).to_contain_text(re.compile("^O1, "))
    book(page, "P01", "own", "/board")
    assert rig.service.run.pipeline.ch_names[0] == "O1"
    wait_for(lambda: np.std(rig.client.get("/view/operator").json().get("eeg") or [0]) > 1)


def serious_findings(page):
    page.evaluate(AXE.read_text("utf-8"))
    found = [one for one in page.evaluate("axe.run()")["violations"] if one["impact"] in ("serious", "critical")]
    return [(one["id"], node["target"]) for one in found for node in one["nodes"]]


def tab_to(page, name):
    for _ in range(60):
        if page.evaluate("document.activeElement.id") == name:
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the keyboard does not reach {name}")


@pytest.mark.skipif(not AXE.exists(), reason="needs `npm install`")
def test_a_visit_by_keyboard_alone_on_pages_that_axe_passes_and_that_fit_a_small_screen(console):
    page = console(COURSE)
    page.set_viewport_size({"width": 1366, "height": 650})
    for path in ("form", "docs", "participant", "manual/guides/console.md"):
        other = page.other(path)
        assert not serious_findings(other), path
        other.close()
    page.keyboard.type("P01")
    tab_to(page, "stream")
    page.keyboard.type("a sim")
    tab_to(page, "open")
    assert not serious_findings(page)
    page.keyboard.press("Enter")
    expect(page.locator("#start")).to_be_enabled(timeout=120_000)
    page.keyboard.press("s")
    expect(page.locator("#headline")).to_contain_text("training")
    for number, view in enumerate(("electrodes", "run", "signals", "links", "average", "timing"), 1):
        page.keyboard.press(str(number))
        expect(page.locator("#views")).to_have_attribute("data-view", view)
        assert not serious_findings(page) and not cut_or_overlapping(page), view
        assert f'id="{view}"' in page.request.get(page.url + page.get_attribute("#help", "href")[1:]).text()
    tab_to(page, "end")
    page.keyboard.press("Enter")
    expect(page.locator("#outcome")).to_contain_text("training")
    assert not serious_findings(page)


@pytest.mark.skipif(not FIREFOX, reason="needs Firefox on the PATH")
def test_a_visit_in_firefox(rig, tmp_path):
    rig.send()
    open_study(rig, tmp_path, COURSE)
    with http.serving(rig.service, listener := http.bind(0), manager=rig.opener), firefox() as open_window:
        operator, participant = (open_window(f"{http.address_of(listener)}/{path}") for path in ("", "participant"))

        def says(page, name, words):
            wait_for(lambda: words in (page(f"document.getElementById('{name}').textContent") or ""))

        says(operator, "stream", rig.name)
        operator("participant.value = 'P01'; document.getElementById('open').click()")
        says(operator, "headline", "Ready")
        operator("addEventListener('error', () => { window.failed = true; }); start.click()")
        says(operator, "headline", "Going well: training")

        wait_for(lambda: participant("scene.dataset.scene == 'circle' && Number(score.textContent) > 0"))
        for view in ("electrodes", "signals", "links", "average", "timing", "run"):
            operator(f"document.getElementById('tab-{view}').click(); new Promise((done) => setTimeout(done, 500))")
        assert operator("!window.failed && feedback.getContext('2d').getImageData(0, 0, 600, 200).data.some(Boolean)")
        operator("window.confirm = () => true; end.click()")
        says(operator, "outcome", "training")


def test_an_export_tells_the_truth_and_passes_the_bids_validator(rig, tmp_path):
    samples = eeg(20, 10)
    samples[:, 2] = 0
    rig.send(labels=[*NAMES, Channel("ECG", "ECG", "microvolts"), "X9"], samples=samples)
    client = open_study(
        rig, tmp_path / "study", COURSE | {"feedback.autostart": True, "input.channels": [*NAMES, "X9"]}
    )
    client.put("/appointment", json={"participant": "P01", "protocol": "own"})
    hops = rig.until(lambda status: status.protocol and status.protocol.kind == "training").quality.hops
    for text in ("finished", '"quoted', "half \ud800"):
        assert client.post(
            "/markers", content=json.dumps({"text": text}), headers={"content-type": "application/json"}
        ).is_success
    rig.until(lambda status: status.quality.hops > hops + 8)
    client.delete("/appointment")
    root = tmp_path / "bids"
    assert not export(tmp_path / "study", root)

    folder = root / "sub-P01" / "ses-01" / "eeg"
    channels, events = (pd.read_csv(next(folder.glob(f"*{name}.tsv")), sep="\t") for name in ("channels", "events"))
    assert channels.set_index("name").loc[["C3", "ECG", "X9"], ["type", "status"]].values.tolist() == [
        ["EEG", "bad"],
        ["ECG", "good"],
        ["EEG", "good"],
    ]
    assert events.set_index("trial_type").loc["block:training:2", "duration"] > 1.5
    assert json.loads(next(folder.glob("*_eeg.json")).read_text())["Manufacturer"] == "n/a" and not [
        *folder.glob("*electrodes*")
    ]
    assert len(rtbci.read(next(folder.glob("*.vhdr"))).markers) == len(events)
    if not (validator := shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))):
        pytest.skip("needs bids-validator-deno")
    checked = subprocess.run(
        [validator, root], capture_output=True, text=True, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    )
    assert checked.returncode == 0 and "Summary" in checked.stdout, checked.stdout + checked.stderr
