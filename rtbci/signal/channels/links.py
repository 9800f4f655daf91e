"""Describes connectivity streams, by link or by node, and selects links by patterns such as `alpha:C3->C4`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels.labels import standard_name
from rtbci.signal.streams import Stream
from rtbci.text import listing


def choose_links(patterns: Sequence[str], bands: list[str], nodes: list[str]) -> IntArray | None:
    """Flat positions in [band, sink, source] of the links that match, in that order. None stands for all."""
    if not patterns:
        return None
    chosen = np.zeros((len(bands), len(nodes), len(nodes)), bool)
    for pattern in patterns:
        parts = re.fullmatch(r"([^:]+):(.+?)->(.+)", pattern)
        if not parts:
            raise RtbciError(
                f"connectivity.publish holds {pattern!r}. Write band:source->sink, as in 'alpha:C3->C4' or '*:*->Fz'."
            )
        band, source, sink = parts.groups()
        band_rows = _matches(band, bands, pattern)
        sinks = _matches(sink, nodes, pattern)
        sources = _matches(source, nodes, pattern)
        chosen[np.ix_(band_rows, sinks, sources)] = True
    return np.flatnonzero(chosen)


def _matches(part: str, names: list[str], pattern: str) -> list[int]:
    for wanted in (part.strip().lower(), standard_name(part).lower()):
        found = [i for i, name in enumerate(names) if name.lower() == wanted or fnmatchcase(name.lower(), wanted)]
        if found:
            return found
    raise RtbciError(
        f"connectivity.publish holds {pattern!r}, but {part.strip()!r} matches nothing.{suggest(part, names)} "
        f"Choose from: {listing(names, 260)}."
    )


def link_stream(name: str, bands: list[str], nodes: list[str], chosen: IntArray | None, sfreq: float = 0.0) -> Stream:
    """A stream with a column `band:source->sink` for each `chosen` link, or for every link if that is None."""
    if chosen is None:
        return Stream(
            name,
            len(bands) * len(nodes) ** 2,
            lambda: [f"{band}:{source}->{sink}" for band in bands for sink in nodes for source in nodes],
            sfreq=sfreq,
            axes={"band": bands, "sink": nodes, "source": nodes},
        )
    where = zip(*np.unravel_index(chosen, (len(bands), len(nodes), len(nodes))), strict=True)
    labels = [f"{bands[band]}:{nodes[source]}->{nodes[sink]}" for band, sink, source in where]
    return Stream.labelled(name, labels, sfreq=sfreq)


def node_stream(name: str, bands: list[str], nodes: list[str], unit: str = "none", sfreq: float = 0.0) -> Stream:
    """A stream with a column `band:node` for each band and node."""
    return Stream.labelled(name, [f"{band}:{node}" for band in bands for node in nodes], unit, sfreq)


@dataclass(frozen=True)
class LinkLayout:
    """Which bands, nodes and links the columns of the connectivity streams stand for."""

    measures: list[str]  # the streams that hold a strength for each link
    bands: list[str]
    nodes: list[str]
    chosen: IntArray | None  # as `choose_links` gave it
    region_places: FloatArray | None  # (n_nodes, 2), as seen from above, if the nodes are regions

    def matrices(self, row: FloatArray) -> FloatArray:
        """A row as [band, sink, source], with zeros for the links that are not published."""
        matrices = np.zeros((len(self.bands), len(self.nodes), len(self.nodes)), np.float32)
        matrices.reshape(-1)[slice(None) if self.chosen is None else self.chosen] = row
        return matrices
