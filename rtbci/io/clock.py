"""Bringing a sender's stamps onto this machine's LSL clock."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.timeline import MAX_STEP_BACK_S

_FUTURE_S, _PAST_S = 1.0, 60.0
_DRIFT = 1e-3


class StampClock:
    """Trusts stamps that are near the LSL clock. Others keep their spacing, but are shifted to end at their arrival."""

    def __init__(self, is_foreign: bool = False) -> None:
        self._is_always_foreign = self.is_foreign = is_foreign
        self.offset_s = 0.0
        self._last: tuple[float, float] | None = None  # stamp and arrival

    def convert(self, stamps: FloatArray, arrival: float) -> tuple[FloatArray, bool]:
        """The stamps on the local clock, and whether the sender's clock has jumped since the last chunk."""
        last_stamp, last_arrival = self._last or (stamps[0], arrival)
        steps = np.diff(stamps, prepend=last_stamp)
        age = arrival - stamps[-1]
        stepped_back = bool((steps < -MAX_STEP_BACK_S).any())
        is_lost = not -_FUTURE_S < age - self.offset_s < _PAST_S
        has_jumped = self._last is not None and (stepped_back or is_lost)
        if self._last is None or has_jumped:
            # Late is not foreign, as a backlog must count as stale. But nothing is late by stepping back.
            is_near = -_FUTURE_S < age < (_FUTURE_S if stepped_back else _PAST_S)
            self.is_foreign = self._is_always_foreign or not is_near
            self.offset_s = age if self.is_foreign else 0.0
            jumps = np.flatnonzero((steps < -MAX_STEP_BACK_S) | (steps > _FUTURE_S))
            stamps = stamps.copy()
            for at in jumps[jumps > 0]:
                stamps[:at] += steps[at] - np.median(steps)
        elif self.is_foreign:
            self.offset_s = min(age, self.offset_s + _DRIFT * (arrival - last_arrival))
        self._last = float(stamps[-1]), arrival
        return stamps + self.offset_s, has_jumped
