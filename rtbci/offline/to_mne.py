"""Connectivity in mne-connectivity's containers."""

from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.offline.means import split_label
from rtbci.pipeline.config import Config
from rtbci.signal.streams import Block


def to_mne_connectivity(block: Block, config: Config | None = None, method: str = "pdc") -> Any:
    """A `SpectroTemporalConnectivity` with sources as seeds, sinks as targets, and each band at its centre, rising.

    `config` gives the bands, if they are not the default ones. Links that were not published are NaN.
    """
    try:
        from mne_connectivity import SpectroTemporalConnectivity
    except ImportError as error:
        raise RtbciError("This needs mne-connectivity. Run: pip install mne-connectivity") from error
    edges = (config or Config()).connectivity.bands
    parts = [split_label(label) for label in block.labels]
    if not all(band in edges and sink for band, _, sink in parts):
        raise RtbciError(
            f"The labels, such as {block.labels[0]!r}, are no links in the config's bands. Pass both right."
        )
    published = sorted(dict.fromkeys(band for band, _, _ in parts), key=lambda band: sum(edges[band]))
    bands = {band: i for i, band in enumerate(published)}
    nodes = {node: i for i, node in enumerate(dict.fromkeys(node for part in parts for node in part[1:]))}
    data = np.full((len(nodes) ** 2, len(bands), len(block.times)), np.nan, np.float32)
    data[[nodes[a] * len(nodes) + nodes[b] for _, a, b in parts], [bands[band] for band, _, _ in parts]] = (
        block.values.T
    )
    freqs = [sum(edges[band]) / 2 for band in bands]
    return SpectroTemporalConnectivity(
        data, freqs, block.times, len(nodes), list(nodes), method=method, bands=list(bands)
    )
