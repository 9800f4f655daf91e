"""Feedback in a PsychoPy window. Start `rtbci run alpha`, then: python psychopy_circle.py [HOST:PORT]

It needs PsychoPy and websockets 15 or newer, and nothing of rtbci. Escape ends it.
"""

import json
import math
import sys
import time
from contextlib import suppress

from psychopy import event, visual
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

SERVICE = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:8000"
RING, OLDEST_S = 0.2, 0.5

window = visual.Window(units="height", color="#10151c")
circle = visual.Circle(window, radius=RING, edges=96, lineColor=None)
ring = visual.Circle(window, radius=RING, edges=96, fillColor=None, lineColor="white", lineWidth=3)
heard_at = -math.inf

with connect(f"ws://{SERVICE}/ws/feedback", proxy=None) as socket, suppress(ConnectionClosed):
    while not event.getKeys(["escape"]):
        with suppress(TimeoutError):
            while True:  # take all that has come, and draw only the newest
                message, heard_at = json.loads(socket.recv(timeout=0)), time.monotonic()
        if time.monotonic() - heard_at < OLDEST_S:  # an old row must not go on rewarding
            value, threshold, reward = message["values"][-1]
            circle.radius = RING * (1 + 0.8 * math.tanh((value - threshold) / 3))
            circle.fillColor = "#f0c86e" if reward else "#4682b4" if message["valid"][-1] else "#28425c"
            circle.draw()
        ring.draw()
        window.flip()
window.close()
