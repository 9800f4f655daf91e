"""Self-paced commands from a run of probabilities."""

import math
from collections.abc import Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.settings import CommandSettings

_ROUNDING_S = 1e-6


class CommandGate:
    """Gives a command when the evidence for one class has stayed at the threshold for the dwell time."""

    def __init__(self, settings: CommandSettings, class_names: Sequence[str], period_s: float) -> None:
        """`period_s` is the usual time between decisions."""
        self._settings, self._class_names = settings, class_names
        self._longest_step_s = max(0.5, 2 * period_s)
        self._time = self._quiet_until = -math.inf
        self.forget()

    def forget(self) -> None:
        self._evidence: FloatArray = np.full(len(self._class_names), 1 / len(self._class_names))
        self._leader: int | None = None

    def step(self, time: float, probabilities: FloatArray, is_valid: bool) -> str | None:
        settings = self._settings
        step_s, self._time = time - self._time, time
        if step_s < 0:  # the clock was reset
            self._quiet_until += step_s
        if not is_valid or not 0 <= step_s <= self._longest_step_s or time < self._quiet_until - _ROUNDING_S:
            self.forget()
            return None
        share = -math.expm1(-step_s / settings.evidence_s) if settings.evidence_s else 1.0
        self._evidence += share * (probabilities - self._evidence)
        leader = int(self._evidence.argmax())
        if self._evidence[leader] < settings.threshold or self._class_names[leader] == settings.rest_class:
            self._leader = None
            return None
        if leader != self._leader:
            self._leader, self._leading_since = leader, time
        if time - self._leading_since < settings.dwell_s - _ROUNDING_S:
            return None
        self._quiet_until = time + settings.refractory_s
        self.forget()
        return self._class_names[leader]
