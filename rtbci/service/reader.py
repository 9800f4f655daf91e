"""Reading and recording the EEG, on a thread that runs no stage."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.inlet import BUFFER_S, EegInlet
from rtbci.service.backlog import Arrival, Backlog
from rtbci.service.connection import Connection
from rtbci.service.sender_delay import SenderDelay
from rtbci.signal.timeline import Timeline

_COUNT_EVERY_S = 0.1  # counting gaps at each chunk would keep the interpreter from the sample lane
_DRAINED_WITHIN_S = 3.0  # after a stall, what the buffers still hold has been read by then


class Reader:
    """Pulls each chunk, records it, and leaves it in the `backlog`.

    Its own `timeline` sees every stamp, so its gaps leave out the samples that a slow lane has skipped.
    """

    def __init__(self, connection: Connection, backlog: Backlog, sfreq: float, record: Callable[[EegInlet], None]):
        self._connection = connection
        self._backlog = backlog
        self._record = record
        self.timeline = Timeline(sfreq)
        self.sender_delay = SenderDelay()
        self.unread_samples = 0  # of the timeline's lost samples, those that a stall of this PC has cost
        self._starts_segment = False
        self._uncounted: deque[FloatArray] = deque()
        self._counted_at = -math.inf
        self._pulled_at = math.inf
        self._stall_ended_at = -math.inf

    def step(self) -> None:
        """Read all that has come. A stage that keeps the interpreter busy gets none of it until then."""
        arrivals = []
        try:
            while arrival := self._read():
                arrivals.append(arrival)
                inlet = self._connection.inlet
                if not inlet or len(arrival.stamps) < inlet.max_pull:
                    break
        finally:
            if arrivals:
                self._backlog.put(arrivals)
        if time.monotonic() - self._counted_at > _COUNT_EVERY_S:
            self._count_gaps()

    def finish(self) -> None:
        """Record what has come since the last step. Its thread must have ended."""
        if (inlet := self._connection.inlet) and inlet.has_samples:
            self.step()
        self._count_gaps()

    def _read(self) -> Arrival | None:
        began_at = lsl.now()
        samples, stamps, starts_segment = self._connection.pull()
        inlet = self._connection.inlet
        self.sender_delay.note_pull(began_at, lsl.now(), stamps, is_drained=not inlet or len(stamps) < inlet.max_pull)
        now = time.monotonic()
        if now - self._pulled_at > BUFFER_S / 2:
            self._stall_ended_at = now
        self._pulled_at = now
        if starts_segment:
            self._count_gaps()
            self.timeline.restart()
            self._starts_segment = True
        if not len(stamps) or not inlet:
            return None
        self._record(inlet)
        self._uncounted.append(stamps)
        starts_segment = self._starts_segment
        self._starts_segment = False
        return Arrival(samples, stamps, starts_segment, now)

    def _count_gaps(self) -> None:
        self._counted_at = time.monotonic()
        if not self._uncounted:
            return
        stamps = np.concatenate(self._uncounted)
        self._uncounted.clear()
        lost_before = self.timeline.lost_samples
        deque(self.timeline.process(np.empty((len(stamps), 0)), stamps), maxlen=0)
        if self._counted_at - self._stall_ended_at < _DRAINED_WITHIN_S:
            self.unread_samples += self.timeline.lost_samples - lost_before
