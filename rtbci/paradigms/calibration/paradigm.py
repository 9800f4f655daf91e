"""Balanced, shuffled cues, with feedback if there is a decoder, until enough trials can be learnt from."""

import math
import random
from collections import Counter, deque
from itertools import pairwise

import numpy as np

from rtbci.errors import Problem
from rtbci.paradigms.calibration.settings import CalibrationSettings
from rtbci.paradigms.paradigm import TRIAL, WAIT, Account, Now, Paradigm, Part, Plan, Scene
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.recorded import RecordedRun
from rtbci.signal.cues import OUTCOME, STEP_S, TARGET, marker_key, newest_at, steps
from rtbci.signal.events import Onset
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import MARKERS

# The shortest and longest pause, in trial lengths. It varies, so that the participant cannot anticipate the cue,
# and it is long enough for a window of rest.
_PAUSE = (1.0, 1.3)
_LONGEST_ALIGNING_S = 30.0  # the most that the first cue waits for the decoder's alignment
_UNTIL_CHECKED_S = 0.5  # from a trial's end until its windows are checked
_FRESH_S = 1.0  # older probabilities are not shown
_PATIENCE_WITH_PAGE_S = 2.0  # a cue that no page has drawn by then becomes a warning
_REMEMBERED_S = 120.0  # of checked windows
_INSTRUCTION = "Imagine the movement for as long as its cue is shown."
_NO_FEEDBACK = "There is no feedback, as no pooled decoder (decoding.prior) has these classes and fits this cap."


