"""The folder that takes the results of an event-related analysis."""

import base64
import os
from pathlib import Path

from rtbci.offline.events.design import Design
from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.recognition import is_page, is_table

_HEADERS_OF_0_3 = {
    "clusters.csv": "measure,label,contrast,sign,start_s,stop_s,p,effect,t_sum",
    "trials.csv": "person,condition,outcome,trials",
    "events.csv": "person,condition,measure,label,time_s,value,change",
}
_FIGURES = ("evoked", "evoked-scalp", "power", "power-scalp-[0-9]*", "time-frequency", "time-frequency-tracker")


def _recognise(page: Path) -> list[Path]:
    """The files beside `page` that an earlier analysis wrote.

    A figure is rtbci's if the page embeds the same bytes.
    """
    found = [page.with_name(name) for name, header in _HEADERS_OF_0_3.items() if is_table(page.with_name(name), header)]
    if is_page(page, "Around the cue: "):
        text = page.read_bytes()
        figures = [path for path in page.parent.glob("figures/*.svg") if path.is_file()]
        found.append(page)
        for figure in figures:
            caption = f"(figures/{figure.name})".encode(errors="replace")
            if caption in text and b"base64," + base64.b64encode(figure.read_bytes()) + b'"' in text:
                found.append(figure)
    return found


_EVENTS = ResultKind("an event-related analysis", makes_folder=True, recognise=_recognise)


def events_destination(folder: str | os.PathLike[str], design: Design) -> Destination:
    """Check that the folder can take the page, the tables and the figures of this design."""
    links = [f"{measure}{end}" for measure in design.config.connectivity.measures for end in ("", "-heads")]
    figures = [f"figures/{name}.svg" for name in (*_FIGURES, *links)]
    return Destination(Path(folder, "report.html"), _EVENTS, [*_HEADERS_OF_0_3, "figures/evoked.svg"], figures)
