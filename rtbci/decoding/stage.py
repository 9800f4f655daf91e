"""The decoder stage: raw samples in, probabilities and commands out."""

import math
import os
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.adaptation import CueLearner
from rtbci.decoding.commands import CommandGate
from rtbci.decoding.cues import marker_key
from rtbci.decoding.model import Model, load_model
from rtbci.decoding.recentring import Recentring
from rtbci.decoding.settings import CommandSettings, DecodingSettings
from rtbci.decoding.windows import Window, Windower, level_uv
from rtbci.errors import Problem, RtbciError
from rtbci.signal.streams import Block, Stream
from rtbci.text import listing

_MOST_WAITING = 4096  # as many as the largest chunk of a file can make
_LONG_PAUSE_S = 10.0
_LARGEST_GAIN = 10.0


class Decoder:
    """Decides in `feed`, unless the features are too heavy for the fast lane. Then it decides in `hop`."""

    def __init__(
        self,
        model: str | os.PathLike[str] | Model,
        decoding: DecodingSettings,
        commands: CommandSettings,
        labels: Sequence[str],
        types: Sequence[str],
        sfreq: float,
    ) -> None:
        """Of `decoding`, only the live settings count. The rest is the model's own."""
        self._model = model = model if isinstance(model, Model) else load_model(model)
        self.header, class_names = model.header, model.header.class_names
        _check_commands(commands, class_names)
        self._windower = Windower(model.recipe, labels, types, sfreq, decoding.rate_hz)
        self._period_s = period_s = self._windower.hop / model.header.sfreq
        self._gate = CommandGate(commands, class_names, period_s)
        memory_s = decoding.recenter_s
        self._recentring = Recentring(model.centre, model.header.sfreq, memory_s, period_s) if memory_s else None
        self.learner = CueLearner(model.predictor, period_s) if decoding.learn_from_cues else None
        self._cues = model.cues
        self._is_heavy = "connectivity" in model.predictor.features
        self._waiting: deque[Window] = deque(maxlen=_MOST_WAITING)
        self._segment = self._n_invalid = self.unknown_markers = 0
        self._gain = 1.0
        self.streams = {
            "probabilities": Stream.labelled("probabilities", list(class_names)),
            "commands": Stream("commands", 1, lambda: ["command"], is_text=True),
        }

    def feed(self, samples: FloatArray, timestamps: FloatArray | None) -> dict[str, Block]:
        windows = self._windower.process(samples, timestamps)
        if not self._is_heavy:
            return self._decide(windows)
        self._waiting.extend(windows)
        return {}

    def hop(self, newest_only: bool) -> dict[str, Block] | None:
        due = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not due:
            return None
        if newest_only and not all(window.is_valid for window in due):
            self._gate.forget()
        return self._decide(due[-1:] if newest_only else due)

    def mark(self, time: float, text: object) -> None:
        label = self._cues.get(marker_key(text))
        if label is None or not math.isfinite(time):
            self.unknown_markers += 1
        elif self.learner:
            self.learner.mark(time, label)

    def restart_segment(self) -> None:
        self._windower.frontend.timeline.restart()

    def _decide(self, windows: Iterable[Window]) -> dict[str, Block]:
        times, rows, commands = [], [], {}
        for i, window in enumerate(windows):
            probabilities, command = self._decide_one(window)
            times.append(window.time)
            rows.append(probabilities)
            if command is not None:
                commands[i] = command
        blocks = {"probabilities": self.streams["probabilities"].block(np.array(times), np.array(rows))} if rows else {}
        if commands:
            texts: np.ndarray = np.array(list(commands.values()), object)
            blocks["commands"] = self.streams["commands"].block(np.take(times, list(commands)), texts)
        return blocks

    def _decide_one(self, window: Window) -> tuple[FloatArray, str | None]:
        if window.segment != self._segment:
            self._segment = window.segment
            self._gate.forget()
            if self.learner:
                self.learner.forget_history()
        predictor = self._model.predictor
        self._gain = level_uv(window.samples) / self.header.level_uv
        is_valid = window.is_valid and self._is_familiar
        if self._recentring:
            described = self._recentring.describe(predictor, window.samples, is_valid)
        else:
            described = predictor.describe(window.samples[None])[0]
        if not np.isfinite(described).all():
            described, is_valid = self._model.centre.features, False
        if self.learner:
            self.learner.step(window.time, described, is_valid)
            predictor = self.learner.predictor
        probabilities = predictor.probabilities(described[None])[0]
        self._n_invalid = 0 if is_valid else self._n_invalid + 1
        return probabilities, self._gate.step(window.time, probabilities, is_valid)

    @property
    def _is_familiar(self) -> bool:
        return 1 / _LARGEST_GAIN < self._gain < _LARGEST_GAIN

    def problems(self) -> list[Problem]:
        header, problems = self.header, []
        if not header.beats_chance:
            problems.append(Problem("The model was no better than chance in training. Train again on more trials."))
        states = self._windower.frontend.states
        bad = listing([name for name, state in zip(header.ch_names, states, strict=False) if state])
        if self._windower.lacks_channels:
            text = f"Commands are withheld, as too many of the decoder's channels are bad: {bad}. Check them."
            problems.append(Problem(text, degrades=True))
        elif not self._is_familiar:
            text = f"Commands are withheld, as the signal is {self._gain:.2g} times its size in training."
            problems.append(Problem(f"{text} Check the cap, and input.unit.", degrades=True))
        elif self._n_invalid * self._period_s > _LONG_PAUSE_S + header.decoding.window_s:
            text = "Commands are withheld, as artifacts or lost samples keep coming. Relax, and check cap and sender."
            problems.append(Problem(text, degrades=True))
        elif bad:
            problems.append(Problem(f"The decoder has a stand-in for {bad}, and is less accurate. Check the cap."))
        if self.learner and self.unknown_markers and not self.learner.n_learnt:
            known = listing(list(self._cues))
            problems.append(
                Problem(f"No trial has been learnt yet, and some markers are unknown. Send one of: {known}.")
            )
        return problems


def _check_commands(settings: CommandSettings, class_names: list[str]) -> None:
    if settings.threshold <= 1 / len(class_names):
        raise RtbciError(
            f"commands.threshold is {settings.threshold:g}, which {len(class_names)} classes reach with no evidence "
            f"at all. Raise it above {1 / len(class_names):.2g}."
        )
    if settings.rest_class not in ("", CommandSettings().rest_class, *class_names):
        raise RtbciError(
            f"commands.rest_class is {settings.rest_class!r}, which the model lacks. "
            f"Choose from: {listing(class_names)}."
        )
