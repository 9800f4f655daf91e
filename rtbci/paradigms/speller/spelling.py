"""The speller: free spelling, and copying."""

from rtbci.decoding.p300.selection import KeysExpected
from rtbci.paradigms.paradigm import WAIT, Account, Now, Part, Plan, Scene
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.score import Score
from rtbci.paradigms.speller.flashing import Flashing, methods_of
from rtbci.paradigms.speller.language import Language, begun, in_capitals, word_counts
from rtbci.paradigms.speller.settings import BACK, LANGUAGES, PAUSE, SPACE, SPEAK, WORDS, SpellerSettings
from rtbci.signal.cues import SELECT
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import MARKERS

_TEXT = "text:"
_BETWEEN_KEYS_S = 2.5
_SHOWN = 200  # the last characters of the typed text that are shown


class Speller(Flashing):
    """The P300 speller: copying a text or spelling freely, with suggested words."""

    def __init__(self, settings: SpellerSettings, setup: Setup) -> None:
        super().__init__(settings, setup, settings.keys)
        self._settings = settings
        self._send = setup.send
        self._is_copying = settings.task == "copy"
        is_off = self._is_copying and not settings.language_in_tests
        self._language = Language({} if is_off else word_counts(settings.language), settings.choices)
        self._texts = [""]  # the typed text after each key, so that back can undo it
        self._offered = dict[str, str]()
        self._is_resting = False
        self._said: tuple[float, str, str] | None = None
        self._expect()

    def plan(self, now: Now) -> Plan:
        if not self.flashes:
            yield Part("selection", events=["block:spelling:1"])
        due = self._settings.to_copy
        while not self._is_copying or self.score.trials < len(due):
            self.target = due[self.score.trials] if self._is_copying else None
            instruction = f"Count the flashes of {self.target or 'the key that you want'}."
            if self._is_resting:
                instruction = "Resting. Select pause to go on."
            yield Part(WAIT, _BETWEEN_KEYS_S, instruction)
            yield from self.select(now, instruction)

    def take(self, now: Now) -> None:
        key = self.selected
        text = self._texts[-1]
        if key == PAUSE and not self._is_copying:
            self._is_resting = not self._is_resting
        if key == PAUSE or self._is_resting:
            return
        if key == SPEAK:
            self._said = now.time, text.lower(), self._settings.language if self._settings.language in LANGUAGES else ""
        elif key == BACK:  # it undoes a whole suggestion too
            self._texts = self._texts[:-1] or [""]
        elif key in self._offered:
            word = in_capitals(self._offered[key]) if "A" in self._settings.choices else self._offered[key]
            self._texts.append(f"{text.removesuffix(begun(text))}{word} ")
        elif key not in WORDS:
            self._texts.append(text + (" " if key == SPACE else key))
        now.tell(f"{_TEXT}{self._texts[-1]}")
        self._expect()

    def _expect(self) -> None:
        """Work out the suggested words, and each key's prior, for the text so far."""
        keys = [key for key in WORDS if key in self._settings.choices]
        self._offered = dict(zip(keys, self._language.suggestions(self._texts[-1]), strict=False))
        self._shares_of_keys = self._language.shares(self._texts[-1], self._offered)
        self._is_sent = False

    def step(self, now: Now) -> bool:
        is_over = super().step(now)
        if not self._is_sent:
            self._is_sent = True
            self._send(KeysExpected(self._shares_of_keys))
        return is_over

    def scene(self, now: Now) -> Scene:
        said = self._said if self._said and now.time - self._said[0] < 1 else None
        labels = dict.fromkeys(WORDS, "") | self._offered
        return super().scene(now) | {"typed": self._texts[-1][-_SHOWN:], "labels": labels, "say": said}

    def status(self, now: Now) -> Snapshot:
        note = f"“{self._texts[-1][-_SHOWN:]}”"
        if self.score.trials:
            note += f" · {self.score}"
        protocol: dict[str, object] = {"kind": "speller", "display": self._settings.task, "note": note}
        if self._is_copying:
            count = len(self._settings.text)
            protocol |= {"number": min(self.score.trials + 1, count), "count": count}
        return super().status(now) | Snapshot({"protocol": protocol})

    @classmethod
    def summary(cls, file: RecordedRun) -> Account:
        settings = file.config.speller
        texts = ["", *(text.removeprefix(_TEXT) for _, text in file.events if text.startswith(_TEXT))]
        outcome = f"Typed: “{texts[-1]}”."
        score = Score.of(len(settings.choices), file.events)
        if score.trials:
            outcome += f" {score}, or {score.bits_per_minute_in_trials:.1f} without the pauses."
        methods = f"{methods_of(settings, file)} {_prior_sentence(file)}".strip()
        return Account(outcome, {"Speller": outcome}, methods=methods, score=score if score.trials else None)


def _prior_sentence(file: RecordedRun) -> str:
    """Whether word frequencies were used. That is decided for each selection, by whether its key was known."""
    settings = file.config.speller
    markers = file.stored_rows(MARKERS.name)
    texts = [] if markers is None else markers[:, 0].tolist()
    n_free = texts.count(SELECT)
    n_known = sum(text.startswith(f"{SELECT}:") for text in texts)
    has_language = settings.language != "none" and (settings.task == "free" or settings.language_in_tests)
    n_with_prior = 0
    if has_language:
        n_with_prior = n_free + n_known if settings.language_in_tests else n_free
    if not n_free + n_known:
        return ""
    if not n_with_prior:
        return "No language prior was used."
    if n_with_prior < n_free + n_known:
        return "Word frequencies gave a prior, except where the wanted key was known."
    return "Word frequencies gave a prior."
