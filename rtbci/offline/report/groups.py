"""Real against sham. A person counts once, however many blocks they did."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from rtbci.offline.report.blocks import Row
from rtbci.offline.welch import welch_error

CONDITIONS = ("real", "sham")
_MEASURES = (
    ("Change in training, SDs", "training", "change_sd"),
    ("Change in transfer, SDs", "transfer", "change_sd"),
    ("Rewarded share of training", "training", "reward_share"),
    ("Valid share of training", "training", "valid_share"),
)


@dataclass(frozen=True)
class Estimate:
    """A mean over people with its 95 % interval, which is NaN for fewer than two."""

    mean: float
    half_width: float
    count: int
    limits: tuple[float, float] = (-np.inf, np.inf)  # the possible range, to which the interval is clipped

    def __str__(self) -> str:
        if not np.isfinite(self.mean):
            return "–"
        low, high = np.clip([self.mean - self.half_width, self.mean + self.half_width], *self.limits)
        interval = f"{low:.2f} to {high:.2f}" if np.isfinite(low) else "no interval"
        return f"{self.mean:.2f} ({interval}; n = {self.count})"


def by_person(rows: Iterable[Row], kind: str, key: str, condition: str) -> list[float]:
    """Each person's mean of the blocks, weighted by the time that `key` was measured over."""
    found = defaultdict(list)
    for row in rows:
        seconds = row["task_s" if key == "valid_share" else "valid_seconds"]
        if (row["kind"], row["condition"]) == (kind, condition) and row[key] is not None and seconds:
            found[row["participant"]].append((row[key], seconds))
    return [float(np.average(values, weights=seconds)) for values, seconds in map(np.transpose, found.values())]


def estimate(values: Sequence[float]) -> Estimate:
    """The mean of the people's values, with Student's 95 % interval."""
    count = len(values)
    half_width = stats.t.ppf(0.975, count - 1) * stats.sem(values) if count > 1 else np.nan
    return Estimate(float(np.mean(values)) if count else np.nan, half_width, count)


def estimate_of(rows: Iterable[Row], kind: str, key: str, condition: str) -> Estimate:
    """The mean of a column over one group's people. The interval of a share stays within 0 to 1."""
    found = estimate(by_person(rows, kind, key, condition))
    return replace(found, limits=(0.0, 1.0)) if key.endswith("share") else found


def difference(real: Sequence[float], sham: Sequence[float]) -> Estimate:
    """The mean of real minus sham, with Welch's 95 % interval."""
    counts = np.array([len(real), len(sham)])
    half_width = np.nan
    if counts.min() > 1:
        error, freedom = welch_error(np.array([np.var(real, ddof=1), np.var(sham, ddof=1)]) / counts, counts)
        half_width = stats.t.ppf(0.975, freedom) * error if error else 0.0
    return Estimate(estimate(real).mean - estimate(sham).mean, half_width, counts.sum())


def comparison(rows: Sequence[Row]) -> list[tuple[str, Estimate, Estimate, Estimate]]:
    """For one protocol: each measure for real, for sham, and for real minus sham."""
    table = []
    for title, kind, key in _MEASURES:
        real, sham = (estimate_of(rows, kind, key, condition) for condition in CONDITIONS)
        between = difference(*(by_person(rows, kind, key, condition) for condition in CONDITIONS))
        if key.endswith("share"):
            between = replace(between, limits=(-1.0, 1.0))
        if real.count or sham.count:
            table.append((title, real, sham, between))
    return table
