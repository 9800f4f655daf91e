"""A Cyton's side of the wire, on a pseudo-terminal, for BrainFlow's real driver: `python -m tools.cyton [SECONDS]`."""

import os
import select
import sys
import tty
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import numpy as np

from rtbci.io import lsl
from rtbci.io.boards.bridge import Bridge
from rtbci.io.boards.catalogue import find_board
from tests.helpers import wait_for
from tools.common import print_table

MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)
RATE, BURST_S = 250 * 1.001, 0.04


class Cyton:
    """Input 1 counts the packets, and the others hold 1000 times their number. A Daisy sample is two packets."""

    def __init__(self, link, is_daisy=False, is_on=True):
        self.link, self._is_daisy, self._is_on = link, is_daisy, is_on
        self.lost, self.started_at = set(), None
        self._master, terminal = os.openpty()
        tty.setraw(terminal)
        link.symlink_to(os.ttyname(terminal))
        os.close(terminal)
        self._stop, self._thread = Event(), Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _packet(self, number):
        is_upper = self._is_daisy and number % 2 == 0
        counts = [1000 * (k + 1 + 8 * is_upper) * (-1) ** k for k in range(8)]
        counts[0] = counts[0] if is_upper else number
        body = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
        return bytes([0xA0, number % 256]) + body + bytes(6) + b"\xc0"

    def _serve(self):
        sent = 0
        while not self._stop.wait(BURST_S):
            with suppress(OSError):  # nobody has the port open
                for command in os.read(self._master, 99) if select.select([self._master], [], [], 0)[0] else b"":
                    if chr(command) in "vd" and self._is_on:
                        os.write(self._master, b"OpenBCI V3 8-16 channel\nFirmware: v3.1.2\n$$$")
                    if chr(command) in "bs":
                        self.started_at, sent = lsl.now() if chr(command) == "b" else None, 0
                if self.started_at:
                    due = range(sent, int((lsl.now() - self.started_at) * RATE) + 1)
                    os.write(self._master, b"".join(self._packet(n) for n in due if n not in self.lost))
                    sent = due.stop

    def unplug(self):
        self._stop.set()
        self._thread.join()
        self.link.unlink()
        os.close(self._master)


@contextmanager
def bridged(board, name, port):
    """What the bridge says, each with its time."""
    stop, said = Event(), []
    bridge = Bridge(find_board(board), name, {"serial_port": str(port)}, lambda words: said.append((lsl.now(), words)))
    (thread := Thread(target=bridge.run, args=(stop,))).start()
    try:
        yield said
    finally:
        stop.set()
        thread.join()


def measured(board, folder, seconds):
    """The samples, their stamps, each one's packet, and the true times; the last also after an unplugging."""
    pylsl, name, is_daisy = lsl.load(), f"amp{uuid.uuid4().hex[:8]}", "daisy" in board
    cyton = Cyton(folder / name, is_daisy)
    cyton.lost = {*range(1500, 1502), *range(1700, 1720), *range(2000, 2260)}
    with bridged(board, name, cyton.link) as said:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
        inlet.open_stream(10)
        wait_for(lambda: cyton.started_at and lsl.now() > cyton.started_at + seconds, seconds + 60)
        samples, stamps = map(np.array, inlet.pull_chunk(0, round(300 * seconds) + 9999))
        packets = np.round(samples[:, 0] / MICROVOLTS)
        errors, unplugged_at = stamps - cyton.started_at - packets / RATE, lsl.now()
        cyton.unplug()
        told_s = (
            wait_for(lambda: [at for at, words in said if at > unplugged_at and "Trouble" in words])[0] - unplugged_at
        )
        again = Cyton(cyton.link, is_daisy)
        wait_for(lambda: "samples are coming" in said[-1][1])
        wait_for(lambda: (later := inlet.pull_chunk(0.1)[1]) and later[-1] > again.started_at)
    again.unplug()
    return samples, stamps, packets, errors, told_s


if __name__ == "__main__":
    rows = []
    for board in ("cyton", "cyton-daisy"):
        with TemporaryDirectory() as folder:
            _, stamps, packets, errors, told_s = measured(
                board, Path(folder), float(sys.argv[1]) if sys.argv[1:] else 60
            )
        settled, gaps = errors[packets > 5 * RATE], np.flatnonzero(np.diff(packets) > 2)
        lengths = ", ".join(
            f"{1e3 * (stamps[k + 1] - stamps[k]):.0f} ({4 * (packets[k + 1] - packets[k]):.0f})" for k in gaps
        )
        rows.append((board, f"{1e3 * np.abs(settled - np.median(settled)).max():.1f}", lengths, f"{told_s:.1f}"))
    print_table("Boards", ("driver", "worst error after 5 s, ms", "gaps (true), ms", "unplugging told after, s"), rows)
