"""The SSVEP detector's settings, which the table of the gaze keys takes in."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.decoding.ssvep.frequencies import refusal
from rtbci.settings import ParadigmSettings
from rtbci.signal.settings import Names

KeyName = Annotated[str, Field(min_length=1, max_length=40)]


class FlickerSettings(ParadigmSettings):
    """The keys' frequencies, the electrodes, and what flickers."""

    needs = ("rtbci.decoding.ssvep.gaze:GazeDetector",)

    enabled: bool = False
    """true publishes a command when the person looks at a flickering key."""
    keys: dict[KeyName, Annotated[float, Field(gt=0, le=1e4)]] = Field(
        default={"left": 12.8, "right": 13.6, "up": 14.4, "down": 7.6}, min_length=2, max_length=12
    )
    """Each key's name, and its flicker in Hz. A table that you give replaces this one."""
    channels: Literal["auto"] | Names = "auto"
    """"auto" takes up to twelve electrodes at the back of the head. More than twelve are averaged into twelve pools."""
    flashes: Literal["screen", "external"] = "screen"
    """What flickers: rtbci's page, or something else, such as LEDs or a game."""
    repeat_s: float = Field(8.0, ge=1, le=3600)
    """A key that the person keeps looking at is selected again after this long, up to three times."""

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        if reason := refusal(self.keys):
            raise ValueError(f"{reason} Change it in ssvep.keys.")
        return self
