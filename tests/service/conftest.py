import uuid
from threading import Event, Thread

import pytest

import rtbci
from rtbci.io import lsl
from rtbci.io.listener import listen_to_all
from rtbci.service.connection import Connection
from rtbci.service.run import RunPlan
from rtbci.service.service import Service
from rtbci.service.status_builder import status_of
from tests.helpers import SMALL, wait_for
from tools.browser import chromium, chromium_path
from tools.replay.sender import Sender


class Rig:
    """Senders and a service in this process, over real LSL, under names of their own."""

    def __init__(self):
        self.name, self.stop, self.senders, self.errors = f"amp{uuid.uuid4().hex[:8]}", Event(), [], []
        self._thread = None

    def send(self, name=None, **options):
        self.senders.append(Sender(name or self.name, **options))
        return self.senders[-1]

    def serve(self, overrides=None, wanted=None, model=None, record=None, preset="default"):
        quick = {"connectivity.window_s": 1.0, "output.prefix": f"out{uuid.uuid4().hex[:8]}"}
        return self.start(rtbci.load_config(preset, SMALL | quick | (overrides or {})), wanted, model, record)

    def start(self, config, wanted=None, model=None, record=None):
        self.config, self.service = config, Service(self.stop)
        self.service.open(RunPlan(config, Connection(wanted or self.name, config.input), model, record))
        self._thread = Thread(target=self._run)
        self._thread.start()
        return self

    def _run(self):
        try:
            self.service.serve()
        except rtbci.RtbciError as error:
            self.errors.append(str(error))

    @property
    def status(self):
        return status_of(self.service)

    def until(self, condition):
        return wait_for(lambda: status if condition(status := self.status) else None)

    def until_state(self, state):
        return self.until(lambda status: status.state == state)

    def until_problem(self, *words):
        return self.until(lambda status: any(all(w in problem for w in words) for problem in status.problems))

    def listen(self):
        self.until(lambda status: status.input.name)
        return listen_to_all(self.config.output.prefix, self.stop)

    def close(self):
        self.stop.set()
        if self._thread:
            self._thread.join()
        for sender in self.senders:
            sender.kill()


@pytest.fixture
def rig():
    lsl.load()
    made = Rig()
    yield made
    made.close()


@pytest.fixture
def open_page():
    """Opens pages that must raise no error and ask no other address."""
    mishaps = []
    if not chromium_path():
        pytest.skip("needs Chromium on the PATH, or in RTBCI_CHROMIUM")
    with chromium() as browser:

        def opened(port, path=""):
            page = browser.new_page()
            page.on("pageerror", lambda error: mishaps.append(error))
            page.on("request", lambda sent: f"//127.0.0.1:{port}/" in sent.url or mishaps.append(sent.url))
            page.goto(f"http://127.0.0.1:{port}/{path}")
            return page

        yield opened
    assert not mishaps
