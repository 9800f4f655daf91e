"""Links in the report: on a head, with arrows for those that pass."""

import warnings
from dataclasses import dataclass
from fnmatch import filter as matching
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from rtbci.arrays import FloatArray
from rtbci.connectivity.measures.names import PAIRWISE
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.link_statistics import LinkStatistics, LinkTest, fixed_model_statistics
from rtbci.offline.means import split_label
from rtbci.offline.report.eeg import Eeg
from rtbci.offline.report.head import draw_arrow, draw_head, drawable
from rtbci.offline.undistorted import undistorted
from rtbci.pipeline.config import Config
from rtbci.signal.channels.links import LinkLayout
from rtbci.signal.cues import Marker
from rtbci.text import listing

if TYPE_CHECKING:
    from rtbci.offline.report.summary import Summary

CAPTION = (
    "An arrow points from the node that leads, by trgc in one model of the whole recording, if that passes at a "
    "false-discovery rate of 5 %. Below each head are the strongest, with 95 % intervals; `rtbci links` gives them "
    "all. A weaker arrow beside a strong one may be its leak into a neighbour. Where training is held against "
    "the baseline, a dashed arrow is a link that has weakened."
)
_TRAINING = "block:training:*"
_BASELINE = "block:baseline:*"
_MAX_ARROWS = 12
_MAX_LISTED = 3
_HEADS_PER_ROW = 3
_MAX_NAMED_NODES = 20  # of more, only the ends of arrows are named
_MAX_TESTED_NODES = 128  # the cost grows with their square, and a report should be quick
_OVERLAPPING_UP_TO_S = 300.0  # a longer recording has enough windows that share no sample
MEASURE_NAMES = {
    "trgc": "net time-reversed Granger causality",
    "psi": "the phase slope index",
    "imcoh": "imaginary coherency",
    "wpli": "the weighted phase lag index",
    "plv": "the phase-locking value",
}


@dataclass(frozen=True)
class Directions:
    """The tests of which node leads which, and where the nodes lie."""

    statistics: LinkStatistics
    bands: list[str]
    places: dict[str, FloatArray]


def without_lost_head(config: Config, recording: Recording) -> Config:
    """The config with connectivity off, and a note on the recording, if its head model's files are missing."""
    settings = config.connectivity
    files = filter(None, [settings.forward, *settings.labels.values()]) if settings.space == "regions" else ()
    missing = [file for file in files if not Path(file).expanduser().is_file()]
    if not (missing and settings.enabled):
        return config
    recording.notes.append(f"Its connectivity is left out, as these files are not here: {listing(missing)}.")
    return config.model_copy(update={"connectivity": settings.model_copy(update={"enabled": False})})


def find_directions(eeg: Eeg, config: Config, layout: LinkLayout, markers: list[Marker]) -> Directions | None:
    """Test trgc between all nodes, whatever was published. If that cannot be done, the recording's notes say why."""
    if len(layout.nodes) < 2:
        return None
    window_s = config.connectivity.window_s
    hop_s = window_s / 2 if eeg.seconds < _OVERLAPPING_UP_TO_S else window_s
    own = {"measures": ["trgc"], "publish": [], "hop_s": hop_s, "band_windows_s": {}, "delta": 1.0}  # trgc has no δ
    try:
        if len(layout.nodes) > _MAX_TESTED_NODES:
            raise RtbciError(f"A report tests up to {_MAX_TESTED_NODES} nodes. Use `rtbci links`.")
        with warnings.catch_warnings(action="ignore"):  # the report's own pass has given the same ones
            signal = undistorted(eeg.outline, config, config.preprocess.highpass_hz, pieces=eeg)
        statistics, model = fixed_model_statistics(signal, config.connectivity.model_copy(update=own), markers)
    except RtbciError as error:
        eeg.outline.notes.append(f"The direction of links was not tested. {error}")
        return None
    return Directions(statistics, layout.bands, drawable(dict(zip(layout.nodes, model.places, strict=True))))


