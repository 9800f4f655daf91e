"""The keys on the screen: free use, a maze to steer, and a cued test."""

import math
import random
from collections import Counter

from rtbci.decoding.ssvep.frequencies import PROVOKING_HZ, refusal, screen_reach_hz
from rtbci.errors import Problem
from rtbci.paradigms.gaze.maze import Maze
from rtbci.paradigms.gaze.settings import GazeSettings
from rtbci.paradigms.paradigm import TRIAL, WAIT, Account, Now, Paradigm, Part, Plan, Scene
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score, seconds_on_task
from rtbci.signal.cues import FINISHED, OUTCOME, TARGET
from rtbci.signal.stage import Setup, Snapshot
from rtbci.text import listing

_SHOWN_FOR_S = 1.0  # how long a selected key is highlighted
_BETWEEN_TRIALS_S = 2.0
_FRESH_S = 1.0  # older evidence is not valid
_INSTRUCTIONS = {
    "free": "Look at a key until it is selected. Then look away.",
    "maze": "Steer the dot to the ring. Look at a key until the dot moves, and then look back at the maze.",
    "test": "Look at the key with the frame until it is selected. Then look at the middle.",
}


class GazeKeys(Paradigm):
    """Flickering keys that the person selects by gaze: freely, in a maze, or in a scored test."""

    def __init__(self, settings: GazeSettings, setup: Setup) -> None:
        self._settings = settings
        self.flashes = settings.flashes == "screen"
        self._evidence = Reading(setup.streams["evidence"])
        self._commands = Reading(setup.streams["commands"])
        self.readings = [self._evidence, self._commands]
        self._is_on_time = setup.is_on_time
        self._maze = Maze(settings.seed) if settings.task == "maze" else None
        self._score = Score(len(settings.keys))
        self._shares = dict.fromkeys(settings.keys, 0.0)
        self._target: str | None = None
        self._selected = ""
        self._selected_at = -math.inf
        self._n_selected = 0
        self._is_valid = False

    def plan(self, now: Now) -> Plan:
        settings = self._settings
        instruction = _INSTRUCTIONS[self._settings.task]
        if settings.task != "test":
            yield Part("selection", instruction=instruction, events=[f"block:{settings.task}:1"])
            return
        rng = random.Random(settings.seed)
        due = list[str]()
        while self._score.trials < settings.trials:
            yield Part(WAIT, _BETWEEN_TRIALS_S, instruction)
            due = due or rng.sample(list(settings.keys), len(settings.keys))
            self._target = due.pop(-1 if due[-1] != self._selected else 0)  # a held key would not fire again
            if (yield Part(TRIAL, settings.trial_s, instruction, [f"{TARGET}{self._target}"])):
                if self._selected_at > now.began_at:
                    outcome = "hit" if self._selected == self._target else "miss"
                else:
                    outcome = "timeout"
                self._score.add(outcome, now.elapsed_s)
                now.tell(f"{OUTCOME}{outcome}")
            self._target = None

    def step(self, now: Now) -> bool:
        evidence = self._evidence.at(now.time, _FRESH_S)
        self._is_valid = evidence is not None and now.is_fresh
        if evidence is not None:
            self._shares = dict(zip(self._shares, evidence.clip(max=1).round(2).tolist(), strict=True))
        if now.is_on_task:
            self._score.seconds += now.step_s
        for time, (key,), _ in self._commands.take(now.time):
            if now.phase == "running" and self._is_on_time(time):
                self._selected = key
                self._selected_at = now.time
                self._n_selected += 1
                if self._maze:
                    now.tell(f"{'move' if self._maze.move(key) else 'wall'}:{key}")
        has_arrived = self._maze is not None and self._maze.at == self._maze.goal
        if has_arrived and now.phase == "running":
            now.tell("goal")
        return has_arrived or (now.part.kind == TRIAL and self._selected_at > now.began_at)

    def is_measuring(self, now: Now) -> bool:
        return self._is_valid

    def cannot_flash(self, refresh_hz: float) -> str:
        return refusal(
            self._settings.keys, screen_reach_hz(refresh_hz), f"the reach of a screen of {refresh_hz:.0f} Hz"
        )

    def scene(self, now: Now) -> Scene:
        is_new = now.time - self._selected_at < _SHOWN_FOR_S
        score = self._score
        return {
            "name": "keys",
            "keys": [[name, hz, self._shares[name] * now.is_live] for name, hz in self._settings.keys.items()],
            "target": self._target,
            "selected": self._selected if is_new else "",
            "say": [self._n_selected, self._selected] if is_new else None,
            "maze": self._maze and self._maze.scene(),
            "score": f"{score.hits} of {score.trials}" if score.trials else "",
        }

    def status(self, now: Now) -> Snapshot:
        settings = self._settings
        score = self._score
        protocol = {"kind": "gaze keys", "valid": self._is_valid and now.is_live, "evidence": self._shares}
        protocol |= {"display": settings.task, "score": score.hits, "note": str(score) if score.trials else ""}
        if settings.task == "test":
            protocol |= {"number": score.trials + bool(self._target), "count": settings.trials}
        provoking = [name for name, hz in settings.keys.items() if PROVOKING_HZ[0] <= hz <= PROVOKING_HZ[1]]
        warning = Problem(f"{listing(provoking)}: flicker at 15–25 Hz provokes seizures most. Prefer 7–14 Hz.")
        return Snapshot({"protocol": protocol}, [warning] if provoking else [])

    @classmethod
    def summary(cls, file: RecordedRun) -> Account:
        settings = file.config.ssvep
        kinds = Counter(text.partition(":")[0] for _, text in file.events)
        score = Score.of(len(settings.keys), file.events)
        times = {text: at for at, text in file.events}
        outcome = f"Gaze keys: {len(file.seconds('commands'))} selections."
        figures: dict[str, float] = {}
        if settings.task == "test":
            outcome = f"Gaze keys: {score}."
        elif settings.task == "maze":
            seconds = seconds_on_task([*file.events, (file.last_output_s, FINISHED)])
            figures = {"seconds": seconds, "maze_solved": int("goal" in times)}
            figures |= {"maze_moves": kinds["move"], "maze_walls": kinds["wall"]}
            end = f"was {'solved' if 'goal' in times else 'not solved'} in {seconds:.0f} s"
            outcome = f"The maze {end}, with {kinds['move']} moves and {kinds['wall']} selections against a wall."
        keys = ", ".join(f"{name} {hz:g} Hz" for name, hz in settings.keys.items())
        shown = "on the screen, as sinusoids sampled at each frame" if settings.flashes == "screen" else "outside rtbci"
        electrodes = file.stored.about["gaze_electrodes"]
        methods = (
            f"Keys ({keys}) flickered {shown}. Four times a second, the steady-state response at up to three harmonics "
            f"was weighed against the neighbouring frequencies and any lasting wave at its own, over up to 4 s of "
            f"{electrodes} (averaged into twelve pools if there were more), in a hidden "
            "semi-Markov model of the gaze. The response's pattern, frequency and phase were learnt during the run, "
            f"with no labels. The threshold was set for {file.config.commands.false_per_minute or 1:g} false "
            "commands a minute."
        )
        return Account(
            outcome, {"Gaze keys": outcome}, methods=methods, score=score if score.trials else None, figures=figures
        )
