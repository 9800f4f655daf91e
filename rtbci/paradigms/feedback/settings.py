"""Settings for a neurofeedback protocol."""

import hashlib
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rtbci.settings import ParadigmSettings, Settings

Patterns = Annotated[list[str], Field(max_length=256)]
FROM_BASELINE = "baseline"


def _number_in(code: Any) -> Any:
    found = isinstance(code, str) and re.fullmatch(r"\D*(\d{1,9})", code)
    return found[1] if found else code


class ProtocolBlock(Settings):
    kind: Literal["baseline", "training", "transfer", "rest"]
    seconds: float = Field(ge=1, le=7200)
    instruction: str = Field("", max_length=500)


class Inhibit(Settings):
    feature: Annotated[Patterns, Field(min_length=1)]
    above: float = 2.0
    smoothing_s: float | None = Field(None, ge=0, le=60)
    say: str = Field("", max_length=200)


class FeedbackSettings(ParadigmSettings):
    stage = "rtbci.paradigms.feedback.paradigm:Feedback"

    value: Patterns = Field(default=[])
    """The trained feature, as stream/label with wildcards, such as "tvar_power/alpha:O*" or "pdc/alpha:F3->F4". All
    that match are averaged. Empty means no protocol."""
    over: Patterns = Field(default=[])
    """A second feature that the value is divided by."""
    direction: Literal["up", "down"] = "up"
    """Which way is rewarded."""
    smoothing_s: float = Field(0.3, ge=0, le=60)
    """The time constant that the value is smoothed with."""
    threshold: Literal["adaptive"] | Annotated[float, Field(ge=-1e30, le=1e30)] = "adaptive"
    """In the baseline's standard deviations from its median. "adaptive" keeps to reward_rate."""
    reward_rate: float = Field(0.5, ge=0.02, le=0.98)
    """The share of the time that an adaptive threshold rewards, leaving aside artifacts and inhibits."""
    hold_s: float = Field(0.25, ge=0, le=30)
    """How long the value must stay past the threshold before a reward begins."""
    inhibits: list[Inhibit] = Field(default=[], max_length=16)
    """No reward while a feature is this many of its baseline's standard deviations high, as in
    [{ feature = "envelope/theta:Cz", above = 2 }]. Each may have a smoothing_s of its own, and words to say to the
    participant while it lasts."""
    blocks: list[ProtocolBlock] = Field(
        default=[
            ProtocolBlock(kind="baseline", seconds=60, instruction="Sit still and look at the circle."),
            ProtocolBlock(kind="training", seconds=180, instruction="Let the circle grow past the ring."),
            ProtocolBlock(kind="rest", seconds=30, instruction="Rest."),
        ],
        min_length=1,
        max_length=200,
    )
    """Each has a kind (baseline, training, transfer or rest), seconds and an instruction. The first baseline sets the
    scale. In a transfer block the participant tries without any feedback."""
    repeats: int = Field(3, ge=1, le=100)
    """How often the blocks from the first training to the last training or rest are run."""
    display: Literal["circle", "bar", "tone", "video"] = "circle"
    """What the participant's page shows. "video" plays a file that is chosen on that page, and dims and quietens it."""
    condition: Literal["real", "sham", "blinded"] = "real"
    """"sham" shows the values of sham_file. "blinded" assigns one of the two by participant, and does not tell."""
    sham_file: str = ""
    """The recording of an earlier run with this protocol; or "baseline", for noise that moves as the
    participant's own baseline did."""
    sham_seed: int = Field(0, ge=0)
    """Makes each run's sham its own. For 0, the service draws one and records it."""
    participant: Annotated[int, BeforeValidator(_number_in)] = Field(0, ge=0)
    """The participant's number, from 1, or a code that ends in it, such as "P01". Of each four in a row, two are
    assigned to sham."""
    assignment_key: str = ""
    """Any text, the same throughout a study, from which the blinded assignment is drawn."""

    @property
    def is_blinded(self) -> bool:
        return bool(self.value) and self.condition == "blinded"

    def is_wanted(self, has_model: bool) -> bool:
        return bool(self.value)

    def seeded(self, seed: int) -> Self:
        return self if self.condition == "real" else self.model_copy(update={"sham_seed": self.sham_seed or seed})

    @property
    def is_sham(self) -> bool:
        """Blinded assignment is in shuffled blocks of four, so the groups stay balanced."""
        if self.condition != "blinded":
            return self.condition == "sham"
        four, place = divmod(self.participant - 1, 4)
        draws = [hashlib.sha256(f"{self.assignment_key}/{four}/{i}".encode()).digest() for i in range(4)]
        return draws[place] in sorted(draws)[:2]

    @property
    def schedule(self) -> list[ProtocolBlock]:
        """The blocks with their repeats."""
        kinds, blocks = [block.kind for block in self.blocks], self.blocks
        if "training" not in kinds:
            return list(blocks)
        first, stop = (
            kinds.index("training"),
            max(i for i, kind in enumerate(kinds) if kind in ("training", "rest")) + 1,
        )
        return blocks[:first] + blocks[first:stop] * self.repeats + blocks[stop:]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        kinds = [block.kind for block in self.blocks]
        for kind in ("training", "transfer"):
            if kind in kinds and "baseline" not in kinds[: kinds.index(kind)]:
                raise ValueError(f"{kind} needs a scale. Put a baseline before it in blocks.")
        if self.condition != "real" and not self.sham_file:
            raise ValueError(
                f"the condition {self.condition!r} needs a sham. Name an earlier recording in sham_file, or set that "
                f'to "{FROM_BASELINE}".'
            )
        if self.condition == "blinded" and not (self.participant and self.assignment_key):
            raise ValueError("a blinded assignment needs participant and assignment_key. Set both.")
        return self
