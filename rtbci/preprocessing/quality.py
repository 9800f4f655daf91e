"""The quality stage: it voids a signal that comes from no brain, and publishes each hop's validity."""

from dataclasses import replace
from typing import Self

import numpy as np

from rtbci.errors import Problem
from rtbci.preprocessing.brain import BrainCheck
from rtbci.preprocessing.settings import QualitySettings
from rtbci.signal.events import Event, ReviewDue
from rtbci.signal.stage import Setup, SignalInfo, Snapshot, Stage
from rtbci.signal.streams import VOID, Blocks, Chunk, Stream
from rtbci.signal.windows import Window

_PROBATION_BLOCKS = 6  # quarter seconds for which the signal stays void after a failed check

_LONGEST_LOOP_S = 10.0  # samples that come again within this are an amplifier's fault, and later ones a replay
_LONGEST_GAZE_LOOP_S = 30.0  # a loop would repeat each false command of the gaze keys, and so break their promised rate


class Quality(Stage):
    """Publishes whether each hop is valid, and the state of each channel.

    It comes first in a hop, so that a client has the verdict when the values arrive.
    """

    lane = "hop"

    def __init__(self, settings: QualitySettings, signal: SignalInfo, longest_loop_s: float = _LONGEST_LOOP_S) -> None:
        names = signal.ch_names
        self.streams = {"quality": Stream.labelled("quality", ["valid", *names], role="status")}
        self._check = BrainCheck(len(names), signal.sfreq, longest_loop_s) if settings.enabled else None
        self._columns = np.array(signal.columns or range(len(names)))
        self._good = np.ones(len(names), bool)
        self._reason = ""
        self._probation = 0

    @classmethod
    def build(cls, settings: QualitySettings, setup: Setup) -> Self:
        return cls(settings, setup.signal, _LONGEST_GAZE_LOOP_S if setup.config.ssvep.enabled else _LONGEST_LOOP_S)

    def clean(self, chunk: Chunk) -> Chunk:
        if self._check:
            self._check.add((chunk.raw or chunk).samples.take(self._columns[self._check.watched], axis=1))
            self._good = chunk.states == 0
        return replace(chunk, flags=chunk.flags | np.uint8(VOID)) if self._probation else chunk

    def on(self, event: Event) -> None:
        if not isinstance(event, ReviewDue):
            return
        reason = self._check.verdict(self._good) if self._check else ""
        self._reason = reason or self._reason
        self._probation = _PROBATION_BLOCKS if reason else max(self._probation - 1, 0)

    def process(self, window: Window) -> Blocks:
        row = np.append(float(window.valid), window.states)
        return {"quality": self.streams["quality"].block(np.array([window.time]), row, window.valid)}

    def status(self) -> Snapshot:
        text = f"{self._reason} Until then all output is marked invalid, with no reward and no command."
        return Snapshot(problems=[Problem(text, degrades=True)] if self._probation else [])