class Calibration(Paradigm):
    """The cued trials of a motor imagery calibration. Unusable trials are repeated.

    A trial begins when a page reports that it has drawn the cue, and not before.
    """

    def __init__(self, settings: CalibrationSettings, setup: Setup) -> None:
        self._settings = settings
        self._rng = random.Random(settings.seed)
        decoding = setup.config.decoding.model_copy(update=settings.changes_to(setup.config.decoding))
        self._trained_at_s = steps(*decoding.train_at_s)
        self._checks = Reading(setup.streams["trainable"])
        self._decisions = Reading(setup.streams["probabilities"]) if "probabilities" in setup.streams else None
        self.readings = [reading for reading in (self._checks, self._decisions) if reading]
        # Shuffled two rounds at a time, so that a run that is cut short is balanced too.
        rounds = [settings.classes * min(2, settings.trials - done) for done in range(0, settings.trials, 2)]
        self._cues = [cue for part in rounds for cue in self._rng.sample(part, len(part))]
        # For each recent window: its time, whether it can be trained on, and the decoder's probabilities.
        self._windows: deque[tuple[float, bool, dict[str, float] | None]] = deque(maxlen=round(_REMEMBERED_S / STEP_S))
        self._shares: dict[str, float] | None = None
        self._is_aligning = bool(self._decisions)
        self._drawn_at = math.inf
        self._kept = dict.fromkeys(settings.classes, 0)
        self._ignored = Counter[str]()
        self._note = ""
        self._n_drawn = self._n_scored = self._n_hits = 0

    def plan(self, now: Now) -> Plan:
        trial_s = self._settings.trial_s
        wait_s = trial_s * _PAUSE[1]
        while self._n_drawn < len(self._cues):
            yield Part(WAIT, wait_s, _INSTRUCTION)
            self._drawn_at = math.inf
            self._is_aligning = False
            cue = self._cues[self._n_drawn]
            wait_s = trial_s * self._rng.uniform(*_PAUSE)
            if (yield Part(TRIAL)):
                yield Part("check", _UNTIL_CHECKED_S, _INSTRUCTION)
                wait_s -= _UNTIL_CHECKED_S
                self._check(now, cue)
            elif self._drawn_at < math.inf:
                self._repeat(cue)

    def takes(self, control: str) -> bool:
        return control.startswith("drawn=")

    def obey(self, now: Now, control: str, time: float) -> None:
        if control == f"drawn={self._n_drawn + 1}":
            self.drawn(now, Onset(0, 0, time))

    def drawn(self, now: Now, onset: Onset) -> None:
        """Start the trial at the cue's onset, and publish the cue as a marker.

        Only the first report of a cue counts, however many pages are open.
        """
        if now.is_in(TRIAL) and self._drawn_at == math.inf:
            time = max(onset.time, now.began_at)
            cue = self._cues[self._n_drawn]
            self._drawn_at = time
            self._n_drawn += 1
            now.tell(cue, time, MARKERS.name)
            now.tell(f"{TARGET}{cue}", time)

    def step(self, now: Now) -> bool:
        if self._decisions:
            shares = self._decisions.at(now.time, _FRESH_S)
            self._shares = (
                None if shares is None else dict(zip(self._decisions.stream.labels, shares.tolist(), strict=True))
            )
        self._is_aligning &= not self._shares and now.elapsed_s < now.part.seconds + _LONGEST_ALIGNING_S
        checked = [(row.time, bool(row.value[0]), self._shares) for row in self._checks.take(now.time)]
        if now.phase == "running" or now.time < self._ends_at + _UNTIL_CHECKED_S:
            self._windows.extend(checked)
        self._ignored += Counter(text for text in now.markers if marker_key(text) in map(marker_key, self._kept))
        return now.part.kind == TRIAL and now.time >= self._ends_at

    @property
    def _ends_at(self) -> float:
        return self._drawn_at + self._settings.trial_s

    def holds(self, now: Now) -> str:
        return (
            "The first cue comes once the decoder has aligned itself. Sit still, with open eyes."
            if self._is_aligning
            else ""
        )

    def _check(self, now: Now, cue: str) -> None:
        """Keep or repeat the last trial, by the rule that training will use."""
        found = newest_at(
            np.array([each[0] for each in self._windows]), self._drawn_at + self._trained_at_s, 1 / STEP_S
        )
        is_usable = bool((found >= 0).all() and all(self._windows[i][1] for i in found))
        now.tell(f"{OUTCOME}{'kept' if is_usable else 'bad'}")
        fault = "a gap in the signal" if (found < 0).any() else "a gross artifact or bad channels"
        if is_usable:
            self._kept[cue] += 1
            self._note = ""
            _, _, shares = self._windows[found[len(found) // 2]]
            if shares and cue in shares:
                self._n_scored += 1
                if shares[cue] == max(shares.values()):
                    self._n_hits += 1
        elif self._cues.count(cue) < 2 * self._settings.trials:
            self._repeat(cue)
            self._note = f"The last trial will be repeated, as it had {fault}."
        else:
            self._note = f"The last trial had {fault}, like too many to repeat. Check the cap."

    def _repeat(self, cue: str) -> None:
        """Add one more trial of `cue`, at a random place among those to come."""
        self._cues.insert(self._rng.randint(min(self._n_drawn + 1, len(self._cues)), len(self._cues)), cue)

    def _cue(self, now: Now) -> dict[str, object] | None:
        number = min(self._n_drawn + (self._drawn_at == math.inf), len(self._cues))
        return {"number": number, "text": self._cues[number - 1]} if now.is_in(TRIAL) else None

    def scene(self, now: Now) -> Scene:
        if not (cue := self._cue(now)):
            return {"name": "cross" if now.phase == "running" else "none"}
        shares = {name: round(share, 3) for name, share in (self._shares or {}).items()}
        return {
            "name": "classes" if shares else "none",
            "cue": cue,
            "shares": shares,
            "valid": now.is_live and now.is_fresh,
        }

    def status(self, now: Now) -> Snapshot:
        kept = f"Kept: {', '.join(f'{count} {name}' for name, count in self._kept.items())}." if self._n_drawn else ""
        hits = f"{self._n_hits} of {self._n_scored} were decoded." if self._n_scored else ""
        note = " ".join(
            filter(None, [kept, hits, self.holds(now) or self._note, "" if self._decisions else _NO_FEEDBACK])
        )
        fields = {"kind": "calibration", "number": self._n_drawn, "count": len(self._cues), "instruction": _INSTRUCTION}
        problems = []
        if now.is_in(TRIAL) and self._drawn_at == math.inf and now.elapsed_s > _PATIENCE_WITH_PAGE_S:
            problems.append(Problem("No page is drawing the cues. Open /participant, and keep it in view."))
        if ignored := ", ".join(f"{count} × {text}" for text, count in self._ignored.copy().items()):
            problems.append(Problem(f"Another program's markers look like cues, and are ignored: {ignored}."))
        return Snapshot(
            {"protocol": {**fields, "cue": self._cue(now), "probabilities": self._shares, "note": note}}, problems
        )

    @classmethod
    def summary(cls, file: RecordedRun) -> Account:
        texts = [text for _, text in file.events if text.startswith((TARGET, OUTCOME))]
        kept = Counter(cue.removeprefix(TARGET) for cue, end in pairwise(texts) if end == f"{OUTCOME}kept")
        outcome = f"Calibration: {', '.join(f'{count} × {cue}' for cue, count in kept.items()) or 'no trial was'} kept."
        return Account(
            outcome, {"Calibration": outcome}, methods=f"Each cue was shown for {file.config.calibration.trial_s:g} s."
        )
