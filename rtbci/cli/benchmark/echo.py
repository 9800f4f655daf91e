"""A process that passes a stream's samples on and does nothing else. No service can be faster."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rtbci.io import lsl
from rtbci.io.description import OUTPUT_TAG

_PATIENCE_S = 60.0  # the timeout for finding and opening the stream
_MAX_COLUMNS = 64  # channels that are passed on


@contextmanager
def bare_echo(stream: str, prefix: str) -> Iterator[Callable[[], object]]:
    """Start a process that republishes `stream` as `<prefix>-echo`. Yields a function that waits until it is ready."""
    command = [sys.executable, "-m", __name__, stream, f"{prefix}-echo"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as echo:
        try:
            assert echo.stdout
            yield echo.stdout.readline
        finally:
            echo.kill()


def _pass_on(stream: str, name: str) -> None:
    pylsl = lsl.load()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", stream, 1, _PATIENCE_S)[0], recover=False, as_numpy=True)
    given = inlet.info(_PATIENCE_S)
    width = min(given.channel_count(), _MAX_COLUMNS)
    info = pylsl.StreamInfo(name, "echo", width, given.nominal_srate(), "float32", name)
    info.desc().append_child_value(OUTPUT_TAG, "echo")
    outlet = lsl.open_outlet(info, 10)
    inlet.open_stream(_PATIENCE_S)
    print("ready", flush=True)
    while True:  # until it is ended, or the stream is lost
        values, stamps = inlet.pull_chunk(1.0, 256, min_samples=1)
        if len(stamps):
            outlet.push_chunk(values[:, :width].copy(), stamps.tolist())


if __name__ == "__main__":
    _pass_on(*sys.argv[1:])
