"""Neurofeedback in the summary, the table of blocks and the methods paragraph."""

import json
import math
from collections import Counter
from itertools import groupby
from typing import Any

from rtbci.paradigms.feedback import course
from rtbci.paradigms.feedback.settings import FROM_BASELINE
from rtbci.paradigms.paradigm import Account
from rtbci.paradigms.recorded import RecordedRun

_DISPLAYS = {
    "circle": "shows the value as the size of a circle, and reward as its colour, a score and an optional tone",
    "bar": "shows the value as the height of a bar, and reward as its colour, a score and an optional tone",
    "tone": "plays the value as the pitch of a continuous tone, and reward as a second voice",
    "video": "plays the participant's own video, which dims and quietens as the value falls below the threshold",
}


def account(file: RecordedRun) -> Account:
    """The outcome, the table of blocks and the methods of one recording."""
    facts = {}
    if condition := file.stored.about.get("condition"):
        facts["Condition"] = condition
        facts["Protocol"] = course.ending(file)
    lost_s = sum(block.no_signal_s for block in course.played_blocks(file))
    outcome = f"The protocol {course.ending(file)}."
    if lost_s:
        outcome += f" No signal came for {lost_s:.0f} s."
    results = Counter(text.removeprefix(course.RESULT) for _, text in file.events if text.startswith(course.RESULT))
    told = f"Of {results.total()} trials, {results['success']} succeeded, {results['invalid']} were invalid."
    return Account(
        outcome, facts, _rows(file), _methods(file), as_given=_as_given(file), results=told if results else ""
    )


def _as_given(file: RecordedRun) -> dict[str, list[str]]:
    """The instructions, the kinds of threshold and the display that the participant really met."""
    if not course.trained_blocks(file):
        return {}
    settings = file.config.feedback
    schedule = settings.schedule
    played = [schedule[one.number - 1] for one in course.played_blocks(file) if one.kind in ("training", "transfer")]
    adaptive = f"a threshold that adapted, aiming to reward {100 * settings.reward_rate:.0f} % of the usable time"
    kinds = [adaptive if one is None else "a fixed threshold" for one in course.thresholds_used(file)]
    return {
        "instructions": [block.instruction for block in played if block.instruction],
        "thresholds": [", then ".join(kind for kind, _ in groupby(kinds))],
        "display": [settings.display],
    }


def _threshold_sentence(file: RecordedRun) -> str:
    """The thresholds that were used."""
    settings = file.config.feedback
    adapted = f"adapted, aiming to reward {100 * settings.reward_rate:.0f} % of the artifact-free, uninhibited time"
    stretches = []
    for threshold_sd in course.thresholds_used(file):
        if threshold_sd is None:
            stretches.append(adapted)
        elif settings.threshold_in_unit and not stretches and not _was_overruled_first(file):
            stretches.append(f"was fixed at {settings.threshold_in_words}")
        else:
            stretches.append(f"was fixed at {threshold_sd:.3g} SD")
    return f"The threshold {', and then '.join(words for words, _ in groupby(stretches))}." if stretches else ""


def _was_overruled_first(file: RecordedRun) -> bool:
    """Whether the operator set a threshold before any training."""
    start_s = next(block.start_s for block in course.played_blocks(file) if block.kind == "training")
    return any(at <= start_s and text.startswith("rtbci:threshold=") for at, text in file.events)


def _rows(file: RecordedRun) -> list[dict[str, Any]]:
    about = file.stored.about
    settings = file.config.feedback
    feature = " over ".join(course.feature_names(file)[: 1 + bool(settings.over)])
    unit = "ratio" if settings.over else json.loads(about.get("features", "[{}]"))[0].get("unit", "none")
    common = {"feature": feature, "unit": unit, "direction": settings.direction}
    centre, spread = course.baseline_scale(file)
    rows = []
    for block in course.played_blocks(file):
        # Median against median: the mean of a skewed feature lies above its median even if nothing has changed.
        measures = {"mean": block.feature, "median": block.median, "change_sd": (block.median - centre) / spread}
        reward = block.reward if block.valid else 0.0
        measures |= {"baseline_median": centre, "baseline_sd": spread, "valid_share": block.valid}
        measures |= {"valid_seconds": block.valid_s, "paused_s": block.paused_s}
        measures |= {"no_signal_s": block.no_signal_s, "task_s": block.task_s}
        measures |= {"threshold": course.threshold_in_unit(file, block.threshold_sd, (centre, spread))}
        measures |= {"threshold_sd": block.threshold_sd}
        measures |= {"reward_share": reward, "start_s": block.start_s, "seconds": block.stop_s - block.start_s}
        results = [
            text for at, text in file.events if block.start_s < at <= block.stop_s and text.startswith(course.RESULT)
        ]
        measures |= {
            "trials": len(results),
            "successes": results.count(f"{course.RESULT}success") if results else math.nan,
        }
        measures |= {"peak_hz": file.peak_hz or math.nan}
        numbers = {key: float(value) if math.isfinite(value) else None for key, value in measures.items()}
        rows.append(common | {"block": block.number, "kind": block.kind, **numbers})
        rows[-1]["other_rewards"] = _other_rewards(file, block)
    return rows


