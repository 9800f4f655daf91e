"""A study's service and its pages, driven as an operator would drive them."""

import http.client
import json
import subprocess
import sys
import time
from contextlib import closing, suppress

from playwright.sync_api import expect

from rtbci.web.http import HOST, bind


class StudyProcess:
    """`rtbci run --study`, which can be killed and started again on the same port."""

    def __init__(self, folder, prefix, *arguments):
        with bind(0) as free:
            self.port = free.getsockname()[1]
        self.address, self.log = f"http://{HOST}:{self.port}", folder.with_suffix(".log")
        own = ["--study", str(folder), "--port", str(self.port), f"--set=output.prefix={prefix}"]
        self._command = [sys.executable, "-m", "rtbci", "run", *own, *arguments]

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)
        try:
            self.until(lambda status: status)
        except BaseException:
            self.kill()
            raise
        return self

    __enter__ = start

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __exit__(self, *_):
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(20)
        self.kill()

    def ask(self, method, path, body=None):
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=120)) as connection:
            connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            answer = json.loads(response.read() or "null")
        if response.status >= 400:
            raise RuntimeError(f"{method} {path}: {answer}")
        return answer

    def until(self, condition, timeout_s=180):
        """The first status that meets `condition`."""
        deadline, status = time.monotonic() + timeout_s, None
        while time.monotonic() < deadline and self.process.poll() is None:
            with suppress(OSError):
                if condition(status := self.ask("GET", "/status")):
                    return status
            time.sleep(0.05)
        raise TimeoutError(f"{status}\n{self.log.read_text()}")


def book(page, participant, protocol, stream, **choices):
    """From the start page to the operator's, once the amplifier is connected. `choices` are by the list's id."""
    page.fill("#participant", participant)
    for name, value in {"stream": stream, "protocol": protocol, **choices}.items():
        page.select_option(f"#{name}", value)
    page.press("#participant", "Enter")
    expect(page.locator("#who")).to_contain_text(participant, timeout=120_000)
    expect(page.locator("#summary")).to_contain_text("channels", timeout=120_000)


_LAYOUT = """() => {
    const shown = [...document.querySelectorAll("header > *, nav > *, #verdict > div, section, section > *, h2 > *")]
        .filter((one) => one.checkVisibility());
    const name = (one) => one.id || `${one.tagName} in ${one.closest("[id]")?.id}`;
    const isCut = (one) => !one.matches(".scrolls") && one.clientWidth
        && (one.scrollWidth > one.clientWidth + 2 || one.scrollHeight > one.clientHeight + 3);
    const touch = (one, other) => {
        const [a, b] = [one, other].map((each) => each.getBoundingClientRect());
        return Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
    };
    const overlaps = (one) => shown.some((other) => !one.contains(other) && !other.contains(one) && touch(one, other));
    const page = document.documentElement, isOperator = document.body.matches(".operator");
    const scrolls = page.scrollWidth > innerWidth || (isOperator && page.scrollHeight > innerHeight);
    return [...shown.filter((one) => isCut(one) || overlaps(one)).map(name), ...(scrolls ? ["the page"] : [])];
}"""


def cut_or_overlapping(page):
    return page.evaluate(_LAYOUT)
