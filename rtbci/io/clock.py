"""Converting a sender's time stamps, of EEG and of markers, to this machine's LSL clock.

A clock is called foreign if its stamps are far from the LSL clock, as Unix time is.
"""

from collections import deque

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.signal.timeline import MAX_STEP_BACK_S

_FUTURE_S = 1.0  # a stamp further ahead of its arrival is on another clock
_PAST_S = 60.0  # and so is one further behind
_DRIFT = 1e-3  # seconds per second by which a foreign clock's offset may grow
_PROMPT_S = 0.5  # the usual delay of a marker at most, and the least by which two clocks can be told apart
_MAX_WAIT_S = 5.0  # for EEG that shows which clock a marker is on


class StampClock:
    """Converts the EEG's stamps to the local LSL clock.

    Stamps near that clock are trusted. Others keep their spacing, but are shifted to end at their arrival.
    """

    def __init__(self, is_foreign: bool = False) -> None:
        self._is_always_foreign = is_foreign
        self.is_foreign = is_foreign
        self.offset_s = 0.0
        self._last: tuple[float, float] | None = None  # stamp and arrival

    def convert(self, stamps: FloatArray, arrival: float) -> tuple[FloatArray, bool]:
        """The stamps on the local clock, and whether the sender's clock has jumped since the last chunk."""
        last_stamp, last_arrival = self._last or (stamps[0], arrival)
        steps = stamps - np.concatenate(([last_stamp], stamps[:-1]))
        age = arrival - stamps[-1]
        stepped_back = bool((steps < -MAX_STEP_BACK_S).any())
        is_lost = not -_FUTURE_S < age - self.offset_s < _PAST_S
        has_jumped = self._last is not None and (stepped_back or is_lost)
        if self._last is None or has_jumped:
            # Old stamps are kept as they are, so that a backlog counts as stale. After a step back they are no backlog.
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


def place_marker(raw: float, own: float, arrival: float, eeg_raw: FloatArray, eeg_local: FloatArray) -> float | None:
    """A marker's local time, or None if it is on no known clock.

    It was stamped `raw`, which LSL's correction makes `own`. `eeg_raw` are stamps of the EEG that were on a foreign
    clock, and `eeg_local` what became of them. The marker's clock is the one that puts it nearest to its `arrival`.
    """
    time = own
    recent = np.abs(eeg_local - arrival) < _PAST_S
    if recent.any():
        offsets = (eeg_local - eeg_raw)[recent]
        distances = np.abs(eeg_raw[recent] - raw)
        likeliest = offsets[np.abs(raw + offsets - arrival).argmin()]
        # The offset of that clock drifts, so take the one of the sample that is nearest to the marker.
        shared = raw + offsets[np.where(np.abs(offsets - likeliest) < _PROMPT_S, distances, np.inf).argmin()]
        if abs(shared - arrival) < abs(own - arrival) + _PROMPT_S:
            time = float(shared)
    return time if abs(time - arrival) < _PAST_S else None


class MarkerClock:
    """Converts markers' stamps to the local clock, with the EEG's correction if they share its clock.

    One thread may call `note_eeg` while another calls `place`.
    """

    def __init__(self) -> None:
        self._foreign: deque[tuple[FloatArray, FloatArray]] = deque()
        self._eeg_arrival = -np.inf
        self._newest_eeg_time = -np.inf

    def note_eeg(self, raw: FloatArray, local: FloatArray, is_foreign: bool, arrival: float) -> None:
        """Remember a chunk's stamps as they were sent (`raw`) and as they were converted (`local`)."""
        if is_foreign:
            self._foreign.append((raw[[0, -1]], local[[0, -1]]))
        while self._foreign and self._foreign[0][1][-1] < arrival - _PAST_S:
            self._foreign.popleft()
        self._eeg_arrival = arrival
        self._newest_eeg_time = local[-1]

    def place(self, raw: float, own: float, arrival: float, now: float) -> float | None:
        """The marker's local time. None means: ask again, as the EEG has yet to show what the sender's clock does."""
        chunks = self._foreign.copy()
        eeg_raw, eeg_local = np.concatenate(chunks, axis=1) if chunks else np.empty((2, 0))
        time = place_marker(raw, own, arrival, eeg_raw, eeg_local)
        if time is not None and abs(time - arrival) < _PROMPT_S:
            is_settled = time == own or self._newest_eeg_time >= time or now > arrival + _PROMPT_S
        else:
            is_settled = self._eeg_arrival > arrival + _PROMPT_S / 2 or now > arrival + _MAX_WAIT_S
        if not is_settled:
            return None
        return arrival if time is None else time
