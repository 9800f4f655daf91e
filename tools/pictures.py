"""Screenshots of every screen, on replayed real EEG: python -m tools.pictures [FOLDER]

It redraws the manual's pictures in docs/images. With FOLDER, every screen goes there instead, at two sizes.
"""

import sys
import uuid
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

from playwright.sync_api import expect

import rtbci
from rtbci.io import lsl
from rtbci.io.player import Player
from rtbci.offline.train import train
from tools.browser import chromium, make_video
from tools.common import data_folder
from tools.console import StudyProcess, book

SIZES = (1366, 768), (1920, 1080)
IN_THE_MANUAL = "start", "form", "console", "cursor"
PERSON = "S007"


class Camera:
    def __init__(self, folder):
        self._folder, self.takes_all = folder, bool(folder)

    def shoot(self, page, name, is_whole=False):
        for width, height in SIZES if self._folder else SIZES[: name in IN_THE_MANUAL]:
            if page.viewport_size["width"] != width:
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_timeout(450)
            own = Path(__file__).parents[1] / "docs" / "images" / f"{name}.png"
            page.screenshot(path=self._folder / f"{name}-{width}.png" if self._folder else own, full_page=is_whole)
        page.set_viewport_size(dict(zip(("width", "height"), SIZES[0], strict=True)))


@contextmanager
def amplifier(name, run):
    done = Event()
    playing = Thread(target=Player(name, rtbci.read(run), chunk_s=0.02).play, args=(done, True))
    playing.start()
    try:
        yield
    finally:
        done.set()
        playing.join()


def protocol(service, name, display, baseline_s, training_s=600):
    base = service.ask("GET", "/study/protocols/alpha")
    blocks = [
        {"kind": "baseline", "seconds": baseline_s, "instruction": "Sit still, with your eyes open."},
        {"kind": "training", "seconds": training_s, "instruction": f"Stay relaxed, and follow the {display}."},
        {"kind": "transfer", "seconds": 5, "instruction": "Do the same again, without feedback."},
    ]
    own = {"feedback.blocks": blocks, "feedback.repeats": 2, "feedback.display": display, "clean.enabled": True}
    service.ask("PUT", f"/study/protocols/{name}", {"fields": base | own})


def end(operator):
    operator.click("#end")
    expect(operator.locator("#plan")).to_be_visible()


def neurofeedback(service, operator, participant, stream, camera):
    protocol(service, "alpha-short", "circle", 25, 15)
    book(operator, "P01", "alpha-short", stream)
    camera.shoot(participant, "ready")
    operator.keyboard.press("s")
    service.until(lambda status: 0 < status["protocol"]["seconds_left"] < 10)
    camera.shoot(operator, "baseline")
    service.until(lambda status: status["protocol"]["score"] > 1)
    camera.shoot(participant, "circle")
    service.until(lambda status: status["protocol"]["number"] == 3)
    camera.shoot(operator, "console")
    service.until(lambda status: status["protocol"]["kind"] == "transfer")
    camera.shoot(participant, "transfer")
    service.until(lambda status: status["recording"]["closed"])
    camera.shoot(operator, "finished")
    end(operator)
    expect(operator.locator("#blocks")).to_contain_text("training")
    operator.fill("#participant", "P02")
    camera.shoot(operator, "start")
    operator.click("#edit")
    expect(operator.locator("#value")).not_to_be_empty()
    operator.fill("#name", "alpha-long")
    camera.shoot(operator, "form")
    operator.fill("#rate", "50")
    operator.fill("#repeats", "many")
    operator.click("#save")
    expect(operator.locator("#rate-error")).to_be_visible()
    camera.shoot(operator, "form-errors")
    operator.goto(f"{service.address}/docs")
    expect(operator.locator("#routes")).to_contain_text("/status")
    camera.shoot(operator, "routes")
    operator.goto(service.address)