def _other_rewards(file: RecordedRun, block: course.PlayedBlock) -> str:
    """The share of a training block in which each further reward was on, as text."""
    if (rows := file.stored_rows(course.REWARDS)) is None or block.kind != "training":
        return ""
    own = rows[(block.start_s < file.seconds(course.REWARDS)) & (file.seconds(course.REWARDS) <= block.stop_s)]
    shares = zip(file.config.feedback.rewards, own.sum(axis=0) / max(len(own), 1), strict=True)
    return "; ".join(f"{one.name} {share:.2f}" for one, share in shares)


def _methods(file: RecordedRun) -> str:
    settings = file.config.feedback
    planned = ", ".join(f"{block.kind} {block.seconds:g} s" for block in settings.schedule)
    progress = f"The planned blocks were: {planned}."
    if "condition" in file.stored.about:  # another program's file does not say how far it got
        # Pauses change no method, and would give each run a paragraph of its own.
        progress += f" The protocol {course.ending(file, ['skip', 'threshold'])}."
        if not course.trained_blocks(file):
            return f"{progress} No feedback was given."
    value, *others = course.feature_names(file)
    divisor = f", divided by that of {others.pop(0)}" if settings.over else ""
    inhibits = [
        f", or while the mean of {name} "
        + (f"had moved by over {inhibit.moves:g}" if inhibit.moves else f"was over {inhibit.above:g} SD")
        for name, inhibit in zip(others, settings.inhibits, strict=False)
    ]
    further = [
        f"{name}, trained {one.direction}, had a sound of its own for {100 * one.reward_rate:.0f} % of the time."
        for name, one in zip(others[len(inhibits) :], settings.rewards, strict=True)
    ]
    sham = "the values of an earlier run"
    if settings.sham_file == FROM_BASELINE:
        sham = "autoregressive noise with the distribution and autocorrelation of the participant's own baseline"
    if settings.trial_s:
        sham = "random stretches of the participant's own baseline, faded into each other"
    condition = {
        "real": "Feedback was contingent on the participant's own EEG, and not blinded.",
        "sham": f"Feedback was sham: it showed {sham}, which the operator knew.",
        "blinded": f"Software assigned real feedback or sham ({sham}) in shuffled blocks of four, and "
        "hid the condition.",
    }[settings.condition]
    smoothed = (
        f"smoothed with a time constant of {settings.smoothing_s:g} s" if settings.smoothing_s else "not smoothed"
    )
    delay = ""
    if lag := file.delay:
        delay = (
            f"It trailed the envelope of a zero-phase band-pass by {1e3 * lag.seconds:.0f} ms (the lag of highest "
            f"correlation, r = {lag.r:.2f}), not counting amplifier, transport and screen."
        )
    follows = file.config.rhythms.follow_peak
    sentences = [
        f"The feature, trained {settings.direction}, was the mean of {value}{divisor}.",
        f"It was {smoothed}, and expressed in robust standard deviations (SD) from the baseline's median.",
        "That median and SD were {:.4g} and {:.4g}, fixed in advance.".format(*settings.scale)
        if not isinstance(settings.scale, str)
        else "",
        f"The bands followed an alpha peak of {peak_hz:.1f} Hz." if (peak_hz := file.peak_hz) and follows else "",
        f"In trials of {settings.trial_s:g} s, it was the change from the 2 s before, less the drift between trials. A "
        "trial succeeded if its second half was past the threshold on average."
        if settings.trial_s
        else "",
        "The eyes' share of the slow potential was regressed out." if file.config.slow.enabled else "",
        delay,
        "Order, δ and unmixing were frozen when the baseline ended." if file.config.connectivity.enabled else "",
        f"Reward began once the value had stayed past a threshold for {settings.hold_s:g} s, and lasted while it did."
        if settings.hold_s
        else "Reward lasted while the value was past a threshold.",
        _threshold_sentence(file),
        *further,
        f"There was no reward during artifacts, gaps or pauses{''.join(inhibits)}.",
        f"rtbci's display {_DISPLAYS[settings.display]}.",
        "Transfer blocks had no feedback."
        if any(block.kind == "transfer" for block in course.played_blocks(file))
        else "",
        condition,
        progress,
    ]
    return " ".join(filter(None, sentences))
