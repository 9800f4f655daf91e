"""Doing something at a moment on the LSL clock."""

import time
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread

from rtbci.io import lsl


class Scheduler:
    """A thread that makes each call at its moment on the LSL clock.

    Calls must be added in the order of their moments, which lie a fraction of a second ahead at most.
    """

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[float, Callable[[], None]] | None] = SimpleQueue()
        self._failure: Exception | None = None
        self._thread = Thread(target=self._run, name="scheduler", daemon=True)
        self._thread.start()

    def at(self, moment: float, call: Callable[[], None]) -> None:
        """Add a call. If an earlier one has failed, raise its error here, so that the caller's lane reports it."""
        failure = self._failure
        if failure:
            self._failure = None
            raise failure
        self._calls.put((moment, call))

    def _run(self) -> None:
        while due := self._calls.get():
            time.sleep(max(0.0, due[0] - lsl.now()))  # Event.wait has a resolution of 16 ms on Windows
            try:
                due[1]()
            except Exception as error:  # the thread must live on, or all later calls would silently be lost
                self._failure = error

    def close(self) -> None:
        self._calls.put(None)
        self._thread.join(3)
