"""Settings for the gaze keys."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.evoked.frequencies import refusal
from rtbci.settings import ParadigmSettings
from rtbci.signal.settings import Names

WAYS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
KeyName = Annotated[str, Field(min_length=1, max_length=40)]


class GazeSettings(ParadigmSettings):
    """Keys that are selected by their SSVEP, and the task that is done with them."""

    stage = "rtbci.paradigms.gaze.paradigm:GazeKeys"
    needs = ("rtbci.evoked.gaze:GazeDetector",)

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
    task: Literal["free", "maze", "test"] = "free"
    """"maze" is steered by the keys left, right, up and down. "test" asks for keys, and scores them."""
    trials: int = Field(12, ge=1, le=1000)
    """In the test."""
    trial_s: float = Field(8.0, ge=2, le=120)
    """How long the test waits for a selection."""
    repeat_s: float = Field(8.0, ge=1, le=3600)
    """A key that the person keeps looking at is selected again after this long, up to three times."""
    seed: int = Field(0, ge=0)
    """Of the maze, and of the test's order. For 0, the service draws one and records it."""

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        if reason := refusal(self.keys):
            raise ValueError(f"{reason} Change it in ssvep.keys.")
        if self.task == "maze" and not set(WAYS) <= set(self.keys):
            raise ValueError(f"the maze needs the keys {', '.join(WAYS)}. Name them in ssvep.keys.")
        return self
