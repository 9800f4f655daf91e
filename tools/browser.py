"""Chromium and Firefox, for the console's tests and pictures."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright
from websockets.sync.client import connect

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
_OFFLINE = 'user_pref("network.dns.disabled", true);\nuser_pref("network.proxy.type", 0);\n'


def chromium_path():
    return os.environ.get("RTBCI_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        yield browser.new_context(viewport={"width": 1440, "height": 860})
        browser.close()


@contextmanager
def firefox():
    """Yields `open(url)`, which gives a function that evaluates JavaScript there. Playwright cannot drive it."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        Path(profile, "user.js").write_text(_OFFLINE)
        command = [FIREFOX, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            try:
                address = next(found[0] for line in process.stderr if (found := re.search(r"ws://\S+", line)))
                with connect(f"{address}/session", proxy=None, ping_interval=None) as socket:
                    yield _opener(socket)
            finally:
                process.terminate()


def _opener(socket):
    numbers = count()

    def ask(method, **params):
        socket.send(json.dumps({"id": (number := next(numbers)), "method": method, "params": params}))
        return next(answer for text in socket if (answer := json.loads(text)).get("id") == number).get("result", {})

    def opened(url, width=1366, height=650):
        context = ask("browsingContext.create", type="window")["context"]
        ask("browsingContext.setViewport", context=context, viewport={"width": width, "height": height})
        ask("browsingContext.navigate", context=context, url=url, wait="complete")

        def evaluate(script):
            """None if it throws, as it does while the page is not there yet."""
            answer = ask("script.evaluate", expression=script, target={"context": context}, awaitPromise=True)
            return answer.get("result", {}).get("value")

        return evaluate

    ask("session.new", capabilities={"alwaysMatch": {"unhandledPromptBehavior": "accept"}})
    return opened


_RECORD = """async () => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 320, height: 180 });
    const pen = canvas.getContext("2d"), parts = [];
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm" });
    recorder.ondataavailable = ({ data }) => parts.push(data);
    recorder.start(100);
    for (let frame = 0; frame < 20 || parts.length < 3; frame++) {
        Object.assign(pen, { fillStyle: "skyblue" }).fillRect(0, 0, 320, 180);
        Object.assign(pen, { fillStyle: "seagreen" }).fillRect(0, 120, 320, 60);
        Object.assign(pen, { fillStyle: "gold" }).fillRect(10 * (frame % 30), 40, 30, 30);
        await new Promise((resolve) => setTimeout(resolve, 50));
    }
    await new Promise((resolve) => { recorder.onstop = resolve; recorder.stop(); });
    return [...new Uint8Array(await new Blob(parts).arrayBuffer())];
}"""


def make_video(page):
    """A second of video, as `set_input_files` takes it."""
    return {"name": "own.webm", "mimeType": "video/webm", "buffer": bytes(page.evaluate(_RECORD))}
