"""Statistical tests of connectivity within one condition and between two, with confidence intervals."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from rtbci.arrays import BoolArray, FloatArray, IntArray, one_blas_thread
from rtbci.connectivity.fixed import FixedModel
from rtbci.connectivity.layout import PublishedLinks
from rtbci.connectivity.measures.names import SIGNED
from rtbci.connectivity.measures.significance import false_discovery_levels
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording, read
from rtbci.offline.conditions import Conditions, Stretch
from rtbci.offline.means import split_label
from rtbci.offline.undistorted import Undistorted, undistorted
from rtbci.offline.welch import welch_error
from rtbci.pipeline.config import Config, as_config
from rtbci.signal.streams import Blocks
from rtbci.signal.windows import Window, Windows
from rtbci.text import listing

WHOLE = "(all)"  # the name of the condition that spans the whole recording
MIN_PIECES = 3  # with fewer pieces, a condition gets no variance and so no test
_WINDOWS_IN_A_PIECE = 2
_WINDOWS_FOR_DELTA = 16  # windows, spread over the recording, on which the ridge δ is chosen
_MAX_BAD_SHARE = 0.25  # a channel that is bad for longer is left out of the model


@dataclass(frozen=True)
class LinkTest:
    """One measure in one condition, or in one less another. Each array has a value for each label.

    `low` and `high` bound the 95 % interval of the `mean`. `p` is two-sided against 0, and `q` the false-discovery
    rate among all labels. Both are NaN for a lone condition of an unsigned measure, which is above 0 with no link too.
    """

    measure: str
    condition: str
    labels: list[str] = field(repr=False)
    mean: FloatArray
    low: FloatArray
    high: FloatArray
    p: FloatArray
    q: FloatArray
    pieces: IntArray
    runs_forwards: BoolArray  # False where a signed link runs against its label, in the conditions taken together

    def passing(self, level: float = 0.05) -> list[int]:
        """The indices of the labels with q ≤ `level`, strongest first.

        A signed link is named by the way that it runs, so the sign of a contrast says whether it is stronger or weaker.
        """
        passes = (self.q <= level) & self.runs_forwards
        return sorted(np.flatnonzero(passes).tolist(), key=lambda label: -abs(self.mean[label]))


class LinkStatistics:
    """Collects connectivity by condition, and tests it.

    Hops overlap, so they cannot be counted. Each stretch of a condition is cut into pieces of about two windows, which
    share no sample, and Student's t is taken over the pieces' means.
    """

    def __init__(
        self, layout: PublishedLinks, window_s: float, markers: Sequence[tuple[float, str]], span: tuple[float, float]
    ) -> None:
        """`window_s` is the longest window, and `span` holds the times of the recording's first and last samples."""
        self._labels = {name: stream.labels for name, stream in layout.streams.items() if name != "significance"}
        self.measures = list(self._labels)
        self.notices = layout.notices
        self._window_s = window_s
        self._slack_s = 1.5 / layout.bands.sfreq
        self._conditions = Conditions(markers)
        self._span = span
        self._open: dict[tuple[str, str], tuple[tuple[float, int], FloatArray]] = {}  # a piece, its counts and sums
        self._moments: dict[tuple[str, str], FloatArray] = {}  # of the finished pieces: count, sum, sum of squares

    def add(self, blocks: Blocks) -> None:
        """Add the measures of one window to each piece that holds it."""
        for name in self._labels.keys() & blocks.keys():
            time = blocks[name].times[-1]
            values = blocks[name].values[-1]
            for stretch in self._stretches(time):
                if blocks[name].valid[-1] and (piece := self._piece(stretch, time)):
                    key = name, stretch.condition
                    if key not in self._open or self._open[key][0] != piece:
                        self._close(key)
                        self._open[key] = piece, np.zeros((2, len(values)))
                    self._open[key][1][:] += values != 0, values  # an absent node's links are published as 0

    def counts(self, time: float) -> bool:
        """Whether the window that ends at `time` lies within a piece."""
        return any(self._piece(stretch, time) for stretch in self._stretches(time))

    def _stretches(self, time: float) -> list[Stretch]:
        return [Stretch(WHOLE, *self._span), *self._conditions.at(time - self._window_s / 2)]

    def _piece(self, stretch: Stretch, time: float) -> tuple[float, int] | None:
        """The piece that holds all of the window that ends at `time`, as (stretch start, index), or None."""
        start = max(stretch.start, self._span[0])
        stop = min(stretch.stop, self._span[1] + self._slack_s)
        count = max(1, int((stop - start + self._slack_s) / (_WINDOWS_IN_A_PIECE * self._window_s)))
        first, last = (
            math.floor((at - start) / (stop - start) * count) for at in (time - self._window_s + self._slack_s, time)
        )
        return (start, first) if first == last else None

    def _close(self, key: tuple[str, str]) -> None:
        """Finish the open piece of this measure and condition, and add its means to the moments."""
        if key in self._open:
            counts, sums = self._open.pop(key)[1]
            means = sums / np.maximum(counts, 1)
            self._moments[key] = self._moments.get(key, 0.0) + np.array([counts > 0, means, means**2])

    @property
    def conditions(self) -> list[str]:
        """The conditions that have at least one piece, beginning with `(all)`."""
        for key in list(self._open):
            self._close(key)
        return sorted(dict.fromkeys(condition for _, condition in self._moments), key=lambda name: name != WHOLE)

    def _matching(self, pattern: str) -> list[str]:
        known = self.conditions
        found = [pattern] if pattern in known else [c for c in known if c != WHOLE and fnmatchcase(c, pattern)]
        if not found:
            raise RtbciError(
                f"No valid window of {self._window_s:g} s lies within a condition {pattern!r}."
                f"{suggest(pattern, known)} Shorten connectivity.window_s, or choose from: {listing(known, 24)}."
            )
        return found

    def test(self, condition: str = WHOLE, against: str | None = None, measure: str | None = None) -> LinkTest:
        """Test `condition` against 0, or against another. Wildcards pool conditions, as in `block:training:*`."""
        measure = measure or next(iter(self.measures), "")
        if measure not in self._labels:
            raise RtbciError(f"There is no measure {measure!r}. Add one such as trgc to connectivity.measures.")
        groups = [self._matching(pattern) for pattern in (condition, against) if pattern is not None]
        if against is not None and (set(groups[0]) & set(groups[1]) or WHOLE in (condition, against)):
            raise RtbciError(f"{condition!r} and {against!r} overlap. Contrast two conditions that share no time.")
        labels = self._labels[measure]
        counts, sums, squares = np.stack([sum(self._moments[measure, c] for c in group) for group in groups], axis=1)
        is_link = np.array([source != sink for _, source, sink in map(split_label, labels)])
        with np.errstate(all="ignore"):
            means = sums / counts
            variances = np.where(counts >= MIN_PIECES, (squares / counts - means**2) / (counts - 1), np.nan)
            mean = means[0] - means[1:].sum(axis=0)
            error, freedom = welch_error(variances, counts)
            p = 2 * stdtr(freedom, -np.abs(mean) / error)
            margin = stdtrit(freedom, 0.975) * error
        p[~is_link | (against is None and measure not in SIGNED)] = np.nan
        q = np.where(np.isnan(p), np.nan, false_discovery_levels(np.nan_to_num(p, nan=1), int(np.isfinite(p).sum())))
        name = condition if against is None else f"{condition} less {against}"
        pieces = counts.min(axis=0).astype(int)
        runs_forwards = (means.sum(axis=0) > 0) | (measure not in SIGNED)
        columns = (x[is_link] for x in (mean, mean - margin, mean + margin, p, q, pieces, runs_forwards))
        return LinkTest(measure, name, [label for label, kept in zip(labels, is_link, strict=True) if kept], *columns)


