"""Every job, running well and in trouble, at two sizes: `python -m tools.screens FOLDER [JOB...]`.

It prints how long each page took to tell of the trouble, and renews those of the manual's pictures that it took.
"""

import shutil
import sys
import time
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
from playwright.sync_api import expect

from rtbci.io import lsl
from rtbci.simulate.head import Head, unconnected_brain
from tools.browser import chromium
from tools.console import StudyProcess, cut_or_overlapping
from tools.decoding.recordings import recording
from tools.replay.sender import Sender

SIZES = {"small": (1366, 650), "large": (1920, 1080)}
_32 = "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
SHORT = '[{kind="baseline", seconds=4}, {kind="training", seconds=600, instruction="Let the circle grow."}]'
# The number of channels, the request, and the views that are shown besides the run's.
JOBS = {
    "alpha": (32, {"protocol": "alpha"}, ["signals", "average", "timing"]),
    "alpha-4": (4, {"protocol": "alpha"}, []),
    "alpha-128": (128, {"protocol": "alpha"}, []),
    "scp": (32, {"protocol": "scp"}, []),
    "gaze": (4, {"protocol": "ssvep", "task": "test"}, []),
    "speller": (32, {"protocol": "speller", "task": "copy"}, []),
    "questions": (32, {"protocol": "yes-no"}, []),
    "cursor": (32, {"protocol": "motor-imagery", "model": "generic", "task": "cursor"}, []),
    "decoder": (128, {"protocol": "motor-imagery", "model": "generic"}, []),
    "calibration": (32, {"protocol": "motor-imagery", "calibration": {}}, []),
    "regions": (32, {"protocol": "regions"}, []),
    "links-4": (4, {"protocol": "default"}, []),
    "links-32": (32, {"protocol": "default"}, []),
    "links-128": (128, {"protocol": "default"}, []),
}
IN_THE_MANUAL = {
    "alpha-well-small": "console",
    "alpha-ready-small": "electrodes",
    "links-32-well-small": "links",
    "gaze-participant": "gaze",
    "speller-participant": "speller",
    "cursor-participant": "cursor",
    "start-small": "start",
    "board": "board",
    "form-small": "form",
}


def amplifier(name, n_channels):
    """Real EEG, but for the dense cap."""
    if n_channels == 128:
        head = Head(mne.channels.make_standard_montage("GSN-HydroCel-128").ch_names, "GSN-HydroCel-128")
        return Sender(name, head.ch_names, sfreq=128.0, samples=unconnected_brain(head, 60, sfreq=128.0)), head.ch_names
    run, names = recording(7, 12), _32.split() if n_channels == 32 else ["Cz", "Pz", "Oz", "O2"]
    return Sender(name, names, sfreq=run.sfreq, samples=run.samples[:, list(map(run.ch_names.index, names))]), names


def shoot(folder, name, operator, participant=None):
    for size, (width, height) in SIZES.items():
        operator.set_viewport_size({"width": width, "height": height})
        operator.wait_for_timeout(700)
        operator.screenshot(path=folder / f"{name}-{size}.png")
        if faults := cut_or_overlapping(operator):
            print(f"{name}, {size}: cut or overlapping: {faults}")
    if participant:
        participant.screenshot(path=folder / f"{name.removesuffix('-well')}-participant.png")


def told_within(operator, participant, words, to_participant):
    start = time.monotonic()
    operator.locator("#headline", has_text=words).wait_for()
    first_s = time.monotonic() - start
    participant.locator("#instruction", has_text=to_participant).wait_for()
    return f"operator {first_s:.1f} s, both {time.monotonic() - start:.1f} s"


def film(job, service, operator, participant, folder):
    n_channels, request, views = JOBS[job]
    sender, names = amplifier(stream := f"amp{uuid.uuid4().hex[:6]}", n_channels)
    service.ask("PUT", "/appointment", {"participant": "P01", "stream": stream, **request})
    status = service.until(lambda status: status["state"] == "running" and status["quality"]["hops"] > 10)
    operator.goto(service.address)
    if protocol := status["protocol"]:
        shoot(folder, f"{job}-ready", operator)
        if protocol["flashing"]:
            operator.click("#allow")
        operator.click("#start")
        if protocol["answers"]:
            operator.click("#ask")
    operator.wait_for_timeout(30_000 if "motor" in request["protocol"] else 11_000)
    shoot(folder, f"{job}-well", operator, participant)
    for view in views:
        operator.click(f"#tab-{view}")
        if view == "average":
            service.ask("PUT", "/average", {"marker": "reward"})
            operator.wait_for_timeout(4000)
        shoot(folder, f"{job}-{view}", operator)
    if views:
        operator.click("#tab-run")
    if status["job"] and status["job"]["needs_each"]:
        sender.samples[:, names.index(status["job"]["electrodes"][0])] = 0
        print(job, "dead electrode:", told_within(operator, participant, "No reward", "A sensor"))
        shoot(folder, f"{job}-dead", operator, participant)
    sender.is_holding = True
    print(job, "stopped amplifier:", told_within(operator, participant, "No signal", "signal has stopped"), flush=True)
    shoot(folder, f"{job}-stopped", operator, participant)
    service.ask("DELETE", "/appointment")
    sender.kill()


def main(out, *jobs):
    lsl.load()
    expect.set_options(timeout=60_000)
    (folder := Path(out)).mkdir(exist_ok=True)
    with TemporaryDirectory() as temporary, chromium() as browser:
        blocks = f"--set=feedback.blocks={SHORT}"
        with StudyProcess(Path(temporary, "study"), f"out{uuid.uuid4().hex[:6]}", blocks) as service:
            operator, participant = browser.new_page(), browser.new_page()
            operator.on("dialog", lambda dialog: dialog.accept())
            participant.set_viewport_size({"width": 1366, "height": 650})
            for page, path in (operator, ""), (participant, "participant"):
                page.on("pageerror", lambda error: print(error.stack, file=sys.stderr))
                page.goto(f"{service.address}/{path}")
            for job in jobs or JOBS:
                film(job, service, operator, participant, folder)
            operator.goto(service.address)
            shoot(folder, "start", operator)
            operator.select_option("#stream", "/board")
            operator.click("#naming summary")
            operator.set_viewport_size({"width": 1366, "height": 900})
            operator.wait_for_timeout(700)
            operator.locator("section").first.screenshot(path=folder / "board.png")
            operator.goto(f"{service.address}/form?base=alpha")
            shoot(folder, "form", operator)
    for taken, name in IN_THE_MANUAL.items():
        if (folder / f"{taken}.png").exists():
            shutil.copy(folder / f"{taken}.png", Path(__file__).parents[1] / "docs" / "images" / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
