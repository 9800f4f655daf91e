"""What the speller and the questions share: one selection after another, on rtbci's page or another program's."""

import math
import random
from collections.abc import Generator, Iterator, Sequence

from rtbci.decoding.p300.settings import FlashSettings
from rtbci.paradigms.paradigm import TRIAL, Now, Paradigm, Part, Scene
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score
from rtbci.signal.cues import FLASH, OUTCOME, SELECT, TARGET
from rtbci.signal.events import Onset
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import MARKERS

_AHEAD = 10  # flashes that the page is sent in advance
_ONE_IN = 6  # one key in so many is lit in each flash
_LISTED = 6  # the number of likeliest keys in the status


def flash_sets(rows: Sequence[Sequence[str]], rng: random.Random) -> Iterator[list[str]]:
    """Yield the keys of each flash, without end.

    Each key lights about once in six flashes: never twice running, and never with its neighbour.
    """
    places = {key: (i, j) for i, row in enumerate(rows) for j, key in enumerate(row)}
    waited = dict.fromkeys(places, 3)
    while True:
        lit: list[str] = []
        for key in sorted(places, key=lambda key: waited[key] + rng.uniform(0, 7), reverse=True):
            is_apart = all(math.dist(places[key], places[other]) > 1 for other in lit)
            if len(lit) < max(len(places) // _ONE_IN, 1) and waited[key] and is_apart:
                lit.append(key)
        waited = {key: n + 1 if key not in lit else 0 for key, n in waited.items()}
        yield lit


class Flashing(Paradigm):
    """The base of the P300 paradigms. It flashes groups of keys until the detector has an answer."""

    pace = 50.0

    def __init__(self, settings: FlashSettings, setup: Setup, rows: Sequence[Sequence[str]]) -> None:
        self._flashing = settings
        self.flashes = settings.flashes == "screen"
        fillers = settings.stimuli[len(settings.choices) :]
        self.rows_of_keys = list(rows)
        if fillers:
            self.rows_of_keys.append(fillers)
        self._evidence = Reading(setup.streams["evidence"])
        self._commands = Reading(setup.streams["commands"])
        self.readings = [self._evidence, self._commands]
        self._is_on_time = setup.is_on_time
        self._source = flash_sets(self.rows_of_keys, random.Random())
        self._sets = list[list[str]]()
        self._n_drawn = 0
        self.score = Score(len(settings.choices))
        self.target: str | None = None
        self.selected = ""
        self.confidence = 0.0
        self._shares = dict[str, float]()

    def select(self, now: Now, instruction: str) -> Generator[Part, bool, bool]:
        """Run one selection, and score it if there is a `target`. Return False if it was void."""
        self._sets = []
        self._n_drawn = 0
        self._shares = {}
        self.selected = ""
        now.tell(f"{SELECT}:{self.target}" if self.target else SELECT, None, MARKERS.name)
        cue = [f"{TARGET}{self.target}"] if self.target else []
        is_whole = yield Part(TRIAL, self._flashing.longest_s, instruction, cue)
        if is_whole:
            if self.target:
                outcome = "timeout"
                if self.selected:
                    outcome = "hit" if self.selected == self.target else "miss"
                self.score.add(outcome, now.elapsed_s)
                now.tell(f"{OUTCOME}{outcome}")
            else:
                now.tell(f"{OUTCOME}{'answered' if self.selected else 'unanswered'}")
        return is_whole

    def take(self, now: Now) -> None:
        """Act on the key in `selected`. Subclasses override it."""

    def drawn(self, now: Now, onset: Onset) -> None:
        if now.is_in(TRIAL) and self._n_drawn < onset.flash <= len(self._sets):
            self._n_drawn = onset.flash
            if onset.is_sure:
                now.tell(FLASH + " ".join(self._sets[onset.flash - 1]), onset.time, MARKERS.name)

    def step(self, now: Now) -> bool:
        if now.is_on_task:
            self.score.seconds += now.step_s
        for row in self._evidence.take(now.time):
            self._shares = dict(zip(self._flashing.choices, row.value.tolist(), strict=True))
        for time, (key,), _ in self._commands.take(now.time):
            is_wanted = not self.flashes or not now.is_flash_allowed or (now.is_in(TRIAL) and time >= now.began_at)
            if is_wanted and self._is_on_time(time):
                self.selected = key
                self.confidence = self._shares.get(key, 0.0)
                self.take(now)
        while now.is_in(TRIAL) and len(self._sets) < self._n_drawn + _AHEAD:
            self._sets.append(next(self._source))
        return now.part.kind == TRIAL and bool(self.selected)

    def scene(self, now: Now) -> Scene:
        coming = {"first": self._n_drawn + 1, "sets": self._sets[self._n_drawn :], "every_s": self._flashing.every_s}
        shown = {"rows": self.rows_of_keys, "target": self.target, "selected": self.selected}
        return {"name": "keyboard", **shown, "flashes": coming if now.is_in(TRIAL) else {}}

    def status(self, now: Now) -> Snapshot:
        likeliest = dict(sorted(self._shares.items(), key=lambda item: -item[1])[:_LISTED])
        return Snapshot({"protocol": {"evidence": likeliest, "score": self.score.hits}})


def methods_of(settings: FlashSettings, file: RecordedRun) -> str:
    """The sentences on the flashes and the detector, for a methods paragraph."""
    shown = f"every {settings.every_s:g} s" if settings.flashes == "screen" else "by another program"
    return (
        f"{len(settings.choices)} keys were presented in sets, {shown}. The responses at "
        f"{file.stored.about['speller_electrodes']} were weighed by a Bayesian model with a block-Toeplitz noise "
        f"covariance, which learnt from each selection. A key was selected at a confidence of {settings.confidence:g}, "
        "against the hypothesis that no key was attended to, with chance measured on the selection's own epochs."
    )
