"""Settings for a task that a decoder drives."""

from typing import Literal

from pydantic import Field

from rtbci.settings import ParadigmSettings


class TaskSettings(ParadigmSettings):
    """A bar or a cursor that the decoder moves."""

    stage = "rtbci.paradigms.task.paradigm:Task"

    kind: Literal["none", "bar", "cursor"] = "none"
    """With a model: "bar" shows the decoder's output after each cue, and "cursor" lets it steer to a target."""
    cues: Literal["own", "markers"] = "own"
    """"own" gives balanced, shuffled cues. "markers" takes them from the marker stream, as in a replay."""
    trials: int = Field(20, ge=1, le=1000)
    """The task ends after this many."""
    wait_s: float = Field(2.0, ge=0, le=60)
    """Nothing counts for this long after a cue, while the decoder's window still holds what came before."""
    trial_s: float = Field(4.0, ge=0.25, le=120)
    """After the wait: how long the bar is shown, or how long the cursor may take."""
    pause_s: float = Field(3.0, ge=0.25, le=120)
    """Before each of its own cues."""
    reach_s: float = Field(1.0, ge=0.1, le=60)
    """The cursor's time to a target, if the decoder is certain."""
    seed: int = Field(0, ge=0)
    """Of the order of the cues. For 0, the service draws one and records it."""

    def is_wanted(self, has_model: bool) -> bool:
        return self.kind != "none" and has_model

    @property
    def gives_cues(self) -> bool:
        return self.cues == "own"
