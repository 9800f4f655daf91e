"""The report's tables, and the page that holds it all."""

import base64
import io
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from rtbci import blinding
from rtbci.offline.report import blocks, curves, figures, links
from rtbci.offline.report.latency import hop_latency
from rtbci.offline.report.methods import methods
from rtbci.offline.report.summary import Summary
from rtbci.signal.streams import ChannelState
from rtbci.text import listing, unit_sign

STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
METHODS_WHILE_BLINDED = "They hold figures that were measured in the run, so they come with --unblind."
_PICTURES = (
    ("Signal quality", "Invalid hops, and each channel's state.", figures.quality),
    ("Spectra", "As recorded, before any filter.", figures.spectra),
    (
        "Cap",
        "Seen from above. Each electrode's alpha power as recorded; a cross marks one that was mostly bad.",
        figures.cap,
    ),
    (
        "Connectivity",
        "The mean of the valid hops, from a column's node to a row's. It is a strength, and not a test of direction.",
        figures.connectivity,
    ),
    ("Which leads which", links.CAPTION, links.arrows),
    ("Latency", "From the newest sample's stamp until the hop was published or skipped.", figures.latency),
    ("Decoding", "The decoder's probabilities.", figures.decoding),
    (
        "Neurofeedback",
        "The participant's own value, whatever was shown. A gap in the threshold is a pause.",
        figures.feedback,
    ),
)


def embedded(figure: Figure | None) -> str | None:
    """The figure as a data URL, so that the page is one file."""
    if figure is None:
        return None
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def _facts(summary: Summary) -> dict[str, str]:
    recording = summary.recording
    timeline = summary.pipeline.timeline
    rows = summary.quality.values
    bad = [
        f"{name} ({ChannelState(statistics.mode(codes[codes > 0])).name.lower()}, {100 * (codes > 0).mean():.0f} %)"
        for name, codes in zip(summary.pipeline.ch_names, rows[:, 1:].T.astype(int), strict=True)
        if len(codes) and (codes > 0).mean() > 0.02
    ]
    facts = {
        "Recording": f"{len(recording.ch_names)} channels, {recording.sfreq:g} Hz, {summary.seconds_recorded:.0f} s",
        "Valid hops": f"{100 * rows[:, 0].mean():.0f} % of {len(rows)}" if len(rows) else "too short for one window",
        "Bad over 2 % of the time": listing(bad) or "no channel",
        "Gaps": f"{timeline.gaps}, with {timeline.lost_samples / recording.sfreq:.2f} s lost"
        + (f"; {timeline.n_not_finite} values were no numbers" if timeline.n_not_finite else ""),
    }
    if "visit" in (about := summary.stored.about):
        facts = {"Run": f"{about['participant']}, visit {about['visit']}, {about['protocol']}", **facts}
    if incidents := list(blocks.incidents(summary)):
        facts["Stops and losses"] = " ".join(incidents)
    if summary.orders:
        facts["Model order"] = f"{np.median(summary.orders):.0f} (median)"
    if (latency := summary.stored_rows("latency")) is not None:
        facts["Latency of a hop"] = hop_latency(summary, latency)
    if delay := summary.delay:
        facts["Delay from the brain"] = (
            f"{1e3 * delay.seconds:.0f} ms, before transport and screen (r = {delay.r:.2f}; {delay.r_now:.2f} at lag 0)"
        )
    if (commands := summary.stored_rows("commands")) is not None:
        facts["Commands"] = ", ".join(f"{count} × {name}" for name, count in Counter(commands[:, 0]).items())
    if account := summary.account():
        facts |= account.facts
    if summary.is_hidden:
        return blinding.only(facts, blinding.REPORT_FACTS) | {"Condition": "blinded; --unblind shows it, and the rest"}
    return facts


@dataclass(frozen=True)
class _Section:
    """All that the page needs of one file, so that its samples can be let go."""

    name: str
    facts: dict[str, str]
    notes: list[str]
    pictures: list[tuple[str, str, str | None]]
    described: blocks.Described
    methods: str


def _section(summary: Summary) -> _Section:
    described = blocks.describe(summary)
    return _Section(
        name=summary.name,
        facts=_facts(summary) | described.facts,
        notes=summary.recording.notes + list(summary.pipeline.status().notices),
        pictures=[
            (title, caption, embedded(draw(summary)))
            for title, caption, draw in _PICTURES
            if title in blinding.REPORT_PICTURES or not summary.is_hidden
        ],
        described=described,
        methods=METHODS_WHILE_BLINDED if summary.is_hidden else methods(summary),
    )


def render(summaries: Iterable[Summary], failures: Sequence[str]) -> str:
    """The HTML of the report. It takes `summaries` one at a time, and reads `failures` only after the last."""
    with mpl.rc_context(STYLE):
        files = list(map(_section, summaries))
        rows = blocks.numbered(file.described for file in files)
        has_several = len({row["file"] for row in rows if row["kind"] == "training" and row["mean"] is not None}) > 1
        own_rows = curves.grouped(rows if has_several else [], "participant", "protocol", "unit", "direction")
        across = [(who, what, embedded(curves.learning_curve(own))) for (who, what, *_), own in own_rows.items()]
        across = [curve for curve in across if curve[2]]
    paragraphs: dict[str, list[str]] = {}
    for file in files:
        paragraphs.setdefault(file.methods, []).append(file.name)
    return filled("page.html", files=files, across=across, failures=failures, paragraphs=paragraphs)


def filled(template: str, **values: Any) -> str:
    """A template of this folder, filled in. All values are escaped."""
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.globals["unit_sign"] = unit_sign
    return environment.get_template(template).render(values).lstrip()
