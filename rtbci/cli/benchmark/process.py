"""The real service in a process of its own."""

import http.client
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from rtbci.errors import RtbciError
from rtbci.pipeline.config import Config
from rtbci.pipeline.config_text import commented_toml
from rtbci.service.status import Status
from rtbci.web.http import HOST, bind


class ServiceProcess:
    """`rtbci run`, started as a user would start it, and ended on leaving the `with` block."""

    def __init__(self, config: Config, stream: str, arguments: Sequence[str] = ()) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rtbci-", ignore_cleanup_errors=True)
        path = Path(self._folder.name, "config.toml")
        self._log = Path(self._folder.name, "log")
        path.write_text(commented_toml(config), encoding="utf-8")
        with bind(0) as free:
            self.port = free.getsockname()[1]
        command = [sys.executable, "-m", "rtbci", "run", str(path), "--stream", stream, "--port", str(self.port)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen([*command, *arguments], stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._folder.cleanup()

    @property
    def log(self) -> str:
        """All that the service has printed so far."""
        return self._log.read_text(errors="replace")

    def status(self, over_s: float = 60.0) -> Status:
        """Fetch the status, with figures over the last `over_s` seconds, at most 60."""
        return Status.model_validate_json(self._get(f"/status?over_s={min(over_s, 60)}"))

    def unsent(self, after: int) -> list[tuple[int, str, list[float], float]]:
        """The rows that were withheld or skipped, as `Latencies.unsent` holds them, past the number `after`."""
        return [tuple(entry) for entry in json.loads(self._get(f"/view/unsent?after={after}"))]

    def _get(self, path: str) -> bytes:
        connection = http.client.HTTPConnection(HOST, self.port, timeout=20)  # unlike urllib, it ignores proxies
        try:
            connection.request("GET", path)
            return connection.getresponse().read()
        finally:
            connection.close()

    def wait_until(self, condition: Callable[[Status], object], timeout_s: float = 180.0) -> Status:
        """Poll the status until `condition` holds, and return it. Raise if the service ends or time runs out."""
        deadline = time.monotonic() + timeout_s
        status = None
        while time.monotonic() < deadline:
            if self.process.poll() is not None:
                raise RtbciError(
                    f"The service ended: {self.log.strip().rpartition(chr(10))[2].removeprefix('Error: ')}"
                )
            try:
                if condition(status := self.status()):
                    return status
            except (OSError, http.client.HTTPException):
                pass  # not listening yet
            time.sleep(0.05)
        last = f"{status.state}. {' '.join(status.problems)}" if status else "no answer."
        raise RtbciError(f"The service did not get there within {timeout_s:g} s. Its last state: {last}")
