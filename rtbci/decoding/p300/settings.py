"""The P300 detector's settings, which the speller's and the questions' tables take in."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.settings import ParadigmSettings
from rtbci.signal.settings import Names

FILLERS = ("table", "river", "seven", "window", "paper", "garden")

_MIN_STIMULI = 6  # a shorter list of keys is filled up with `FILLERS`
_MAX_KEYS = 200


class FlashSettings(ParadigmSettings):
    """The electrodes, the pace of the flashes, and when a selection ends."""

    needs = ("rtbci.decoding.p300.selection:FlashDetector",)
    takes_model = True

    enabled: bool = False
    """true publishes a command when one of the flashing keys is sure enough."""
    channels: Literal["auto"] | Annotated[Names, Field(max_length=16)] = "auto"
    """"auto" takes up to ten electrodes around Pz. A model names its own."""
    flashes: Literal["screen", "markers"] = "screen"
    """What flashes: rtbci's page, or another program that sends `select` and `flash:` markers."""
    confidence: float = Field(0.97, ge=0.8, le=0.9999)
    """How sure a key must be."""
    flash_every_s: float = Field(0.125, ge=0.1, le=3)
    """From one flash to the next."""
    longest_s: float = Field(25.0, ge=3, le=120)
    """After so much flashing, there is no answer."""

    @property
    def choices(self) -> list[str]:
        """The keys that can be selected."""
        raise NotImplementedError

    @property
    def stimuli(self) -> list[str]:
        """Everything that flashes: the `choices`, and any fillers.

        An attended flash must be rare, so a short list is filled up with words that cannot be selected.
        """
        fillers = [word for word in FILLERS if word not in self.choices]
        return self.choices + fillers[: max(_MIN_STIMULI - len(self.choices), 0)]

    @property
    def every_s(self) -> float:
        """The time from one stimulus to the next."""
        return self.flash_every_s

    @property
    def is_prior_tested(self) -> bool:
        """Whether the language prior is used even where the wanted key is known."""
        return False

    @model_validator(mode="after")
    def _can_be_named_in_markers(self) -> Self:
        if not 2 <= len(set(self.choices)) == len(self.choices) <= _MAX_KEYS:
            raise ValueError(f"give 2 to {_MAX_KEYS} keys, each once.")
        if self.longest_s < 20 * self.every_s:
            raise ValueError(f"longest_s is too short for any answer. Give it {20 * self.every_s:g} or more.")
        if spaced := [key for key in self.choices if key.split() != [key]]:
            raise ValueError(f"{spaced[0]!r} has a space, which separates keys in markers. Write _ in its place.")
        return self
