"""Settings for a neurofeedback protocol."""

import hashlib
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtbci.settings import STREAM_NAME, ParadigmSettings, Settings

Patterns = Annotated[list[str], Field(max_length=256)]
FROM_BASELINE = "baseline"
_WITH_UNIT = re.compile(r"([+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*(uV\^2|uV|raw)", re.IGNORECASE)
_UNITS = {"uv": "microvolts", "uv^2": "uV^2", "raw": ""}
_CIRCLE_WORDS = "at the circle", "the circle grow past the ring"
_DISPLAY_WORDS = {
    "bar": ("at the bar", "the bar rise past the line"),
    "tone": ("at the cross", "the tone rise"),
    "video": ("at the screen", "the video play brightly"),
}


def _with_unit(text: str) -> str:
    text = re.sub("[µμ]", "u", text.strip()).replace("²", "^2")
    if not _WITH_UNIT.fullmatch(text):
        raise ValueError('a number of SDs, "adaptive", "first", "last", or a value such as "6 uV", "9 uV^2" or "2 raw"')
    return text


Threshold = Literal["adaptive", "first", "last"] | Annotated[float, Field(ge=-1e30, le=1e30)]


def _number_in(code: Any) -> Any:
    found = isinstance(code, str) and re.fullmatch(r"\D*(\d{1,9})", code)
    return found[1] if found else code


class ProtocolBlock(Settings):
    """One block of a protocol."""

    kind: Literal["peak", "baseline", "training", "transfer", "rest"]
    seconds: float = Field(ge=1, le=7200)
    instruction: str = Field("", max_length=500)


class Inhibit(Settings):
    """A feature that bars the reward while it is high."""

    feature: Annotated[Patterns, Field(min_length=1)]
    above: float = 2.0
    smoothing_s: float | None = Field(None, ge=0, le=60)
    say: str = Field("", max_length=200)
    moves: float | None = Field(None, gt=0)


class Reward(Settings):
    """A further feature that earns a sound of its own."""

    name: str = Field(pattern=f"^{STREAM_NAME}$")
    feature: Annotated[Patterns, Field(min_length=1)]
    direction: Literal["up", "down"] = "up"
    reward_rate: float = Field(0.5, ge=0.02, le=0.98)

    @property
    def sign(self) -> int:
        """1 if the feature is trained up, and -1 if down."""
        return 1 if self.direction == "up" else -1


