"""The decoder stage: the raw input in, probabilities and commands out."""

import math
import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.adaptation import CueLearner
from rtbci.decoding.alignment import Hold
from rtbci.decoding.commands import CommandGate
from rtbci.decoding.held_out import HeldOutCommands
from rtbci.decoding.input import DecoderInput, is_bad, level_uv
from rtbci.decoding.model import Model, load_model
from rtbci.decoding.pooled import on_cap
from rtbci.decoding.recentring import Recentring
from rtbci.decoding.settings import CommandSettings, DecodingSettings
from rtbci.errors import Problem, RtbciError
from rtbci.plugins.watchdog import StalledError, Watchdog
from rtbci.signal.cues import VOID_TRIAL, class_of
from rtbci.signal.events import Event, Marked
from rtbci.signal.stage import Setup, SignalInfo, Snapshot
from rtbci.signal.streams import ARTIFACT, COMMANDS, FILLED, LOST, VOID, Blocks, Chunk, Origin, Stream
from rtbci.signal.windows import Window
from rtbci.text import listing

REALIGN = "rtbci:realign"
_LONG_PAUSE_S = 10.0  # of invalid decisions, beyond one window, before the operator is warned
_LONG_HOLD_S = 20.0  # of one class leading, before the operator is warned
_NEW_SITTING_S = 60.0  # without a signal; the cap may have been off
_MAX_GAIN = 10.0  # the factor by which the signal's size may differ from that in training
_MAX_POOLED_GAIN = 30.0  # a pooled model meets other amplifiers and references


