"""Flicker and onsets, read back from the frames that a browser drew: `python -m tools.frames`."""

import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from unittest.mock import patch

import numpy as np
from fastapi import Response

import rtbci
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.service.connection import Connection
from rtbci.service.run import RunPlan
from rtbci.service.service import Service
from rtbci.service.status_builder import protocol_status
from rtbci.signal.events import FlashingAllowed, Resumed
from rtbci.web import http, routes
from rtbci.web.console_routes import FILES
from tests.helpers import wait_for
from tools.browser import chromium, firefox
from tools.common import print_table
from tools.replay.sender import Sender


@contextmanager
def opened(browser, url):
    if browser == "chromium":
        with chromium() as context:
            page = context.new_page()
            page.set_viewport_size({"width": 640, "height": 400})
            page.goto(url)
            yield
        return
    with firefox() as open_window:
        open_window(url, 640, 400)
        yield


def with_camera(seen):
    real = routes.frames_router

    def router(service):
        own, page = real(service), (FILES / "participant.html").read_text("utf-8")
        page = page.replace("<script", '<script src="/camera.js"></script><script', 1)
        script = Path(__file__).with_suffix(".js").read_text("utf-8")
        own.get("/watched")(lambda: Response(page, media_type="text/html"))
        own.get("/camera.js")(lambda: Response(script, media_type="text/javascript"))

        @own.post("/seen")
        def take(rows: list[list[float]]):
            seen.extend(rows)

        return own

    return patch.object(routes, "frames_router", router)


def n_sure_onsets(path):
    frames = read_outputs(path, ["frames"]).blocks.get("frames")
    return sum(text.startswith("drawn:") for text in frames.values[:, 0]) if frames else 0


def film(browser, hertz, folder, n_onsets=10):
    """Each frame as [LSL time, the patch's grey, each key's grey], the recording's path, and the last status."""
    name, stop, seen = f"amp{uuid.uuid4().hex[:8]}", Event(), []
    own = {"ssvep.task": "test", "ssvep.trial_s": 2, "screen.photodiode": True, "output.prefix": f"{name}out"}
    config, service, sender = rtbci.load_config("ssvep", own), Service(stop), Sender(name)
    service.open(RunPlan(config, Connection(name, config.input), record=folder))
    (serving := Thread(target=service.serve)).start()
    try:
        with (
            with_camera(seen),
            http.serving(service, listener := http.bind(0)),
            opened(browser, f"{http.address_of(listener)}/watched?hz={hertz}"),
        ):
            wait_for(lambda: len(seen) > 200 and (status := protocol_status(service)) and status.refresh_hz)
            service.run.pipeline.send(FlashingAllowed())
            service.run.mark("rtbci:start")
            path, deadline = service.run.recording.recorder.path, time.monotonic() + 180
            while n_sure_onsets(path) < n_onsets and time.monotonic() < deadline:  # a busy machine drops frames
                time.sleep(2)
                if stopped := protocol_status(service).stop:  # as it is once the page has stalled
                    service.run.pipeline.send(Resumed(lsl.now(), stopped.number))
            status = protocol_status(service)
    finally:
        stop.set()
        serving.join()
        sender.kill()
    frames = np.array(sorted(seen))
    frames[:, 0] += lsl.now() - time.time()
    return frames, path, status


def flicker_hz(frames):
    """Of each key, by the peak of its spectrum."""
    frames = frames[np.argmax(frames[:, 1] > 0) :]
    grid, times = np.arange(5, 30, 0.004), frames[:, 0] - frames[0, 0]
    greys = frames[:, 2:] - frames[:, 2:].mean(axis=0)
    return grid[np.abs(np.exp(2j * np.pi * np.outer(grid, times)) @ greys).argmax(axis=0)]


def onset_errors(frames, path):
    """In frames: each stamp, less the time at which the first frame with the patch lit reached the screen."""
    period = np.median(np.diff(frames[:, 0]))
    lit = frames[1:, 0][np.diff(frames[:, 1]) > 0] + period
    stored = read_outputs(path, ["frames"]).blocks["frames"]
    stamps = stored.times[[text.startswith(("drawn:", "unsure:")) for text in stored.values[:, 0]]]
    return np.array([stamps[np.abs(stamps - at).argmin()] - at for at in lit]) / period


def measured(browser, hertz):
    with tempfile.TemporaryDirectory() as folder:
        frames, path, status = film(browser, hertz, Path(folder))
        off_hz = np.abs(flicker_hz(frames) - list(rtbci.load_config("ssvep").ssvep.keys.values())).max()
        errors = onset_errors(frames, path)
    return browser, hertz or "its own", status.refresh_hz, f"{off_hz:.3f}", len(errors), f"{np.abs(errors).max():.2f}"


if __name__ == "__main__":
    lsl.load()
    header = "browser", "clock, Hz", "measured", "worst key, Hz off", "onsets", "worst onset, frames off"
    print_table("Frames", header, (measured(b, hz) for b in ("chromium", "firefox") for hz in (0, 60, 75, 144)))
