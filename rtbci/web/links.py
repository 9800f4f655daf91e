"""What the console draws of the newest links."""

import base64
from typing import Any

import numpy as np

from rtbci.live.run import Run

_LEVEL, _MOST_PASSING = 0.05, 64


def links_view(run: Run, facts: dict[str, Any], band: str, measure: str) -> dict[str, Any] | None:
    layout, newest, ch_names = facts.get("links"), run.publisher.newest, run.pipeline.ch_names
    if not layout or not (measures := [name for name in layout.measures if name in newest]):
        return None
    measure, bands, size = measure if measure in measures else measures[0], layout.bands, len(layout.nodes)
    band = band if band in bands else "alpha" if "alpha" in bands else bands[0]
    # A signed measure's negative half only mirrors the positive one.
    matrix = layout.matrices(newest[measure].values[-1])[bands.index(band)].clip(0) * ~np.eye(size, dtype=bool)
    top, passing = float(matrix.max()) or 1.0, None
    if levels := newest.get("significance"):
        passes = layout.matrices((levels.values[-1] <= _LEVEL) & levels.valid[-1])[bands.index(band)]
        passing = sorted(np.flatnonzero(passes).tolist(), key=lambda link: -matrix.flat[link])[:_MOST_PASSING]
    nearest, regions = layout.nodes if layout.nodes == ch_names else facts["sources"].nearest(ch_names), None
    if layout.region_places is not None:
        absent = [name in newest[measure].origin.absent for name in layout.nodes]
        regions = {"places": layout.region_places.round(3).tolist(), "absent": absent}
    return {
        "measures": measures,
        "measure": measure,
        "bands": bands,
        "band": band,
        "nodes": layout.nodes,
        "electrodes": [ch_names.index(name) if name else 0 for name in nearest],
        "regions": regions,
        "passing": passing,
        "top": top,
        "time": float(newest[measure].times[-1]),
        "is_valid": bool(newest[measure].valid[-1]),
        "matrix": base64.b64encode(np.round(matrix / top * 255).astype(np.uint8).tobytes()).decode(),
    }
