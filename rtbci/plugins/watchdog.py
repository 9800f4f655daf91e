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
    """With a finite `patience_s`, calls run on a thread of their own. Code that raises or stalls is called no more."""

    def __init__(self, name: str, patience_s: float) -> None:
        self._name, self._patience_s = name, patience_s
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._thread: Thread | None = None
        self._newest: Future[Any] = Future()
        self._newest.set_result(None)
        self._started_at = 0.0
        self.is_late = False  # the newest call was
        self.failure: BaseException | None = None

    @property
    def is_free(self) -> bool:
        if not self.failure and self._newest.done():
            self.fail(self._newest.exception())
        elif not self.failure and time.monotonic() - self._started_at >= self._patience_s:
            self.fail(StalledError())
        return not self.failure and self._newest.done()

    def call(self, function: Callable[[], Any], wait_s: float = math.inf) -> Any:
        """What it returns. None if it is late, if an earlier call is still running, or if any has failed."""
        if not self.is_free:
            return None
        self._newest, self._started_at = Future(), time.monotonic()
        if self._patience_s == math.inf:
            _settle(function, self._newest)
        else:
            if not self._thread:
                self._thread = Thread(target=self._serve, name=self._name, daemon=True)
                self._thread.start()
            self._calls.put((function, self._newest))
        self.is_late = not wait([self._newest], min(wait_s, self._patience_s, 1e6)).done
        return self._newest.result() if self.is_free and not self.is_late else None

    def fail(self, error: BaseException | None) -> None:
        if error and not self.failure:
            self.failure = error
            self.close()

    def _serve(self) -> None:
        while call := self._calls.get():
            _settle(*call)

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread and thread.ident:
            if not self._newest.done():  # an endless loop would go on taking the interpreter from the lanes
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
            self._calls.put(None)


class StalledError(Exception):
    pass


def _settle(function: Callable[[], Any], outcome: Future[Any]) -> None:
    try:
        outcome.set_result(function())
    except (Exception, SystemExit) as error:
        outcome.set_exception(error)