def link_statistics(source: Any, config: Config | str | os.PathLike[str] = "regions") -> LinkStatistics:
    """Measure the connectivity of a path, an `mne.io.Raw` or what `rtbci.read` returned.

    Call `.test(one)` or `.test(one, other)` on the result.
    """
    recording = source if isinstance(source, Recording) else read(source)
    config = as_config(config)
    if not config.connectivity.enabled:
        raise RtbciError("Connectivity is off. Turn it on under [connectivity].")
    signal = undistorted(recording, config, config.preprocess.highpass_hz)
    return fixed_model_statistics(signal, config.connectivity, recording.markers)[0]


def fixed_model_statistics(
    signal: Undistorted, settings: ConnectivitySettings, markers: Sequence[tuple[float, str]]
) -> tuple[LinkStatistics, FixedModel]:
    """Learn one model from all of `signal`, and measure every window with it."""
    valid = [number for number, window in enumerate(_windows(signal, settings)) if window.valid]
    stretches = signal.clean_stretches()
    if not (valid and stretches):
        raise RtbciError(
            f"The recording has no valid window of {settings.window_s:g} s. Look at it with `rtbci report`, or "
            "shorten connectivity.window_s."
        )
    with one_blas_thread():
        model = FixedModel(settings, signal.signal, stretches, (signal.states > 0).mean(axis=0) < _MAX_BAD_SHARE)
        sampled = {valid[round(at)] for at in np.linspace(0, len(valid) - 1, _WINDOWS_FOR_DELTA)}
        model.choose_delta([window for number, window in enumerate(_windows(signal, settings)) if number in sampled])
        statistics = LinkStatistics(model.layout, max(settings.windows_s), markers, (signal.times[0], signal.times[-1]))
        for window in _windows(signal, settings):
            if window.valid and statistics.counts(window.time):
                statistics.add(model.blocks(window))
    return statistics, model


def _windows(signal: Undistorted, settings: ConnectivitySettings) -> Iterator[Window]:
    n_channels = len(signal.signal.ch_names)
    sfreq = signal.signal.sfreq
    windows = Windows(n_channels, sfreq, settings.window_s, settings.hop_s, max(settings.windows_s))
    for chunk in signal.chunks():
        windows.push(chunk)
        while window := windows.pop():
            yield window
