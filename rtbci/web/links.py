"""What the console draws of the newest links: their strengths, and the arrows that pass a test."""

import base64
from typing import Any

import numpy as np

from rtbci.connectivity.measures.direction import MIN_CLEAN_S
from rtbci.service.run import Run
from rtbci.signal.channels.links import LinkLayout

_LEVELS = 127  # on each side of 0, so that a value is one signed byte
_MAX_ARROWS = 10


def links_view(run: Run, facts: dict[str, Any], band: str, measure: str, span_s: float) -> dict[str, Any] | None:
    """The newest matrix of one measure and band, and the arrows of the last `span_s`."""
    layout: LinkLayout | None = facts.get("links")
    newest = run.publisher.newest
    ch_names = run.pipeline.ch_names
    if not layout or not (measures := [name for name in layout.measures if name in newest]):
        return None
    if measure not in measures:
        measure = measures[0]
    if band not in layout.bands:
        band = "alpha" if "alpha" in layout.bands else layout.bands[0]
    block = newest[measure]
    matrix = layout.matrices(block.values[-1])[layout.bands.index(band)] * ~np.eye(len(layout.nodes), dtype=bool)
    top = float(np.abs(matrix).max()) or 1.0
    nearest = layout.nodes if layout.nodes == ch_names else facts["sources"].nearest(ch_names)
    regions = None
    if layout.region_places is not None:
        absent = [name in block.origin.absent for name in layout.nodes]
        regions = {"places": layout.region_places.round(3).tolist(), "absent": absent}
    return {
        "measures": measures,
        "measure": measure,
        "bands": layout.bands,
        "band": band,
        "nodes": layout.nodes,
        "electrodes": [ch_names.index(name) if name else 0 for name in nearest],
        "regions": regions,
        "top": top,
        "time": float(block.times[-1]),
        "is_valid": bool(block.valid[-1]),
        "matrix": base64.b64encode(np.round(matrix / top * _LEVELS).astype(np.int8).tobytes()).decode(),
        **_arrows(facts, band, span_s),
    }


def _arrows(facts: dict[str, Any], band: str, span_s: float) -> dict[str, Any]:
    """The links that pass the TRGC test, as [source, sink, trgc, p], with a sentence on the outcome."""
    if not facts["test_arrows"]:
        return {"arrows": [], "verdict": "No test: this recipe fits noise on so many channels"}
    if span_s < MIN_CLEAN_S:
        return {"arrows": [], "verdict": "Too little data for a test: choose the last 10 s or more"}
    tested = facts["test_arrows"](band, span_s)
    if tested.arrows is None:
        return {"arrows": [], "verdict": f"Too little data for a test: {tested.clean_s:.0f} clean seconds"}
    arrows = [[one.source, one.sink, round(one.trgc, 3), one.p] for one in tested.arrows[:_MAX_ARROWS]]
    outcome = "Tested by trgc" if arrows else "No link passes"
    return {"arrows": arrows, "verdict": f"{outcome} in {tested.clean_s:.0f} clean seconds"}
