"""What the operator is told about a run of neurofeedback."""

from dataclasses import dataclass

from rtbci.errors import Problem
from rtbci.paradigms.feedback.scale import Rewarder
from rtbci.paradigms.feedback.settings import FeedbackSettings
from rtbci.text import listing

_MAX_BARRED = 0.8  # the share of recent training with reward barred, above which the operator is warned
_OUT_OF_LINE_S = 60.0  # of constant reward, or of none, before a warning
_FAR_SDS = 4.0  # a value beyond it is blamed on the scale, and not on the threshold
_HELD_BACK_S = 5.0  # of reward barred without a break, before a warning


@dataclass(frozen=True)
class Trouble:
    """What may be in the way of rewards now."""

    electrodes: list[str]  # that the protocol reads
    is_overdue: bool  # the baseline has run past its time
    is_dead: bool  # the trained feature is absent or constant, though its electrodes seem good
    barred: float  # the share of the recent training in which no reward could come
    barred_for_s: float
    shown: float  # the value, in SDs


def what_is_trained(settings: FeedbackSettings, labels: list[str], divisors: list[list[str]]) -> str:
    """The trained feature and its direction, in words."""
    names = (listing(own, 3).replace("->", " → ").replace(":", " at ") for own in (labels, *divisors))
    return f"Trains {' over '.join(names)} {'both ways' if settings.direction == 'cued' else settings.direction}"


def problems(trouble: Trouble, settings: FeedbackSettings, rewarder: Rewarder) -> list[Problem]:
    """The warnings for the operator, each with a remedy."""
    found = []
    if trouble.is_overdue:
        found.append(
            "The baseline runs on until enough of it is clean, and the trained channels are good and in the model. "
            f"Check {listing(trouble.electrodes) or 'the electrodes'}."
        )
    if trouble.is_dead:
        found.append("The trained feature is absent or constant, so it earns no reward. Check its electrodes.")
    if trouble.barred > _MAX_BARRED:
        found.append(
            "Artifacts or inhibits have barred nearly all reward for a while. If the participant is relaxed, the "
            "electrodes or the gain have changed since the baseline: start the protocol again."
        )
    elif trouble.barred_for_s > _HELD_BACK_S:
        found.append("Artifacts or inhibits are holding the reward back. Ask the person to relax and keep still.")
    if rewarder.same_for_s > _OUT_OF_LINE_S and not settings.is_blinded:
        found.append(_out_of_line(rewarder, trouble.shown))
    if {settings.threshold, settings.scale} & {"first", "last"}:
        found.append("Only a study's start page keeps values between visits, so today's own are used.")
    return list(map(Problem, found))


def _out_of_line(rewarder: Rewarder, shown: float) -> str:
    cause = f"The threshold is too {'easy' if rewarder.is_high else 'hard'} today. Change it, or let it adapt."
    if abs(shown) > _FAR_SDS or rewarder.is_adaptive:
        cause = (
            "The feature is far from its scale: the eyes, the electrodes or the gain differ from the baseline, or "
            "the signal drifts. Start again, with a baseline like the training."
        )
    return f"There has been {'constant' if rewarder.is_high else 'no'} reward for a minute. {cause}"
