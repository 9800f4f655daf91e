"""What an LSL client of the demo has heard, beside what was planted in the simulated participant."""

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from rtbci.cli.display import table
from rtbci.io.listener import Listener
from rtbci.simulate.person import LINK

_LINKS_SHOWN = 3


class Findings:
    def __init__(self) -> None:
        self.pipeline: dict[str, Listener] = {}  # the outlets of each run
        self.feedback: dict[str, Listener] = {}
        self.cursor: dict[str, Listener] = {}
        self.link_labels: list[str] = []

    def __call__(self) -> RenderableType | None:
        parts = [part for part in (self._pipeline(), self._links(), self._rewards(), self._trials()) if part]
        return Group(*parts) if parts else None

    def _pipeline(self) -> str:
        if "pdc" not in self.pipeline or (pdc := self.pipeline["pdc"]).mean is None:
            return ""
        n_samples, n_hops = len(self.pipeline["tvar"].stamps), len(pdc.stamps)
        return f"Kalman-TVAR tracked {n_samples:,} samples. PDC gave {len(pdc.mean):,} values in each of {n_hops} hops."

    def _links(self) -> RenderableType | None:
        if "trgc" not in self.feedback or (means := self.feedback["trgc"].mean) is None:
            return None
        rows = table("strongest links between regions", "", "trgc", text_columns=2)
        strongest = np.argsort(means)[::-1][:_LINKS_SHOWN]
        for label, mean in ((self.link_labels[i], means[i]) for i in strongest):
            rows.add_row(label, Text("planted" * label.endswith(LINK), "green"), f"{mean:.2f}")
        verdict = "is" if self.link_labels[strongest[0]].endswith(LINK) else "is not yet"
        return Group(rows, f"The strongest {verdict} the planted link.")

    def _rewards(self) -> str:
        shown = np.array([row for row in self.feedback["feedback"].rows if row[0]] if self.feedback else [])
        return f"Alpha feedback: rewarded {shown[:, 2].mean():.0%} of the time." if len(shown) else ""

    def _trials(self) -> str:
        events = [row[0] for row in self.cursor["events"].rows] if self.cursor else []
        outcomes = [text for event in events if (text := _text(event)).startswith("trial:")]
        hits = outcomes.count("trial:hit")
        return f"Cursor, with no calibration: {hits} of {len(outcomes)} targets hit." if outcomes else ""


def _text(event: str | bytes) -> str:
    return event.decode() if isinstance(event, bytes) else event
