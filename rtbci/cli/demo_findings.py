"""What an LSL client of the demo has heard, beside what was planted in the simulated participant."""

import numpy as np

from rtbci.io.listener import Listener
from rtbci.simulate.person import LINK


class Findings:
    """What the demo has found so far, from listening to its own outlets."""

    def __init__(self) -> None:
        self.pipeline: dict[str, Listener] = {}  # the outlets of each run
        self.feedback: dict[str, Listener] = {}
        self.keys: dict[str, Listener] = {}
        self.link_labels: list[str] = []

    def __call__(self) -> str:
        return "\n".join(filter(None, (self._pipeline(), self._links(), self._rewards(), self._selections())))

    def _pipeline(self) -> str:
        if "pdc" not in self.pipeline or (pdc := self.pipeline["pdc"]).mean is None:
            return ""
        tvar = self.pipeline["tvar"]
        return (
            f"Kalman-TVAR tracked {len(tvar.stamps):,} samples, {_how_soon(tvar)}.\n"
            f"PDC gave {len(pdc.mean):,} values in each of {len(pdc.stamps)} hops, {_how_soon(pdc)}."
        )

    def _links(self) -> str:
        if "trgc" not in self.feedback or (means := self.feedback["trgc"].mean) is None:
            return ""
        strongest = self.link_labels[means.argmax()]
        verdict = "is" if strongest.endswith(LINK) else "is not yet"
        return f"Of the links between regions, the strongest {verdict} the planted link: {strongest}."

    def _rewards(self) -> str:
        shown = np.array([row for row in self.feedback["feedback"].rows if row[0]] if self.feedback else [])
        return f"Alpha feedback rewarded {shown[:, 2].mean():.0%} of the time." if len(shown) else ""

    def _selections(self) -> str:
        outcomes = [text for text in self.keys["events"].texts if text.startswith("trial:")] if self.keys else []
        hits = outcomes.count("trial:hit")
        return f"With no calibration, {hits} of {len(outcomes)} gaze keys were right." if outcomes else ""


def _how_soon(client: Listener) -> str:
    return f"typically {1e3 * np.median(client.latencies or [np.nan]):.0f} ms after the EEG"