class Decoder(DecoderInput):
    """The stage that runs a trained model, and gives probabilities and commands.

    It decides in `process`, unless the features are too heavy for the sample lane. Then it decides in `work`.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] | Model,
        decoding: DecodingSettings,
        commands: CommandSettings,
        source: SignalInfo,
        in_use: SignalInfo,
    ) -> None:
        """Of `decoding`, only the live settings count. A pooled model chooses among the channels `in_use`."""
        if not isinstance(model, Model):
            model = load_model(model)
        model = model.with_own_code(decoding)
        self._notices: list[str] = []
        if model.prior:
            assert in_use.positions is not None
            model, self._notices = on_cap(model, in_use.ch_names, in_use.positions)
        self._model = model
        self.header = model.header
        class_names = model.header.class_names
        _check_commands(commands, class_names)
        super().__init__(model.recipe, source, decoding.rate_hz)
        period_s = self.hop / model.header.sfreq
        self._period_s = period_s
        least_lead = self._least_lead(commands)
        self.false_per_minute = None if least_lead is None else commands.false_per_minute
        self.gate = CommandGate(commands, class_names, period_s, least_lead)
        self.gate.run(np.empty(0), np.empty((0, len(class_names))), np.empty(0, bool))  # compiles now, and not live
        self._alignment = self.header.alignment(decoding.recenter_s)
        self._hold = Hold(len(class_names))
        self._recentring = None
        if decoding.recenter_s and not self._alignment:
            self._recentring = Recentring(model.centre, model.header.sfreq, decoding.recenter_s, period_s)
        self.learner = CueLearner(model.predictor, period_s) if decoding.learn_from_cues else None
        if self.learner and not self._alignment:
            self._notices.append(
                "Learning from cues cannot help this model with a new day's drift, and tends to cost it accuracy. "
                "Turn decoding.learn_from_cues off, or train again with the preset motor-imagery."
            )
        self.withheld: str | None = "the first window is filling"
        self._last_command: tuple[float, str] | None = None
        self._cues = model.cues
        self._watchdog: Watchdog | None = None
        self._wait_s = math.inf  # for the user's own code
        self._is_live = False
        self._takes_own_cues = False  # whether it learns from the paradigm's cues, and not from markers sent to it
        self._gives_commands = True
        self._is_heavy = "connectivity" in model.predictor.features
        self._segment = 0
        self._n_invalid = 0  # decisions in a row
        self.unknown_markers = 0
        self._gain = 1.0  # the signal's size against that in training
        self._realign_at = math.inf
        self._decided_at = math.inf
        self.streams = {
            "probabilities": Stream.labelled(
                "probabilities", list(class_names), origin=Origin(self.header.decoding.window_s / 2, step_s=period_s)
            ),
            "commands": COMMANDS,
        }

    @classmethod
    def build(cls, settings: DecodingSettings, setup: Setup) -> Self:
        """The decoder for a pipeline's `setup`."""
        made = cls(setup.model, settings, setup.config.commands, setup.input, setup.signal)
        made._is_live = setup.host.age_s is not None
        paradigm = setup.config.paradigm
        made._takes_own_cues = bool(paradigm and paradigm.gives_cues)
        made._gives_commands = not setup.config.calibration.classes  # there it only gives the person feedback
        if made.header.decoding.own and made._is_live:  # the lanes and the recording must go on without it
            made._watchdog = Watchdog("decoder's own code", setup.host.patience_s)
            made._wait_s = setup.config.output.deadline_s / 2
        return made

    def close(self) -> None:
        """End the watchdog of the user's own code."""
        if self._watchdog:
            self._watchdog.close()

    def _least_lead(self, commands: CommandSettings) -> float | None:
        """The threshold for commands.false_per_minute. None if commands.threshold applies instead."""
        if not commands.false_per_minute:
            return None
        header = self.header
        held_out = self._model.held_out
        found = None
        if held_out:
            replay = HeldOutCommands(held_out, header.class_names, header.trial_s, commands, self._period_s)
            found = replay.least_lead(commands.false_per_minute)
        if found is None:
            self._notices.append(
                "commands.false_per_minute cannot be promised, as the model holds too little rest. commands.threshold "
                "applies instead. Train again, on recordings with pauses between the trials."
            )
        elif commands.threshold != CommandSettings().threshold:
            self._notices.append("commands.threshold is ignored. To use it, set commands.false_per_minute = 0.")
        return found

    def process(self, chunk: Chunk) -> Blocks:
        """Take a chunk, and decide on the windows that it completes, unless that is left to `work`."""
        self.push(chunk)
        return {} if self._is_heavy else self.decide(list(iter(self.windows.pop, None)))

    @property
    def has_work(self) -> bool:  # type: ignore[override]
        return (self._is_heavy and len(self.windows) > 0) or super().has_work

    def work(self) -> Blocks:
        """Do the cleaning's pending work, and decide on heavy windows: live, only on the newest."""
        super().work()
        due = list(iter(self.windows.pop, None)) if self._is_heavy else []
        if self._is_live and not all(window.is_spotless for window in due):
            self.gate.forget()
        return self.decide(due[-1:] if self._is_live else due)

    def on(self, event: Event) -> None:
        """Take cues to learn from, voided trials, and the marker that restarts the alignment."""
        super().on(event)
        if not isinstance(event, Marked):
            return
        label = class_of(self.header.cues_by_name if event.is_own else self._cues, event.text)
        if event.text == REALIGN:
            self._realign_at = event.time
        if label is None or not math.isfinite(event.time):
            if not event.is_own and not event.text.startswith("rtbci:"):
                self.unknown_markers += 1
        elif self.learner and event.is_own == self._takes_own_cues:
            self.learner.mark(event.time, label)
        if self.learner and event.is_own and event.text.startswith(VOID_TRIAL):
            self.learner.void(event.time)

    def decide(self, windows: Sequence[Window]) -> Blocks:
        """The probabilities and commands for the next windows of the model's own preprocessing."""
        if not windows:
            return {}
        times = [window.time for window in windows]

        def decide_all() -> list[tuple[FloatArray, bool, str | None]]:
            return [self._decide_one(window) for window in windows]

        decisions = self._watchdog.call(decide_all, self._wait_s) if self._watchdog else decide_all()
        if not decisions:
            self.withheld = "your own code is late, or has failed"
            return {"probabilities": LOST}
        rows, valid, commands = zip(*decisions, strict=True)
        given = [(time, command) for time, command in zip(times, commands, strict=True) if command is not None]
        blocks = {"probabilities": self.streams["probabilities"].block(np.array(times), np.array(rows), valid)}
        if given:
            blocks["commands"] = self.streams["commands"].events(given)
        return blocks

    def _decide_one(self, window: Window) -> tuple[FloatArray, bool, str | None]:
        """One window's probabilities, whether they are valid, and its command, if any."""
        if window.segment != self._segment:
            self._segment = window.segment
            self.gate.forget()
            if self.learner:
                self.learner.forget_history()
        predictor = self._model.predictor
        alignment = self._alignment
        logs = None
        self._gain = level_uv(window.samples) / self.header.level_uv
        fault = self._fault(window)
        is_usable = self._has_usual_size and not is_bad(window)
        if alignment:
            if window.time >= self._realign_at or window.time - self._decided_at > _NEW_SITTING_S:
                alignment.restart()
                self._realign_at = math.inf
            self._decided_at = window.time
            if is_usable:
                alignment.meet(window.states == 0)
            logs = alignment.logarithms(window.samples[None], alignment.whiteners)
        if self._recentring:
            described = self._recentring.describe(predictor, window.samples, not fault)
        else:
            described = predictor.describe(window.samples[None], logs)[0]
        if not np.isfinite(described).all():
            described = self._model.centre.features
            fault = "the features are no numbers"
            is_usable = False
        self._n_invalid = self._n_invalid + 1 if fault else 0
        if self.ready_in_s:
            fault = fault or "the decoder is aligning itself to the person"
        if self.learner:
            can_learn = (is_usable and not self.ready_in_s) if alignment else not fault
            self.learner.step(window.time, described, can_learn)
            predictor = self.learner.predictor
        probabilities = predictor.probabilities(described[None])
        if alignment and is_usable and not self._hold.step(probabilities[0], alignment, self._period_s):
            assert logs is not None
            alignment.learn(window.samples, logs[0], self._period_s)
        shares = predictor.shares(described[None], probabilities) if self.false_per_minute else probabilities
        if not self._gives_commands:
            self.withheld = "a calibration gives no commands"
            return probabilities[0], not fault, None
        command = self.gate.step(window.time, shares[0], not fault)
        if command:
            self.withheld = None
            self._last_command = (window.time, command)
        else:
            self.withheld = fault or self.gate.waits_for
        return probabilities[0], not fault, command

    def _fault(self, window: Window) -> str:
        """Why a decision on this window is invalid. Empty if it is valid."""
        if (window.flags & VOID).any():
            return "the signal is no EEG"
        if self.lacks_channels and not window.is_spotless:
            return "too many channels are bad"
        if not self._has_usual_size:
            return "the signal has the wrong size"
        if window.is_spotless:
            return ""
        if (window.flags & ARTIFACT).any():
            return "an artifact"
        if (window.flags & FILLED).any():
            return "lost samples"
        return "the preprocessing has changed"

    @property
    def _has_usual_size(self) -> bool:
        largest = _MAX_POOLED_GAIN if self._model.prior else _MAX_GAIN
        return 1 / largest < self._gain < largest

    @property
    def ready_in_s(self) -> float:
        """How much more usable signal it needs before its output is valid."""
        return self._alignment.ready_in_s if self._alignment else 0.0

    def _problems(self) -> list[Problem]:
        header = self.header
        problems = []
        error = self._watchdog.failure if self._watchdog else None
        if error:
            text = "The code of decoding.own has stalled." if isinstance(error, StalledError) else str(error)
            problems.append(Problem(f"{text} The decoder is set aside.", degrades=True))
        elif self._watchdog and self._watchdog.is_late:
            problems.append(Problem("The code of decoding.own is late, so its decisions are lost.", degrades=True))
        if not header.beats_chance:
            problems.append(Problem("The model was no better than chance in training. Train again on more trials."))
        states = self.preprocessing.states
        bad = listing([name for name, state in zip(header.ch_names, states, strict=False) if state])
        if self.lacks_channels:
            text = f"Commands are withheld, as too many of the decoder's channels are bad: {bad}. Check them."
            problems.append(Problem(text, degrades=True))
        elif not self._has_usual_size:
            text = f"Commands are withheld, as the signal is {self._gain:.2g} times its size in training."
            problems.append(Problem(f"{text} Check the cap, and input.unit.", degrades=True))
        elif self._n_invalid * self._period_s > _LONG_PAUSE_S + header.decoding.window_s:
            text = "Commands are withheld, as artifacts or lost samples keep coming. Relax, and check cap and sender."
            problems.append(Problem(text, degrades=True))
        elif bad:
            problems.append(Problem(f"The decoder has a stand-in for {bad}, and is less accurate. Check the cap."))
        if self.ready_in_s:
            problems.append(Problem("The decoder is not ready yet: it is aligning itself to the person. Sit still."))
        elif self._hold.held_s > _LONG_HOLD_S:
            text = f"One class has led for over {_LONG_HOLD_S:g} s. If the person is not holding it, the cap has moved"
            problems.append(Problem(f"{text}: send the marker {REALIGN}."))
        if self.learner and self.unknown_markers and not self.learner.n_learnt:
            known = listing(list(self._cues))
            problems.append(
                Problem(f"No trial has been learnt yet, and some markers are unknown. Send one of: {known}.")
            )
        return problems

    def status(self) -> Snapshot:
        """The decoder's state, problems and notices."""
        time, command = self._last_command or (None, None)
        decoder = {
            "classes": self.header.class_names,
            "ready": not self.ready_in_s and not self.windows.is_filling,
            "ready_in_s": round(self.ready_in_s, 1),
            "withheld": self.withheld,
            "last_command": command,
            "last_command_time": time,
            "threshold": self.gate.threshold,
            "evidence": self.gate.evidence,
            "false_per_minute": self.false_per_minute,
            "trials_learnt": self.learner.n_learnt if self.learner else 0,
        }
        sections: dict[str, Any] = {"input": {"unknown_markers": self.unknown_markers}, "decoder": decoder}
        sections["job"] = {"what": f"Decodes {', '.join(self.header.class_names)}", "electrodes": self.header.ch_names}
        return Snapshot(sections, self._problems(), self._notices, {"decoder": self.header.model_dump_json()})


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
