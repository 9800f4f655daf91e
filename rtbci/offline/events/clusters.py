"""MNE's cluster permutation test (Maris and Oostenveld), for each measure and contrast."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from mne.stats import permutation_cluster_1samp_test, permutation_cluster_test
from scipy.stats import t as student

from rtbci.arrays import FloatArray
from rtbci.connectivity.measures.names import SIGNED
from rtbci.offline.events.design import Measure, known_mean
from rtbci.offline.means import split_label

ALPHA = 0.05
PERMUTATIONS = 1000
WIDE_PERMUTATIONS = 200
_WIDE_POINTS = 200_000  # labels × times, above which a measure gets only `WIDE_PERMUTATIONS`
_MAX_LISTED = 10  # of the clusters that do not pass


class Cluster(NamedTuple):
    """A stretch of time in which one measure differs, with its corrected p."""

    measure: str
    label: str
    contrast: str
    sign: int
    start_s: float
    stop_s: float
    p: float
    effect: float  # the mean difference, in µV, dB or the link's own unit
    t_sum: float
    extent: str = ""  # the other labels at which the same effect passes


def contrasts(conditions: Sequence[str]) -> dict[str, tuple[int, int | None]]:
    """Each contrast by name, as the indices of two conditions. The second is None for the first's own baseline."""
    pairs = {f"{conditions[a]}-{conditions[b]}": (a, b) for a, b in combinations(range(len(conditions)), 2)}
    return {**pairs, **{name: (a, None) for a, name in enumerate(conditions)}}


def reverse(label: str) -> str:
    """The label of the opposite link."""
    band, source, sink = split_label(label)
    return f"{band}:{sink}->{source}"


def difference(measure: Measure, one: int, other: int | None) -> FloatArray:
    """The mean of one condition minus another, or minus its baseline, shape (n_labels, n_times)."""
    if other is None:
        return known_mean(measure.changes(one))
    return known_mean(measure.samples[one]) - known_mean(measure.samples[other])


def find_clusters(name: str, measure: Measure, conditions: Sequence[str]) -> Iterator[Cluster]:
    """Test one measure. Yields the significant clusters and the next few, by contrast and rising p."""
    for contrast, (one, other) in contrasts(conditions).items():
        if other is None:
            if not measure.is_baseline.any():
                continue
            groups = [measure.changes(one) * (measure.times > 0)]
        else:
            first = measure.samples[one]
            second = measure.samples[other]
            groups = [first - second] if len(measure.means) > 1 else [first, second]
        effects = difference(measure, one, other)
        level = known_mean(measure.samples[one])
        for row, span, t_sum, p in _permuted(groups):
            label = measure.labels[row]
            effect = float(effects[row, span].mean())
            times = measure.times[span]
            # A net flow is named by the way that it runs, so that the sign says whether it is stronger or weaker.
            way = -1 if name in SIGNED and 2 * level[row, span].mean() < effect else 1
            label = label if way > 0 else reverse(label)
            start_s = round(times[0], 4)
            stop_s = round(times[-1], 4)
            sign = way * int(np.sign(t_sum))
            yield Cluster(name, label, contrast, sign, float(start_s), float(stop_s), p, way * effect, way * t_sum)


def _permuted(groups: list[FloatArray]) -> Iterator[tuple[int, slice, float, float]]:
    """Run the permutation test, and yield each cluster's label index, times, sum of t and p.

    A cluster is a run of times of one label. All labels stand in a row, so that p is corrected over them.
    """
    width = groups[0].shape[2] + 1
    # A person who lacks a label counts as no change, which is as likely with either sign.
    rows = [np.pad(np.nan_to_num(group), ((0, 0), (0, 0), (0, 1))).reshape(len(group), -1) for group in groups]
    threshold = student.ppf(1 - ALPHA / 2, sum(len(group) - 1 for group in groups))
    n_permutations = WIDE_PERMUTATIONS if rows[0].shape[1] > _WIDE_POINTS else PERMUTATIONS
    options = {"threshold": threshold, "n_permutations": n_permutations, "rng": 0, "buffer_size": None}
    options |= {"out_type": "mask", "verbose": "error"}
    if len(rows) == 1:
        squares = np.einsum("ij,ij->j", rows[0], rows[0], dtype=float)  # no change of sign alters them
        t, spans, p, _ = permutation_cluster_1samp_test(rows[0], stat_fun=partial(_paired_t, squares), **options)
    else:
        # MNE's test of two groups keeps only each permutation's highest cluster, even with two tails. That would
        # halve p, so it is given sizes with no sign.
        t = _unpaired_t(*rows)
        _, spans, p, _ = permutation_cluster_test(rows, stat_fun=partial(_size_of_t, threshold), tail=1, **options)
    sums = np.array([t[span].sum() for span in spans])
    for i in np.argsort(-np.abs(sums))[: np.count_nonzero(p <= ALPHA) + _MAX_LISTED]:
        row, start = divmod(spans[i][0].start, width)
        yield row, slice(start, spans[i][0].stop - row * width), float(sums[i]), float(p[i])


def _paired_t(squares: FloatArray, rows: FloatArray) -> FloatArray:
    """The one-sample t of each column. `squares` holds the columns' sums of squares."""
    n = len(rows)
    total = rows.sum(axis=0, dtype=float)
    return total / np.sqrt(np.maximum(n * squares - total**2, 1e-9 * squares + 1e-30) / (n - 1))


def _unpaired_t(one: FloatArray, other: FloatArray) -> FloatArray:
    """Welch's t of each column, as the conditions may differ in spread and in size."""
    spread = one.var(axis=0, ddof=1) / len(one) + other.var(axis=0, ddof=1) / len(other)
    return (one.mean(axis=0) - other.mean(axis=0)) / np.sqrt(spread + 1e-30)


def _size_of_t(threshold: float, one: FloatArray, other: FloatArray) -> FloatArray:
    """|t|, with a 0 between two clusters of opposite sign that would otherwise touch."""
    t = _unpaired_t(one, other)
    before = np.roll(t, 1)
    return np.where((t * before < 0) & (np.abs(before) > threshold), 0, np.abs(t))
