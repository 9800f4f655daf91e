"""Regions in the report: on a head, with arrows for the links that pass."""

from fnmatch import filter as matching
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from rtbci.arrays import FloatArray
from rtbci.channels.links import LinkLayout
from rtbci.config import Config
from rtbci.connectivity.measures.names import PAIRWISE
from rtbci.io.files import Recording
from rtbci.offline.link_statistics import LinkStatistics, LinkTest
from rtbci.offline.means import split_label
from rtbci.offline.report.head import draw_arrow, draw_head
from rtbci.pipeline import Pipeline
from rtbci.signal.cues import Marker
from rtbci.text import listing

if TYPE_CHECKING:
    from rtbci.offline.report.summary import Summary

CAPTION = (
    "An arrow points from the region that leads, by trgc over the valid hops, if that passes at a false-discovery rate "
    "of 5 %. Below each head are the strongest, with 95 % intervals; `rtbci links` gives them all. A weaker arrow "
    "beside a strong one may be its leak into a neighbouring region."
)
_TRAINING, _BASELINE = "block:training:*", "block:baseline:*"
_MOST_ARROWS, _MOST_LISTED, _IN_A_ROW = 12, 3, 3
MEASURE_NAMES = {
    "trgc": "net time-reversed Granger causality",
    "psi": "the phase slope index",
    "imcoh": "imaginary coherency",
    "wpli": "the weighted phase lag index",
    "plv": "the phase-locking value",
}


def with_regions_tested(config: Config, recording: Recording) -> Config:
    """`config` with trgc, which the arrows show. Without its own head's files, it has no connectivity."""
    settings, update = config.connectivity, dict[str, Any]()
    if settings.enabled and settings.space == "regions":
        update["measures"] = list(dict.fromkeys([*settings.measures, "trgc"]))
        files = filter(None, [settings.forward, *settings.labels.values()])
        if missing := [file for file in files if not Path(file).expanduser().is_file()]:
            recording.notes.append(f"Its connectivity is left out, as these files are not here: {listing(missing)}.")
            update["enabled"] = False
    return config.model_copy(update={"connectivity": settings.model_copy(update=update)})


def region_statistics(
    pipeline: Pipeline, markers: list[Marker], seconds: float, is_blinded: bool
) -> LinkStatistics | None:
    layout = pipeline.status("connectivity").facts.get("links")
    if not layout or layout.region_places is None:
        return None
    # Whether the training changed a link could give a blinded condition away.
    return LinkStatistics(pipeline, [] if is_blinded else markers, (0.0, seconds))


def regions(summary: "Summary") -> Figure | None:
    layout, statistics = summary.layout, summary.region_statistics
    if not layout or layout.region_places is None or not statistics or not statistics.conditions:
        return None
    tests = {"whole recording": statistics.test(measure="trgc")}
    if matching(statistics.conditions, _TRAINING) and matching(statistics.conditions, _BASELINE):
        tests["training less baseline"] = statistics.test(_TRAINING, _BASELINE, "trgc")
    n_rows = -(-len(layout.bands) // _IN_A_ROW)
    figure = Figure(figsize=(9.5, 3.9 * n_rows * len(tests)), layout="constrained")
    for row, (title, test) in enumerate(tests.items()):
        for cell, band in enumerate(layout.bands, 1 + row * n_rows * _IN_A_ROW):
            axes = figure.add_subplot(n_rows * len(tests), _IN_A_ROW, cell)
            axes.set_title(f"{band}, {title}", fontsize=10)
            _draw(axes, dict(zip(layout.nodes, layout.region_places, strict=True)), test, band)
    return figure


def _draw(axes: Any, places: dict[str, FloatArray], test: LinkTest, band: str) -> None:
    draw_head(axes)
    axes.scatter(*np.transpose(list(places.values())), 90, "#c9d3dd")
    for name, place in places.items():
        short = name.removesuffix("-left").removesuffix("-right").replace("-", "\n", 1)[:20]
        axes.annotate(short, tuple(place), (0, -6), textcoords="offset points", ha="center", va="top", fontsize=6)
    passing = [link for link in test.passing() if split_label(test.labels[link])[0] == band]
    lines = []
    for link in passing[:_MOST_ARROWS]:
        _, source, sink = split_label(test.labels[link])
        width = 0.6 + 1.8 * test.mean[link] / test.mean[passing[0]]
        draw_arrow(axes, places[source], places[sink], width)
        interval = f"{test.mean[link]:.2g} ({test.low[link]:.2g} to {test.high[link]:.2g})"
        lines.append(f"{source[:22]} → {sink[:22]}  {interval}")
    verdict = "Too short for a test." if np.isnan(test.p).all() else "No link passes."
    more = [f"and {len(passing) - _MOST_LISTED} more"] * (len(passing) > _MOST_LISTED)
    axes.text(0, -1.15, "\n".join(lines[:_MOST_LISTED] + more) or verdict, ha="center", va="top", fontsize=6.5)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.65, 1.15))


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
            f"fitted {window} to {signals}.{averaged * bool(modelled)}"
        )
    if pairwise:
        which = "those signals" if modelled else f"{signals} {window}, in bands ({bands})"
        sentences.append(f"Every {settings.hop_s:g} s, {', '.join(pairwise)} was computed between each two of {which}.")
    if "significance" in settings.measures:
        sentences.append(
            "A link was tested by its lagged coherence, the sign of its time-reversed Granger causality and a Wald "
            "test in a model of all nodes, with the false-discovery rate taken over each hop's pairs and bands."
        )
    return " ".join(sentences)
