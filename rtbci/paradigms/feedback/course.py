"""How a run went, block by block."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.paradigms.feedback.scale import LARGEST_SCORE
from rtbci.paradigms.recorded import RecordedRun
from rtbci.signal.cues import FINISHED, OUTCOME, PAUSE, START, VOID_TRIAL
from rtbci.signal.streams import Stream
from rtbci.text import listing

TRUTH = Stream.labelled(
    "feedback_truth", ["true", "shown", "threshold", "reward", "valid", "training", "feature"], role="private"
)
REWARDS = "rewards"
RESULT = "result:"
_MAX_LABELS = 64  # listed for one feature
_DROPOUT_S = 0.5  # a gap between rows that exceeds two steps by this much counts as time with no signal
_CONTROLS = {"pause": "pause", "skip": "skip", "threshold": "threshold change"}


@dataclass(frozen=True)
class PlayedBlock:
    """One block as it was really run, with its figures.

    The means are of the valid updates, and NaN if there were none.
    """

    number: int  # among all blocks, as the console counts
    kind: str
    start_s: float
    stop_s: float
    valid: float  # the share of its updates that were valid
    valid_s: float
    paused_s: float
    no_signal_s: float  # outside pauses
    true: float
    reward: float
    feature: float
    median: float  # of the feature
    threshold_sd: float  # its median, in training

    @property
    def task_s(self) -> float:
        """The time on the task."""
        return self.stop_s - self.start_s - self.paused_s - self.no_signal_s


def truth_columns(file: RecordedRun) -> dict[str, FloatArray]:
    """The columns of `feedback_truth`, and its `seconds`. Empty if no protocol ran."""
    if (rows := file.stored_rows(TRUTH.name)) is None:
        return {}
    columns = dict(zip(file.stored.blocks[TRUTH.name].labels, rows.T, strict=True))
    return columns | {"seconds": file.seconds(TRUTH.name)}


def played_blocks(file: RecordedRun) -> list[PlayedBlock]:
    """The blocks that a recording really ran, each with its figures."""
    if not (columns := truth_columns(file)):
        return []
    seconds = columns["seconds"]
    found = []
    edges = [(at, text) for at, text in file.events if text.startswith("block:") or text == FINISHED]
    is_running = np.ones(len(seconds), bool)
    step_s = np.median(np.diff(seconds)) if len(seconds) > 1 else 0.0
    for at, text in file.events:
        if text in (START, PAUSE):
            is_running[np.searchsorted(seconds, at - 1e-9) :] = text == START
    steps_s = np.diff(seconds, prepend=seconds[0])
    follows_gap = steps_s > _DROPOUT_S + 2 * step_s
    in_trial = np.zeros(len(seconds), bool)
    for at, text in file.events:
        if text.startswith((OUTCOME, RESULT, VOID_TRIAL)):
            in_trial[np.searchsorted(seconds, at + 1e-9) :] = text.startswith(OUTCOME)
    for (start, text), (stop, _) in zip(edges, [*edges[1:], (seconds[-1], "")], strict=False):
        if text == FINISHED:
            break
        _, kind, number = text.split(":")
        is_during = (start < seconds) & (seconds <= stop)
        inside = is_during & (columns["training"] == (kind == "training")) & is_running
        if kind == "transfer" and file.config.feedback.trial_s:
            inside &= in_trial
        counted = inside & (columns["valid"] == 1)
        has_valid = counted.any()
        block = PlayedBlock(
            number=int(number),
            kind=kind,
            start_s=start,
            stop_s=stop,
            valid=counted.sum() / max(inside.sum(), 1),
            valid_s=counted.sum() * step_s,
            paused_s=steps_s[is_during & ~is_running].sum(),
            no_signal_s=(steps_s[is_during & is_running & follows_gap] - step_s).sum(),
            true=columns["true"][counted].mean() if has_valid else np.nan,
            reward=columns["reward"][counted].mean() if has_valid else np.nan,
            feature=columns["feature"][counted].mean() if has_valid else np.nan,
            median=np.median(columns["feature"][counted]) if has_valid else np.nan,
            threshold_sd=np.median(columns["threshold"][inside]) if kind == "training" and inside.any() else np.nan,
        )
        found.append(block)
    return found


def baseline_scale(file: RecordedRun) -> tuple[float, float]:
    """The median and the robust SD that the value was measured by, or NaN if the baseline never ended."""
    columns = truth_columns(file)
    is_scaled = (columns["true"] != 0) & (np.abs(columns["true"]) < LARGEST_SCORE) if columns else np.zeros(0, bool)
    if not is_scaled.any() or not np.ptp(columns["true"][is_scaled]):
        return np.nan, np.nan
    rows = np.flatnonzero(is_scaled)[:: 1 + is_scaled.sum() // 10_000]
    slope, centre = np.polyfit(columns["true"][rows].astype(float), columns["feature"][rows].astype(float), 1)
    return 0.0 if file.config.feedback.trial_s else centre, abs(slope)


def threshold_in_unit(file: RecordedRun, threshold_sd: float, scale: tuple[float, float]) -> float:
    """A threshold in SDs of the `baseline_scale`, as a value of the feature."""
    settings = file.config.feedback
    centre, spread = scale
    sign = -1 if settings.direction == "down" and not settings.trial_s else 1
    return centre + sign * spread * threshold_sd


def thresholds_used(file: RecordedRun) -> list[float | None]:
    """Each threshold that was in force during training, in order: fixed at so many SDs, or None if it adapted."""
    if not (columns := truth_columns(file)):
        return []
    changes = [(-np.inf, file.config.feedback.is_adaptive)]
    changes += [(at, text.endswith("=adaptive")) for at, text in file.events if text.startswith("rtbci:threshold=")]
    used: list[float | None] = []
    for (start, is_adaptive), (stop, _) in pairwise([*changes, (np.inf, False)]):
        is_inside = (start - 1e-9 <= columns["seconds"]) & (columns["seconds"] < stop - 1e-9)
        thresholds = columns["threshold"][is_inside & (columns["training"] == 1)]
        if len(thresholds):
            used.append(None if is_adaptive else float(np.median(thresholds)))
    return [threshold for threshold, _ in groupby(used)]


def trained_blocks(file: RecordedRun) -> list[PlayedBlock]:
    """The training blocks that had any valid signal."""
    return [block for block in played_blocks(file) if block.kind == "training" and block.valid]


def ending(file: RecordedRun, controls: Collection[str] = _CONTROLS) -> str:
    """How far the protocol got, and how often `controls` were used, to follow "The protocol"."""
    texts = [text for _, text in file.events]
    planned = len(file.config.feedback.schedule)
    if not (blocks := played_blocks(file)):
        return "was never started"
    last = blocks[-1]
    end = "ran to its end" if FINISHED in texts else f"was stopped in block {last.number} of {planned} ({last.kind})"
    actions = [
        f"{count} {_CONTROLS[control]}{'s' if count > 1 else ''}"
        for control in controls
        if (count := sum(text.startswith(f"rtbci:{control}") for text in texts))
    ]
    return end + (f", with {' and '.join(actions)} by the operator" if actions else "")


def feature_names(file: RecordedRun) -> list[str]:
    """The value, its divisor if it has one, and the inhibits: what their patterns matched, where the file says."""
    if "features" in file.stored.about:
        stored = json.loads(file.stored.about["features"])
        return [f"{one['stream']} ({listing(one['labels'], _MAX_LABELS)})" for one in stored]
    settings = file.config.feedback
    every = [settings.value, settings.over, *(one.feature for one in settings.inhibits)]
    every += [one.feature for one in settings.rewards]
    return [", ".join(patterns) for patterns in every if patterns]
