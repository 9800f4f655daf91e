"""How well cued selections went."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from rtbci.signal.cues import FINISHED, NO_SAMPLES, NO_SCREEN, TARGET, WAIT_OVER, is_running_after


def seconds_on_task(events: Iterable[tuple[float, str]]) -> float:
    """From the start to the last event, without pauses and without waits for the screen or the signal."""
    seconds = 0.0
    last_time = 0.0
    is_running = is_waiting = False
    for time, text in events:
        if is_running and not is_waiting:
            seconds += time - last_time
        last_time = time
        is_running = is_running_after(text, is_running)
        if text in (NO_SCREEN, NO_SAMPLES):
            is_waiting = True
        elif text == WAIT_OVER or text.startswith(TARGET):  # release 0.3 did not tell the end of a wait
            is_waiting = False
        elif text == FINISHED:
            break
    return seconds


@dataclass
class Score:
    """The hits, misses and timeouts of cued trials."""

    n_classes: int
    hits: int = 0
    misses: int = 0
    timeouts: int = 0
    seconds: float = 0.0  # with the time between trials, and without pauses and waits
    _to_hits_s: float = 0.0
    _in_trials_s: float = 0.0

    @classmethod
    def of(cls, n_classes: int, events: Iterable[tuple[float, str]]) -> Self:
        """The score of a recording, from its events."""
        events = list(events)
        score = cls(n_classes, seconds=seconds_on_task(events))
        cued_at = 0.0
        for time, text in events:
            if text.startswith(TARGET):
                cued_at = time
            elif text in ("trial:hit", "trial:miss", "trial:timeout"):
                score.add(text.removeprefix("trial:"), time - cued_at)
            elif text == FINISHED:
                break
        return score

    def add(self, outcome: str, seconds: float) -> None:
        """Count a trial that lasted `seconds`. `outcome` is "hit", "miss" or "timeout"."""
        self.hits += outcome == "hit"
        self.misses += outcome == "miss"
        self.timeouts += outcome == "timeout"
        if outcome == "hit":
            self._to_hits_s += seconds
        self._in_trials_s += seconds

    @property
    def trials(self) -> int:
        """The number of scored trials."""
        return self.hits + self.misses + self.timeouts

    @property
    def seconds_to_hit(self) -> float | None:
        """The mean time from a cue to its hit, or None if there was no hit."""
        return self._to_hits_s / self.hits if self.hits else None

    @property
    def bits_per_minute(self) -> float:
        """Wolpaw's information transfer rate.

        A timeout takes its time and selects nothing, and at or below chance the rate is 0.
        """
        decided = self.hits + self.misses
        n = self.n_classes
        if not self.seconds or self.hits * n <= decided:
            return 0.0
        right = self.hits / decided
        wrong = self.misses / decided
        bits = math.log2(n) + right * math.log2(right) + (wrong * math.log2(wrong / (n - 1)) if wrong else 0)
        return 60 * bits * decided / self.seconds

    @property
    def bits_per_minute_in_trials(self) -> float:
        """The information transfer rate without the time between trials."""
        return replace(self, seconds=self._in_trials_s).bits_per_minute

    def row(self) -> dict[str, float | None]:
        """The columns of scores.csv."""
        counts = {"choices": self.n_classes, "trials": self.trials, "right": self.hits, "wrong": self.misses}
        rates = {
            "seconds_to_right": self.seconds_to_hit,
            "seconds": self.seconds,
            "bits_per_minute": self.bits_per_minute,
            "bits_per_minute_in_trials": self.bits_per_minute_in_trials,
        }
        return {
            **counts,
            "no_answer": self.timeouts,
            "accuracy": self.hits / self.trials if self.trials else None,
            **rates,
        }

    def __str__(self) -> str:
        to_hit = f", {self.seconds_to_hit:.1f} s to a hit" if self.hits else ""
        return (
            f"{self.hits} of {self.trials} hit ({self.misses} missed, {self.timeouts} out of time){to_hit}, "
            f"{self.bits_per_minute:.1f} bits a minute"
        )