class FeedbackSettings(ParadigmSettings):
    """A neurofeedback protocol."""

    stage = "rtbci.paradigms.feedback.paradigm:Feedback"

    value: Patterns = Field(default=[])
    """The trained feature, as stream/label with wildcards, such as "tvar_power/alpha:O*" or "pdc/alpha:F3->F4". All
    that match are averaged. Empty means no protocol."""
    over: Patterns = Field(default=[])
    """A second feature that the value is divided by."""
    direction: Literal["up", "down", "cued"] = "up"
    """Which way is rewarded. In trials, "cued" asks for each in turn."""
    trial_s: float = Field(0.0, ge=0, le=120)
    """Above 0, training and transfer come in trials of this length, each after 2 s of pause and 2 s of baseline."""
    smoothing_s: float = Field(0.3, ge=0, le=60)
    """The time constant that the value is smoothed with."""
    threshold: Annotated[Threshold | Annotated[str, AfterValidator(_with_unit)], Field(union_mode="left_to_right")] = (
        "adaptive"
    )
    """A number is in the baseline's standard deviations from its median. "6 uV" is in the feature's unit, and "1.5 raw"
    in whichever it has. "adaptive" keeps to reward_rate. In a study, "first" or "last" keeps that visit's."""
    scale: Literal["baseline", "first", "last"] | tuple[float, Annotated[float, Field(gt=0)]] = "baseline"
    """The feature's median and standard deviation. In a study, "first" or "last" keeps that visit's."""
    reward_rate: float = Field(0.5, ge=0.02, le=0.98)
    """The share of the time that an adaptive threshold rewards, leaving aside artifacts and inhibits."""
    hold_s: float = Field(0.25, ge=0, le=30)
    """How long the value must stay past the threshold before a reward begins."""
    inhibits: list[Inhibit] = Field(default=[], max_length=16)
    """No reward while a feature is this many of its baseline's standard deviations high, as in
    [{ feature = "envelope/theta:Cz", above = 2 }]. Each may have a smoothing_s of its own, and words to say to the
    participant while it lasts. In trials, moves = 50 bars any change of over 50, in the feature's unit."""
    rewards: list[Reward] = Field(default=[], max_length=3)
    """Further rewards, each with its own sound: [{ name = "theta", feature = "envelope/theta:Pz" }]. Each may have a
    direction and a reward_rate."""
    speaks: bool = False
    """true speaks each block's instruction, for closed eyes."""
    blocks: list[ProtocolBlock] = Field(
        default=[
            ProtocolBlock(kind="baseline", seconds=60, instruction="Sit still and look at the circle."),
            ProtocolBlock(kind="training", seconds=180, instruction="Let the circle grow past the ring."),
            ProtocolBlock(kind="rest", seconds=30, instruction="Rest."),
        ],
        min_length=1,
        max_length=200,
    )
    """Each has a kind (peak, baseline, training, transfer or rest), seconds and an instruction. A peak block finds
    the alpha peak, and the first baseline sets the scale. A transfer block has no feedback."""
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
    """Makes each run's sham, and its order of cues, its own. For 0, the service draws one and records it."""
    participant: Annotated[int, BeforeValidator(_number_in)] = Field(0, ge=0)
    """The participant's number, from 1, or a code that ends in it, such as "P01". Of each four in a row, two are
    assigned to sham."""
    assignment_key: str = ""
    """Any text, the same throughout a study, from which the blinded assignment is drawn."""

    @property
    def is_blinded(self) -> bool:
        """Whether there is a protocol, and its condition is hidden."""
        return bool(self.value) and self.condition == "blinded"

    @property
    def threshold_in_unit(self) -> tuple[float, str] | None:
        """A threshold such as "6 uV" as its value and the unit as a stream names it, or else None.

        The unit is empty for "raw", which fits any.
        """
        found = _WITH_UNIT.fullmatch(str(self.threshold))
        return (float(found[1].replace(",", ".")), _UNITS[found[2].lower()]) if found else None

    @property
    def is_adaptive(self) -> bool:
        """Whether the threshold adapts. "first" and "last" do where there was no earlier visit to keep one from."""
        return self.threshold in ("adaptive", "first", "last")

    @property
    def threshold_in_words(self) -> str:
        """The threshold with its unit, for a methods paragraph."""
        if isinstance(self.threshold, str):
            return self.threshold.replace("raw", "in the feature's unit")
        return f"{self.threshold:g} SD"

    def is_wanted(self, has_model: bool) -> bool:
        return bool(self.value)

    def seeded(self, seed: int) -> Self:
        return (
            self
            if self.condition == "real" and not self.trial_s
            else self.model_copy(update={"sham_seed": self.sham_seed or seed})
        )

    @property
    def is_sham(self) -> bool:
        """Whether this participant gets sham feedback.

        Blinded assignment is in shuffled blocks of four, so the groups stay balanced.
        """
        if self.condition != "blinded":
            return self.condition == "sham"
        four, place = divmod(self.participant - 1, 4)
        draws = [hashlib.sha256(f"{self.assignment_key}/{four}/{i}".encode()).digest() for i in range(4)]
        return draws[place] in sorted(draws)[:2]

    @property
    def schedule(self) -> list[ProtocolBlock]:
        """The blocks with their repeats. The presets' words about the circle are fitted to the display."""
        kinds = [block.kind for block in self.blocks]
        blocks = list(map(self._for_display, self.blocks))
        if "training" not in kinds:
            return list(blocks)
        first = kinds.index("training")
        stop = max(i for i, kind in enumerate(kinds) if kind in ("training", "rest")) + 1
        return blocks[:first] + blocks[first:stop] * self.repeats + blocks[stop:]

    def _for_display(self, block: ProtocolBlock) -> ProtocolBlock:
        words = block.instruction
        for of_circle, own in zip(_CIRCLE_WORDS, _DISPLAY_WORDS.get(self.display, ()), strict=False):
            words = words.replace(of_circle, own)
        return block.model_copy(update={"instruction": words})

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        kinds = [block.kind for block in self.blocks]
        for kind in ("training", "transfer"):
            if kind in kinds and "baseline" not in kinds[: kinds.index(kind)]:
                raise ValueError(f"{kind} needs a scale. Put a baseline before it in blocks.")
        if "peak" in kinds and (kinds.count("peak") > 1 or "baseline" in kinds[: kinds.index("peak")]):
            raise ValueError("the peak moves the bands that the baseline measures. Put one peak block before it.")
        if any(block.kind == "peak" and block.seconds < 10 for block in self.blocks):
            raise ValueError("a peak block needs 10 seconds or more. Give it 60 in feedback.blocks.")
        if not self.trial_s and (self.direction == "cued" or any(one.moves for one in self.inhibits)):
            raise ValueError("a cued direction, and an inhibit that moves, need trials. Set feedback.trial_s, as to 8.")
        if self.trial_s and (self.trial_s < 1 or self.rewards or self.sham_file not in ("", FROM_BASELINE)):
            raise ValueError("trials last 1 s or more, and take no further rewards or sham file. See feedback.trial_s.")
        if len({one.name for one in self.rewards}) < len(self.rewards):
            raise ValueError("two of feedback.rewards have the same name. Rename one.")
        if self.condition != "real" and not self.sham_file:
            raise ValueError(
                f"the condition {self.condition!r} needs a sham. Name an earlier recording in sham_file, or set that "
                f'to "{FROM_BASELINE}".'
            )
        if self.condition == "blinded" and not (self.participant and self.assignment_key):
            raise ValueError("a blinded assignment needs participant and assignment_key. Set both.")
        return self
