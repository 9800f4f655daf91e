"""The yes/no channel: the operator asks, and the person attends to their answer."""

import math
from collections import deque
from collections.abc import Iterable

from rtbci.paradigms.paradigm import WAIT, Account, Now, Part, Plan, Scene
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score
from rtbci.paradigms.speller.flashing import Flashing, methods_of
from rtbci.paradigms.speller.known_answers import against_chance
from rtbci.paradigms.speller.settings import QuestionSettings
from rtbci.signal.cues import OUTCOME, TARGET, VOID_TRIAL
from rtbci.signal.stage import Setup, Snapshot

_ASK = "ask="
_CHECK = "check="
_ANSWER = "answer:"
_NONE = "no answer"
_INTERRUPTED = "interrupted"
_REFUSED = "refused:question"
_SAID_ALOUD = "The question that you have just heard."
# A question is shown for this long, and a little more for each letter, before the flashes begin.
_TO_READ_S = 3.0
_PER_LETTER_S = 0.07
_TO_SEE_ANSWER_S = 2.0


class Questions(Flashing):
    """The P300 paradigm for questions with a few fixed answers.

    `rtbci:ask=QUESTION` asks. `rtbci:check=ANSWER QUESTION` asks one whose answer is known.
    """

    def __init__(self, settings: QuestionSettings, setup: Setup) -> None:
        super().__init__(settings, setup, [settings.answers[i : i + 4] for i in range(0, len(settings.answers), 4)])
        self._settings = settings
        self._due = deque[tuple[str | None, str]]()  # the known answer, if any, and the text of each question to ask
        self._question = ""
        self._answer = ""
        self._has_refused = False
        self._said: tuple[float, str] | None = None
        self._checks: list[tuple[str, str]] = []
        self._verdict = ""

    def takes(self, control: str) -> bool:
        known = control.removeprefix(_CHECK).partition(" ")[0]
        is_question = control.startswith(_ASK) or (control.startswith(_CHECK) and known in self._settings.answers)
        return is_question and self.flashes  # another program keeps its own questions

    def obey(self, now: Now, control: str, time: float) -> None:
        known, question = _parsed(control)
        # A question with no text is being said aloud now, so it cannot wait its turn.
        self._has_refused = not question and bool(self._due)
        if self._has_refused:
            now.tell(_REFUSED)
        else:
            now.tell(f"rtbci:{control}")
            self._due.append((known, question))

    def plan(self, now: Now) -> Plan:
        while True:
            yield Part("idle", instruction="Please wait for a question.")
            if not self._due:
                continue
            self.target, self._question = self._due[0]
            self._answer = ""
            self.selected = ""
            self._said = (now.time, self._question)
            instruction = f"Count your answer each time that it {'is said' if self._settings.spoken else 'flashes'}."
            yield Part(WAIT, _TO_READ_S + _PER_LETTER_S * len(self._question), instruction)
            is_whole = yield from self.select(now, instruction)
            self._due.popleft()
            if is_whole and self.target:
                self._checks.append((self.target, self.selected))
                self._verdict = against_chance(self._checks)
            self._has_refused = False
            if not self.selected:
                answer = _NONE if is_whole else _INTERRUPTED
                self._tell_answer(now, answer, answer)
            yield Part("answer", _TO_SEE_ANSWER_S)

    def take(self, now: Now) -> None:
        percent = min(math.floor(100 * self.confidence), 99)
        self._tell_answer(now, f"{self.selected}, {percent} % sure", self.selected.replace("_", " "))

    def _tell_answer(self, now: Now, answer: str, spoken: str) -> None:
        self._answer = answer
        self._said = (now.time, spoken)
        now.tell(f"{_ANSWER}{answer}")

    def step(self, now: Now) -> bool:
        return super().step(now) or (now.part.kind == "idle" and bool(self._due) and self.flashes)

    def scene(self, now: Now) -> Scene:
        said = self._said if self._said and now.time - self._said[0] < 1 else None
        question = self._question or (_SAID_ALOUD if self._due and now.part.kind != "idle" else "")
        own = {"typed": f"{question} {self._answer}".strip(), "say": said, "is_spoken": self._settings.spoken}
        own["is_question"] = True
        return super().scene(now) | own | {"target": None}  # a known answer must not be given away

    def status(self, now: Now) -> Snapshot:
        note = f"{self._question} {self._answer} {self._verdict}".strip()
        if self._has_refused:
            note += " A question with no text was not taken, as another was under way."
        protocol = {"kind": "questions", "note": note, "answers": self._settings.answers if self.flashes else None}
        return super().status(now) | Snapshot({"protocol": protocol})

    @classmethod
    def summary(cls, file: RecordedRun) -> Account:
        settings = file.config.questions
        lines = _asked_and_answered(file.events)
        score = Score.of(len(settings.answers), file.events)
        facts = {"Questions": " ".join(lines), "Known answers": against_chance(_checks_in(file.events))}
        methods = methods_of(settings, file)
        if settings.spoken:
            methods += " The answers were spoken, a second or more apart."
        return Account(" ".join(facts.values()), facts, methods=methods, score=score if score.trials else None)


def _checks_in(events: Iterable[tuple[float, str]]) -> list[tuple[str, str]]:
    """The true and the given answer of each scored question in a recording's events."""
    checks = []
    truth = given = ""
    for _, text in events:
        if text.startswith(TARGET):
            truth = text.removeprefix(TARGET)
        elif text.startswith(_ANSWER):
            given = text.removeprefix(_ANSWER).rpartition(", ")[0]
        elif text in (f"{OUTCOME}hit", f"{OUTCOME}miss"):
            checks.append((truth, given))
        elif text == f"{OUTCOME}timeout":
            checks.append((truth, ""))
    return checks


def _parsed(control: str) -> tuple[str | None, str]:
    """The known answer, if there is one, and the question."""
    if control.startswith(_CHECK):
        known, _, question = control.removeprefix(_CHECK).partition(" ")
        return known, question.strip()
    return None, control.removeprefix(_ASK).strip()


def _asked_and_answered(events: Iterable[tuple[float, str]]) -> list[str]:
    """A sentence for each question. Only one that ran for its whole time can have "no answer"."""
    lines = []
    asked = deque[str]()
    void_reason = ""
    for _, text in events:
        if text.startswith((f"rtbci:{_ASK}", f"rtbci:{_CHECK}")):
            asked.append(_parsed(text.removeprefix("rtbci:"))[1] or "(said aloud)")
        elif text.startswith(VOID_TRIAL):
            void_reason = text.removeprefix(VOID_TRIAL)
        elif text.startswith(_ANSWER):
            answer = f"{_INTERRUPTED} ({void_reason})" if void_reason else text.removeprefix(_ANSWER)
            lines.append(f"{asked.popleft() if asked else 'A selection'} → {answer}.")
            void_reason = ""
    return [*lines, *(f"{question} → the run ended first." for question in asked)]
