"""A clean shutdown on Windows, where closing the console sends no signal that Python could handle."""

import ctypes
import sys
import time
from threading import Event

# Windows's console events. The others are a closed window, a log-off and a shutdown.
_CTRL_C = 0
_CTRL_BREAK = 1
_LONGEST_GRACE_S = 30
_handlers: list[object] = []  # keeps the callbacks alive, as Windows holds only their addresses


def stop_on_console_events(stop: Event) -> None:
    """Ctrl-Break and a closed window set `stop`. Ctrl-C is left to Python."""
    if sys.platform != "win32":
        return

    def handle(event: int) -> bool:
        if event == _CTRL_C or (event == _CTRL_BREAK and stop.is_set()):
            return False
        stop.set()
        if event != _CTRL_BREAK:
            # Windows ends the process once this returns, or after 5 s. Meanwhile the recording is closed.
            time.sleep(_LONGEST_GRACE_S)
        return True

    _handlers.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle))
    ctypes.windll.kernel32.SetConsoleCtrlHandler(_handlers[-1], True)
