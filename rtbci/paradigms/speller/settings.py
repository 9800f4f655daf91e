"""Settings for the speller, and for questions."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtbci.decoding.p300.settings import FlashSettings

LANGUAGES = ("en", "de", "es", "fr", "it", "nl", "pt")
SPACE = "space"
BACK = "back"
PAUSE = "pause"
SPEAK = "speak"
WORDS = ("word1", "word2", "word3")
_KEYBOARD = [*map(list, ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX")), ["Y", "Z", ".", "?", SPACE, BACK]]
Key = Annotated[str, Field(min_length=1, max_length=40)]


class SpellerSettings(FlashSettings):
    """The P300 speller's keyboard, task and language."""

    stage = "rtbci.paradigms.speller.spelling:Speller"

    keys: list[Annotated[list[Key], Field(min_length=1)]] = Field([*_KEYBOARD, [*WORDS, ",", SPEAK, PAUSE]])
    """Rows of key names. A key types its name, except space, back, pause, speak, and the suggestions word1 to word3."""
    task: Literal["free", "copy"] = "free"
    """"copy" asks for each letter of `text`, learns from it, and scores it."""
    text: str = Field("BRAIN", min_length=1, max_length=1000)
    """To copy."""
    language: str = "en"
    """en, de, es, fr, it, nl or pt; the path of a text to learn from; or "none"."""
    language_in_tests: bool = False
    """true uses the language even where the wanted key is known, as in copying."""

    @field_validator("keys", mode="before")
    @classmethod
    def _rows_as_text(cls, rows: Any) -> Any:
        def keys_of(row: Any) -> Any:
            if isinstance(row, str):
                return row.split() if " " in row else list(row)
            return [str(key) if type(key) is int else key for key in row] if isinstance(row, list) else row

        return [keys_of(row) for row in rows] if isinstance(rows, list) else rows

    @property
    def choices(self) -> list[str]:
        return [key for row in self.keys for key in row]

    @property
    def is_prior_tested(self) -> bool:
        return self.language_in_tests

    @property
    def to_copy(self) -> list[str]:
        """The keys that type `text`, in order."""
        by_letter = {key.lower(): key for key in self.choices} | {" ": SPACE}
        return [letter if letter in self.choices else by_letter.get(letter.lower(), letter) for letter in self.text]

    @model_validator(mode="after")
    def _can_be_copied(self) -> Self:
        if self.task == "copy" and (missing := [key for key in self.to_copy if key not in self.choices]):
            raise ValueError(f"speller.text needs the key {missing[0]!r}. Add it to speller.keys, or change the text.")
        return self


class QuestionSettings(FlashSettings):
    """Questions with a few fixed answers."""

    stage = "rtbci.paradigms.speller.questions:Questions"

    answers: list[Key] = Field(["yes", "no"], max_length=12)
    """One word each, or words joined by _."""
    spoken: bool = False
    """true speaks the answers in turn, a second or more apart, in place of flashing them."""

    @property
    def choices(self) -> list[str]:
        return self.answers

    @property
    def every_s(self) -> float:
        return max(self.flash_every_s, 1.0) if self.spoken else self.flash_every_s
