"""Settings for the gaze keys."""

from typing import Literal, Self

from pydantic import Field, model_validator

from rtbci.decoding.ssvep.settings import FlickerSettings

WAYS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}


class GazeSettings(FlickerSettings):
    """Keys that are selected by their SSVEP, and the task that is done with them."""

    stage = "rtbci.paradigms.gaze.paradigm:GazeKeys"

    task: Literal["free", "maze", "test"] = "free"
    """"maze" is steered by the keys left, right, up and down. "test" asks for keys, and scores them."""
    trials: int = Field(12, ge=1, le=1000)
    """In the test."""
    trial_s: float = Field(8.0, ge=2, le=120)
    """How long the test waits for a selection."""
    seed: int = Field(0, ge=0)
    """Of the maze, and of the test's order. For 0, the service draws one and records it."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_task(self) -> Self:
        if self.task == "maze" and not set(WAYS) <= set(self.keys):
            raise ValueError(f"the maze needs the keys {', '.join(WAYS)}. Name them in ssvep.keys.")
        return self
