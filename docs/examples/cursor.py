"""Move a cursor along a line of the terminal with the commands "left" and "right". Ctrl-C stops it."""

import contextlib
import sys

from rtbci.io import lsl

lsl.load(network=False)  # before pylsl's first use; keeps the search for streams on this machine

import pylsl  # noqa: E402

WIDTH = 41
STEPS = {"left": -2, "right": 2}

found = pylsl.resolve_byprop("name", "rtbci-commands", timeout=30)
if not found:
    sys.exit("There is no stream rtbci-commands. Start `rtbci run motor-imagery --model FILE` first.")
inlet = pylsl.StreamInlet(found[0])
position = WIDTH // 2
with contextlib.suppress(KeyboardInterrupt):
    while True:
        print(f"\r[{'O'.rjust(position + 1).ljust(WIDTH)}]", end="", flush=True)
        command, _ = inlet.pull_sample(timeout=0.2)
        if command:
            position = min(max(position + STEPS.get(command[0], 0), 0), WIDTH - 1)