def arrows(summary: "Summary") -> Figure | None:
    """A head for each band, with the links that pass."""
    directions = summary.directions
    if not directions or not directions.statistics.conditions:
        return None
    statistics = directions.statistics
    bands = directions.bands
    tests = {"whole recording": statistics.test()}
    if matching(statistics.conditions, _TRAINING) and matching(statistics.conditions, _BASELINE):
        tests["training less baseline"] = statistics.test(_TRAINING, _BASELINE)
    n_rows = -(-len(bands) // _HEADS_PER_ROW)
    figure = Figure(figsize=(9.5, 3.9 * n_rows * len(tests)), layout="constrained")
    for row, (title, test) in enumerate(tests.items()):
        passing = test.passing()
        for cell, band in enumerate(bands, 1 + row * n_rows * _HEADS_PER_ROW):
            axes = figure.add_subplot(n_rows * len(tests), _HEADS_PER_ROW, cell)
            axes.set_title(f"{band}, {title}", fontsize=10)
            _draw(
                axes, directions.places, test, [link for link in passing if split_label(test.labels[link])[0] == band]
            )
    return figure


def _draw(axes: Any, places: dict[str, FloatArray], test: LinkTest, passing: list[int]) -> None:
    draw_head(axes)
    is_dense = len(places) > _MAX_NAMED_NODES
    axes.scatter(*np.transpose(list(places.values())), 20 if is_dense else 90, "#c9d3dd")
    ends = {name for link in passing[:_MAX_ARROWS] for name in split_label(test.labels[link])[1:]}
    for name, place in places.items():
        if name in ends or not is_dense:
            short = name.removesuffix("-left").removesuffix("-right").replace("-", "\n", 1)[:20]
            axes.annotate(short, tuple(place), (0, -6), textcoords="offset points", ha="center", va="top", fontsize=6)
    lines = []
    for link in passing[:_MAX_ARROWS]:
        _, source, sink = split_label(test.labels[link])
        width = 0.6 + 1.8 * abs(test.mean[link] / test.mean[passing[0]])
        draw_arrow(axes, places[source], places[sink], width, linestyle="dashed" if test.mean[link] < 0 else "solid")
        interval = f"{test.mean[link]:.2g} ({test.low[link]:.2g} to {test.high[link]:.2g})"
        lines.append(f"{source[:22]} → {sink[:22]}  {interval}")
    if len(passing) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"and {len(passing) - _MAX_LISTED} more"]
    verdict = "Too little data for a test." if np.isnan(test.p).all() else "No link passes."
    axes.text(0, -1.25, "\n".join(lines) or verdict, ha="center", va="top", fontsize=6.5)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.75, 1.15))


def described(summary: "Summary", layout: LinkLayout, bands: str) -> str:
    """The connectivity's sentences in the methods paragraph."""
    settings = summary.config.connectivity
    signals = "the channels" if settings.components == "all" else f"{settings.components} principal components"
    memory_s = max(settings.memory_s, settings.window_s)
    if settings.space == "sources":
        memory_s = settings.window_s if settings.is_one_model else memory_s
        signals = (
            f"sources found in {signals} by O-PICARD (anchor {settings.anchor:g}) on MVAR residuals of the "
            f"last {memory_s:g} s"
        )
    elif settings.space == "regions":
        head = "the lab's own forward solution" if settings.forward else "a head model of four spheres"
        signals = (
            f"the regions {', '.join(layout.nodes)}, each an LCMV beamformer in {head} for its most active dipole "
            f"at {settings.focus_hz[0]:g}–{settings.focus_hz[1]:g} Hz, with covariances of about {memory_s:g} s"
        )
    own = "".join(f"; {band}: {seconds:g} s" for band, seconds in settings.band_windows_s.items())
    window = f"(window {settings.window_s:g} s{own}; {summary.pipeline.resampler.sfreq:g} Hz)"
    pairwise = [MEASURE_NAMES[name] for name in settings.measures if name in PAIRWISE]
    modelled = [name.upper() for name in settings.measures if name not in (*PAIRWISE, "significance")]
    order = "an order chosen by the AIC" if settings.order == "auto" else f"order {settings.order}"
    delta = "tuned on unseen samples" if settings.delta == "auto" else f"of {settings.delta:g}"
    if settings.recipe == "published":
        delta = "tuned by Adam on the residuals' mean squared error" if settings.delta == "auto" else delta
        window += ", by Givens rotations as in Bagh, Kopp and Jahanian Najafabadi,"
    sentences = []
    if modelled or not pairwise:
        averaged = f" From it, {', '.join(modelled)} was averaged in bands ({bands}; cut at Nyquist)."
        sentences.append(
            f"Every {settings.hop_s:g} s, a multivariate autoregressive model with {order} and a ridge δ {delta} was "
            f"fitted {window} to {signals}.{averaged if modelled else ''}"
        )
    if pairwise:
        which = "those signals" if modelled else f"{signals} {window}, in bands ({bands})"
        sentences.append(f"Every {settings.hop_s:g} s, {', '.join(pairwise)} was computed between each two of {which}.")
    if "significance" in settings.measures:
        sentences.append(
            "A link was tested by its lagged coherence, the sign of its time-reversed Granger causality and a Wald "
            "test in a model of all nodes, with the false-discovery rate taken over each hop's pairs and bands."
        )
    if summary.directions:
        sentences.append(
            "For the report's arrows, the signal was filtered forwards and backwards, the nodes were learnt once from "
            "all of it, and net time-reversed Granger causality was tested by Student's t over pieces that share "
            "no sample."
        )
    return " ".join(sentences)
