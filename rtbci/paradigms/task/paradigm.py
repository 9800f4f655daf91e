"""The motor imagery task: a decoder's probabilities move a bar or a cursor, and each trial is scored."""

import random
from collections.abc import Iterator, Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.model import Model, load_model
from rtbci.errors import Problem, RtbciError
from rtbci.paradigms.paradigm import TRIAL, WAIT, Account, Now, Paradigm, Part, Plan, Scene
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score
from rtbci.paradigms.task.settings import TaskSettings
from rtbci.signal.cues import OUTCOME, TARGET, class_of
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import Stream

_NAMED_DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "feet": (0, -1), "down": (0, -1), "tongue": (0, 1), "up": (0, 1)}
_INSTRUCTION = "When a target lights up, imagine the movement that it names."
_NO_CUE = "The next trial waits for a cue from the marker stream. Check that its sender runs."
_PATIENCE_S = 10.0  # a trial that is this much overdue becomes a warning
_OUTCOMES = {"hit": "Hit", "miss": "Missed", "timeout": "Out of time"}


def directions(classes: Sequence[str]) -> FloatArray:
    """Where each class's target lies, shape (n_classes, 2): as its name says, or else evenly around a circle."""
    named = [next((way for word, way in _NAMED_DIRECTIONS.items() if word in name.lower()), None) for name in classes]
    if None not in named and len(set(named)) == len(named):
        return np.array(named, float)
    angles = np.pi - 2 * np.pi * np.arange(len(classes)) / len(classes)
    return np.column_stack([np.cos(angles), np.sin(angles)]).round(6)


