"""Measuring how old the samples are when they reach this PC."""

import math

from rtbci.arrays import FloatArray
from rtbci.service.timing import Durations

_STALL_S = 0.3  # a pull that takes longer has been held up by this PC
_AFTER_STALL_S = 1.0  # for so long, what LSL hands over may have waited in this PC's own buffers


class SenderDelay:
    """The sender's part of the latency. It is a lower bound, so a busy PC never makes the sender look late."""

    def __init__(self) -> None:
        self._ages = Durations()
        self._empty_at = -math.inf  # nothing that is still unread had arrived by then
        self._pulled_at = math.inf
        self._stalled_at = -math.inf

    def note_pull(self, began_at: float, ended_at: float, stamps: FloatArray, is_drained: bool) -> None:
        """One pull from the inlet, with the `stamps` that it gave. All times are on the LSL clock."""
        if ended_at - self._pulled_at > _STALL_S:
            self._stalled_at = ended_at
        self._pulled_at = ended_at
        if len(stamps):
            self._ages.add("newest", ended_at - stamps[-1])
            if ended_at - self._stalled_at > _AFTER_STALL_S:
                self._ages.add("overdue", self._empty_at - stamps[0])
        if is_drained:
            self._empty_at = began_at

    def seconds(self, over_s: float) -> float:
        """The sender's delay in the last `over_s`.

        It is the larger of the delay that even the promptest sample had, and the longest that any sample is known to
        have been under way.
        """
        newest = self._ages.recent("newest", over_s)
        overdue = self._ages.recent("overdue", over_s)
        is_stalled = self._pulled_at - self._stalled_at < _AFTER_STALL_S
        steady_s = newest.min() if len(newest) and not is_stalled else 0.0
        return float(max(steady_s, overdue.max(initial=0.0)))
