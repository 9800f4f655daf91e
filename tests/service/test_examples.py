"""The displays in docs/examples, against a running service."""

import re
import runpy
import sys
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from unittest.mock import Mock

import pytest
from playwright.sync_api import expect

from rtbci.web import http
from tests.service.test_recording import ALWAYS, PATIENT, PROTOCOL
from tools.browser import chromium, chromium_path

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.mark.skipif(not chromium_path(), reason="needs Chromium on the PATH, or in RTBCI_CHROMIUM")
def test_the_game_and_the_script_show_rewards(rig, monkeypatch):
    rig.send()
    listener = http.bind(0)
    service = http.address_of(listener).removeprefix("http://")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=EXAMPLES)) as files:
        Thread(target=files.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{files.server_port}"
        rig.serve(PROTOCOL | ALWAYS | PATIENT | {"output.allowed_origins": origin, "connectivity.enabled": False})
        with http.serving(rig.service, listener):
            with chromium() as browser:
                page = browser.new_page()
                page.goto(f"{origin}/balloon.html?service={service}")
                expect(page.get_by_role("status")).to_contain_text(re.compile("Stars: [1-9]"), timeout=90_000)
            files.shutdown()

            psychopy = Mock()  # a stand-in: this checks the script's reading, and not its drawing
            circle, deadline = psychopy.visual.Circle.return_value, time.monotonic() + 60
            psychopy.visual.Window.return_value.flip = partial(time.sleep, 0.02)
            psychopy.event.getKeys = lambda _: circle.fillColor == "#f0c86e" or time.monotonic() > deadline
            monkeypatch.setitem(sys.modules, "psychopy", psychopy)
            monkeypatch.setattr(sys, "argv", ["", service])
            runpy.run_path(str(EXAMPLES / "psychopy_circle.py"))
    assert circle.fillColor == "#f0c86e" and circle.radius > 0.3
