"""The console in a real browser."""

import re
import subprocess
import sys
from threading import Thread

import numpy as np
import pytest
from playwright.sync_api import expect

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.decoding.model import load_model
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.io.player import watching_participant
from rtbci.web.http import bind
from tests.helpers import NAMES, SMALL, wait_for
from tests.paradigms.cases import ALPHA
from tools.browser import chromium_path

pytestmark = pytest.mark.skipif(not chromium_path(), reason="needs Chromium on the PATH, or in RTBCI_CHROMIUM")
expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=alert(1)>"


def test_a_whole_protocol(rig, tmp_path, open_page):
    name = rig.name + MARKUP
    rig.send(name, labels=[*NAMES[:7], MARKUP]).samples[:, 7] = 0
    channels = {"input.channels": [*NAMES[:7], MARKUP]}  # unasked, such a name is taken for no electrode
    blocks = [
        {"kind": "baseline", "seconds": 3, "instruction": MARKUP},
        {"kind": "training", "seconds": 600, "instruction": "Grow."},
        {"kind": "rest", "seconds": 1},
    ]
    overrides = SMALL | channels | {"feedback.blocks": blocks, "feedback.repeats": 1, "output.prefix": f"{rig.name}out"}
    config = rtbci.load_config(ALPHA, overrides)
    with ServiceProcess(config, name, ["--record", str(tmp_path)]) as service:
        service.wait_until(lambda status: status.state == "running")
        participant, operator = open_page(service.port, "participant"), open_page(service.port)
        expect(operator.locator("#summary")).to_contain_text(name)
        expect(operator.locator("#problems")).to_contain_text(f"{MARKUP}: flat")
        expect(operator.locator("#block")).to_contain_text("ready")
        operator.keyboard.press("s")
        expect(participant.locator("#instruction")).to_have_text(MARKUP)
        expect(participant.locator("#instruction")).to_have_text("Grow.")
        expect(operator.locator("#block")).to_contain_text("training 1 of 1")

        operator.fill("#threshold", "-20")
        operator.keyboard.press("Enter")
        expect(participant.locator("#score")).not_to_be_empty()
        operator.fill("#marker", MARKUP)
        operator.keyboard.press("Enter")
        expect(operator.locator("#answer")).to_have_text(f"Stamped: {MARKUP}")
        operator.keyboard.press("4")
        operator.focus("#matrix")
        wait_for(lambda: operator.get_attribute("#matrix", "data-top"))
        operator.keyboard.press("ArrowDown")
        expect(operator.locator("#matrix")).to_have_attribute("aria-label", re.compile(r"Fp1 to Fp2: 0\."))
        operator.hover("#matrix", position={"x": operator.locator("#matrix").bounding_box()["width"] / 2, "y": 10})
        expect(operator.locator("#tip")).to_contain_text("to Fp1")
        operator.keyboard.press("p")
        expect(participant.locator("#instruction")).to_have_text("Paused.")
        operator.get_by_role("button", name="Resume").click()
        operator.click("#skip")
        expect(participant.locator("#instruction")).to_contain_text("Thank you")
        assert not operator.locator("img").count() and not participant.locator("img").count()

    expect(operator.locator("#headline")).to_contain_text("does not answer")
    expect(participant.locator("#instruction")).to_contain_text("connection is lost")
    texts = [text for _, text in rtbci.read(next(tmp_path.iterdir())).markers]
    assert {"rtbci:threshold=-20.0", MARKUP, "rtbci:pause", "block:rest:3", "reward", "finished"} <= set(texts)
    with ServiceProcess(config, "nobody", ["--no-record", "--port", str(service.port)]):
        expect(operator.locator("#headline")).to_contain_text("Waiting")


def test_a_calibration_trains_on_the_cues_that_were_drawn_and_no_others(rig, tmp_path, open_page):
    rig.send()
    pylsl = lsl.load()
    others = pylsl.StreamOutlet(pylsl.StreamInfo(f"{rig.name}-markers", "Markers", 1, 0, "string", rig.name))

    def say_left():
        while not rig.stop.wait(0.7):
            others.push_sample(["left"])

    Thread(target=say_left).start()
    with bind(0) as free:
        port = free.getsockname()[1]
    quick = ["decoding.window_s=0.5", "decoding.train_at_s=[0.6,1.0]", f"output.prefix={rig.name}out"]
    arguments = f"calibrate --trials 5 --trial-s 1 --no-browser --port {port} --stream {rig.name}".split()
    arguments += ["--record", tmp_path, "--out", tmp_path / "me.npz", *(f"--set={setting}" for setting in quick)]
    with subprocess.Popen([sys.executable, "-m", "rtbci", *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: "Connected" in process.stdout.readline())
            participant, operator = open_page(port, "participant"), open_page(port)
            participant.evaluate(
                """() => {
                    window.seen = [];
                    const cue = document.getElementById("cue");
                    const note = () => cue.textContent && seen.push([performance.now() / 1000, cue.textContent]);
                    new MutationObserver(note).observe(cue, { childList: true });
                }"""
            )
            operator.click("#start")
            operator.close()
            output = process.communicate(timeout=180)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and "chance" in output
    assert set(load_model(tmp_path / "me.npz").cues) == {"left", "right"}
    assert re.search(r"Ignored.*\d\d × left", output) and re.search(r"\b10 trials", output), output
    markers = rtbci.read(next(tmp_path.glob("*.xdf"))).markers
    times, cues = zip(*(marker for marker in markers if marker[1] in ("left", "right")), strict=True)
    drawn_at, drawn = zip(*participant.evaluate("seen"), strict=True)
    assert sorted(cues) == ["left"] * 5 + ["right"] * 5
    assert list(cues) == [text.split()[-1] for text in drawn]
    assert np.median(np.abs(np.diff(times) - np.diff(drawn_at))) < 0.05


def test_the_page_draws_only_recorded_scenes_and_a_watching_participant_steers(rig, tmp_path, open_page):
    prefix, task = (
        f"{rig.name}out",
        {"task.kind": "cursor", "task.trials": 4, "task.pause_s": 1, "task.autostart": True},
    )
    Thread(target=watching_participant(rig.name, prefix, rig.stop, 60).play, args=(rig.stop, True)).start()
    config = rtbci.load_config("motor-imagery", task | {"output.prefix": prefix})
    with ServiceProcess(config, rig.name, ["--record", str(tmp_path), "--model", "generic"]) as service:
        service.wait_until(lambda status: status.protocol)
        participant, heard = open_page(service.port, "participant"), []
        participant.on(
            "websocket", lambda socket: socket.on("framereceived", lambda text: heard.append((socket.url, text)))
        )
        participant.reload()
        expect(participant.locator("#instruction")).to_contain_text("Thank you", timeout=180_000)
        shown = participant.locator("#score").text_content()
    stored = read_outputs(next(tmp_path.iterdir())).blocks
    assert {url.rpartition("/view/")[2] for url, _ in heard} == {"participant", "frames"}  # which answers with a clock
    drawn = {text for url, text in heard if url.endswith("participant")} - {"null"}
    assert len(drawn) > 20 and drawn <= set(stored["scene"].values[:, 0])
    assert shown == f"{stored['events'].values[:, 0].tolist().count('trial:hit')} of 4" and shown[0] in "34"
