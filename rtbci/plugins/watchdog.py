"""Calling a user's code so that the caller can stop waiting for it."""

import ctypes
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from threading import Thread
from typing import Any


class Watchdog:
    """Calls a user's code with a time limit.

    With a finite `patience_s`, calls run on a thread of their own. Code that raises or stalls is called no more.
    """

    def __init__(self, name: str, patience_s: float) -> None:
        self._name = name
        self._patience_s = patience_s
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._thread: Thread | None = None
        self._newest: Future[Any] = Future()
        self._newest.set_result(None)
        self._started_at = 0.0
        self.is_late = False  # whether the newest call was late
        self.failure: BaseException | None = None

    @property
    def is_free(self) -> bool:
        """True if a new call may start. Asking also records the last call's exception, or that it has stalled."""
        if not self.failure and self._newest.done():
            self.fail(self._newest.exception())
        elif not self.failure and time.monotonic() - self._started_at >= self._patience_s:
            self.fail(StalledError())
        return not self.failure and self._newest.done()

    def call(self, function: Callable[[], Any], wait_s: float = math.inf) -> Any:
        """Call `function`, and wait up to `wait_s` for what it returns.

        None if it is late, if an earlier call is still running, or if any has failed.
        """
        if not self.is_free:
            return None
        self._newest = Future()
        self._started_at = time.monotonic()
        if self._patience_s == math.inf:
            _run_into(function, self._newest)
        else:
            if not self._thread:
                self._thread = Thread(target=self._serve, name=self._name, daemon=True)
                self._thread.start()
            self._calls.put((function, self._newest))
        self.is_late = not wait([self._newest], min(wait_s, self._patience_s, 1e6)).done
        return self._newest.result() if self.is_free and not self.is_late else None

    def fail(self, error: BaseException | None) -> None:
        """Record the first `error`, and stop the thread. None does nothing."""
        if error and not self.failure:
            self.failure = error
            self.close()

    def _serve(self) -> None:
        while call := self._calls.get():
            _run_into(*call)

    def close(self) -> None:
        """Stop the thread, and interrupt a call that is still running."""
        thread = self._thread
        self._thread = None
        if thread and thread.ident:
            if not self._newest.done():  # an endless loop would go on taking the interpreter from the lanes
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
            self._calls.put(None)


class StalledError(Exception):
    """A call has run for longer than the watchdog's patience."""


def _run_into(function: Callable[[], Any], outcome: Future[Any]) -> None:
    """Call `function`, and put its result or its exception into `outcome`."""
    try:
        outcome.set_result(function())
    except (Exception, SystemExit) as error:
        outcome.set_exception(error)