def blinded(service, operator, participant, stream, camera):
    operator.check("#blinded")
    for name, display in (("P01", "bar"), ("P02", "tone"), ("P03", "video")):
        protocol(service, display, display, 6)
        book(operator, name, display, stream)
        if display == "video":
            participant.set_input_files("#file", make_video(participant))
        operator.keyboard.press("s")
        service.until(lambda status: status["protocol"]["score"] > 1)
        camera.shoot(participant, display)
        if display == "bar":
            camera.shoot(operator, "blinded")
        end(operator)
    operator.click("#report")
    expect(operator.locator("#reports")).to_be_visible()
    camera.shoot(operator, "start-blinded")
    operator.goto(f"{service.address}/study/report.html")
    camera.shoot(operator, "report", is_whole=True)


def decoding(service, operator, participant, stream, camera):
    for task in ("cursor", "bar") if camera.takes_all else ("cursor",):
        service.ask("DELETE", "/appointment")
        request = {"participant": "P02", "protocol": "motor-imagery", "model": "P02", "stream": stream}
        service.ask("PUT", "/appointment", request | {"task": task, "cues": "markers"})
        service.until(lambda status: status["protocol"] and status["protocol"]["valid"])
        service.ask("POST", "/protocol/start")
        service.until(lambda status, task=task: status["protocol"]["number"] > 2 * (task == "cursor"))
        service.until(lambda status: status["protocol"]["task"]["is_moving"])
        camera.shoot(participant, "cursor" if task == "cursor" else "cued-bar")
        camera.shoot(operator, f"operator-{task}")
    service.ask("DELETE", "/appointment")
    service.ask("PUT", "/appointment", request)
    expect(participant.locator("#scene")).to_have_attribute("data-scene", "classes")
    service.until(lambda status: "probabilities" in status["latency_ms"])
    camera.shoot(participant, "decoder")


def calibration(service, operator, participant, stream, camera):
    service.ask("DELETE", "/appointment")
    operator.select_option("#model", "/calibrate")
    operator.fill("#trials", "5")
    camera.shoot(operator, "start-calibration")
    book(operator, "P03", "motor-imagery", stream)
    operator.keyboard.press("s")
    service.until(lambda status: status["protocol"]["number"] > 3)
    camera.shoot(participant, "cue")
    camera.shoot(operator, "operator-calibration")
    service.until(lambda status: status["recording"]["closed"], 400)
    end(operator)
    expect(operator.locator("#verdict")).to_contain_text("chance")
    camera.shoot(operator, "calibration-result")


def main(out=None, *only):
    lsl.load()
    expect.set_options(timeout=180_000)
    camera, runs, stream = Camera(out and Path(out)), data_folder() / "eegmmidb", f"amp-{uuid.uuid4().hex[:4]}"
    studies = [(neurofeedback, decoding, calibration), (blinded,)] if out else [(neurofeedback, decoding)]
    with TemporaryDirectory() as temporary, amplifier(stream, runs / f"{PERSON}R12.edf"), chromium() as browser:
        for name, scenes in zip(("alpha-study", "trial"), studies, strict=False):
            scenes = [scene for scene in scenes if not only or scene.__name__ in only]
            (folder := Path(temporary, name)).joinpath("models").mkdir(parents=True)
            if decoding in scenes:
                cued = [runs / f"{PERSON}R{run}.edf" for run in ("04", "08")]
                train(cued, "motor-imagery", "T1=left,T2=right").save(folder / "models" / "P02.npz")
            with StudyProcess(folder, f"out-{stream}") as service, browser.new_page() as operator:
                operator.on("dialog", lambda dialog: dialog.accept())
                with browser.new_page() as participant:
                    for page, path in ((operator, ""), (participant, "participant")):
                        page.on("pageerror", lambda error: print(error, file=sys.stderr))
                        page.goto(f"{service.address}/{path}")
                    for scene in scenes:
                        scene(service, operator, participant, stream, camera)


if __name__ == "__main__":
    main(*sys.argv[1:])