class Task(Paradigm):
    """Cued trials in which the decoder moves a bar or a cursor.

    It takes a step for each decision, so it waits for a decoder that has none to give.
    """

    streams = (Stream.labelled("task", ["x", "y", "target"], role="action"),)

    def __init__(self, settings: TaskSettings, setup: Setup) -> None:
        header = (setup.model if isinstance(setup.model, Model) else load_model(setup.model)).header
        self._settings = settings
        self._names = header.class_names
        self._cues = header.cues_by_name | header.cues
        self._classes = [name for name in self._names if name != setup.config.commands.rest_class]
        if len(self._classes) < 2:
            raise RtbciError("A task needs two classes besides rest. Train the model on more.")
        self._columns = [self._names.index(name) for name in self._classes]
        self._directions = directions(self._classes)
        self.pace = self._decisions = Reading(setup.streams["probabilities"])
        self.needs_screen = settings.gives_cues
        self.readings = [self._decisions]
        self._score = Score(len(self._classes))
        self._target: str | None = None
        self._marked: str | None = None  # the cue that another program has just given
        self._outcome = ""
        self._place = np.zeros(2)
        self._push = np.zeros(2)

    def _shuffled(self) -> Iterator[str]:
        rng = random.Random(self._settings.seed)
        rounds = 2 * self._classes
        while True:
            yield from rng.sample(rounds, len(rounds))

    def plan(self, now: Now) -> Plan:
        settings = self._settings
        own_cues = self._shuffled()
        while self._score.trials < settings.trials:
            yield Part(WAIT, settings.pause_s if settings.gives_cues else 0.0, _INSTRUCTION)
            self._target = cue = self._marked or next(own_cues)
            self._marked = None
            self._outcome = ""
            events = [f"{TARGET}{cue}"]
            if settings.gives_cues:  # the bare name too, as a marker that `rtbci train` and `evaluate` can use
                events.insert(0, cue)
            if (yield Part(TRIAL, settings.wait_s + settings.trial_s, _INSTRUCTION, events)):
                is_decided = self._has_arrived or (settings.kind == "bar" and self._place.any())
                is_hit = self._classes[(self._directions @ self._place).argmax()] == cue
                if is_decided:
                    self._outcome = "hit" if is_hit else "miss"
                else:
                    self._outcome = "timeout"
                self._score.add(self._outcome, now.elapsed_s)
                now.tell(f"{OUTCOME}{self._outcome}")
            self._target = None
            self._place = np.zeros(2)

    def step(self, now: Now) -> bool:
        self._push = np.zeros(2)
        if _is_valid(now):
            # The push has length 1 for a decoder that is certain, and 0 for one that cannot tell.
            shares = self._decisions.newest.value[self._columns]
            self._push = (shares - shares.mean()) @ self._directions
        cues = [self._names[label] for text in now.markers if (label := class_of(self._cues, text)) is not None]
        self._marked = cues[-1] if cues and cues[-1] in self._classes and not self._settings.gives_cues else None
        if now.is_on_task:
            self._score.seconds += now.step_s
        if self._is_moving(now):
            self._place = self._place + self._push * now.step_s / self._settings.reach_s
        return now.part.kind == TRIAL and (self._has_arrived or self._marked is not None)

    def is_measuring(self, now: Now) -> bool:
        return _is_valid(now)

    def holds(self, now: Now) -> str:
        if now.part.kind == WAIT and self._settings.gives_cues:
            return "" if _is_valid(now) else "The next trial waits for a valid decision."
        return _NO_CUE if now.part.kind == WAIT and not self._marked else ""

    @property
    def _has_arrived(self) -> bool:
        return self._settings.kind == "cursor" and bool((self._directions @ self._place).max() >= 1)

    def _is_moving(self, now: Now) -> bool:
        return now.part.kind == TRIAL and self._target is not None and now.elapsed_s > self._settings.wait_s

    def _shown(self, now: Now) -> FloatArray:
        return self._push if self._settings.kind == "bar" and self._is_moving(now) else self._place

    def rows(self, now: Now) -> dict[str, tuple[Sequence[float], bool]]:
        return {
            "task": ([*self._shown(now), self._classes.index(self._target) if self._target else -1], _is_valid(now))
        }

    def _field(self, now: Now) -> Scene:
        where = {"classes": self._classes, "directions": self._directions.tolist()}
        return {**where, "target": self._target, "is_moving": self._is_moving(now)}

    def scene(self, now: Now) -> Scene:
        score = {"score": f"{self._score.hits} of {self._score.trials}" if self._score.trials else ""}
        if now.phase != "running":
            return {"name": "none", **score}
        state = {
            "place": self._shown(now).round(3).tolist(),
            "is_bar": self._settings.kind == "bar",
            "valid": _is_valid(now),
        }
        return {"name": "task", **self._field(now), **state, "hint": _OUTCOMES.get(self._outcome, ""), **score}

    def status(self, now: Now) -> Snapshot:
        score = self._score
        task = {**self._field(now), "outcome": self._outcome, "bits_per_minute": round(score.bits_per_minute, 2)}
        task |= {key: getattr(score, key) for key in ("hits", "misses", "timeouts", "seconds_to_hit")}
        fields = {"kind": "task", "number": score.trials + bool(self._target), "count": self._settings.trials}
        fields |= {"valid": _is_valid(now), "score": score.hits, "display": self._settings.kind, "task": task}
        note = self.holds(now) if now.phase == "running" and now.elapsed_s > now.part.seconds + 1 else ""
        is_late = bool(note) and now.elapsed_s > now.part.seconds + _PATIENCE_S
        return Snapshot(
            {"protocol": {**fields, "note": note}},
            [Problem(note)] if is_late else [],
            about={"task_classes": len(self._classes)},
        )

    @classmethod
    def summary(cls, file: RecordedRun) -> Account | None:
        if not (count := file.stored.about.get("task_classes")):  # it had no decoder
            return None
        task = file.config.task
        score = Score.of(int(count), file.events)
        outcome = f"{task.kind.capitalize()} task: {score}."
        shown = {
            "bar": f"a bar showed the decoder's output for {task.trial_s:g} s, whose sum decided the trial",
            "cursor": f"the decoder steered a cursor for up to {task.trial_s:g} s, at a speed that would reach a "
            f"target in {task.reach_s:g} s at full certainty",
        }[task.kind]
        rates = "Bit rates are Wolpaw's, and include the time between trials."
        return Account(
            outcome, {"Task": outcome}, methods=f"From {task.wait_s:g} s after each cue, {shown}. {rates}", score=score
        )


def _is_valid(now: Now) -> bool:
    return bool(now.is_live and now.is_clean and now.is_fresh)
