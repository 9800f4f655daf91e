"""From the measures of the nodes that a model holds, to published rows whose shape never changes."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import CPU, Array, Device
from rtbci.connectivity.measures.names import PER_NODE


class RowMaker:
    """Picks each row on the device, so that only what is published is downloaded."""

    def __init__(self, device: Device, n_nodes: int, band_order: IntArray, chosen: IntArray | None) -> None:
        """`band_order` is the published position of each band as it is computed, and `chosen` the published links."""
        self._device = device
        self._n_nodes = n_nodes
        self._band_order = band_order
        self._chosen = chosen
        self._picks: dict[bool, Array | None] = {}  # by whether the measure is per node
        self._picks_are_for = (b"", b"")

    def row(self, name: str, parts: Sequence[Array], nodes: IntArray, is_shown: BoolArray) -> FloatArray:
        """The flat row of a measure, from its values for each group of bands.

        The model holds `nodes`, and only the links between those that are shown are published.
        """
        device = self._device
        xp = self._device.xp
        values = [part.astype(np.float32, order="C", copy=False).reshape(-1) for part in parts]
        picks = self._picks_for(name in PER_NODE, nodes, is_shown)
        if picks is None:
            row = values[0] if len(values) == 1 else xp.concatenate(values)
        else:
            no_link = xp.full(1, 1.0 if name == "significance" else 0.0, np.float32)
            row = xp.concatenate([no_link, *values]).take(picks)
        if not np.isfinite(float(row.sum())):
            if device is not CPU:  # the CPU can tell whether the model or the GPU is at fault
                raise ArithmeticError(f"its {name} is not finite")
            row = np.nan_to_num(row, posinf=0.0)  # a model with a pole on the unit circle has no spectrum there
        return device.download_row(row)

    def _picks_for(self, is_per_node: bool, nodes: IntArray, is_shown: BoolArray) -> Array | None:
        """Where each published value lies among the computed ones, counted from 1. None if they are the same."""
        if self._picks_are_for != (wanted := (nodes.tobytes(), is_shown.tobytes())):
            self._picks = {}
            self._picks_are_for = wanted
        if is_per_node not in self._picks:
            picks = self._find_picks(is_per_node, nodes, is_shown)
            self._picks[is_per_node] = None if picks is None else self._device.upload(picks)
        return self._picks[is_per_node]

    def _find_picks(self, is_per_node: bool, nodes: IntArray, is_shown: BoolArray) -> IntArray | None:
        chosen = None if is_per_node else self._chosen
        in_order = (np.diff(self._band_order) > 0).all()
        if chosen is None and in_order and is_shown.sum() == self._n_nodes:
            return None
        size = len(nodes)
        place = np.full(self._n_nodes, np.nan)  # of each published node in the model
        place[nodes[is_shown]] = np.flatnonzero(is_shown)
        within_band = place if is_per_node else (size * place[:, None] + place).ravel()
        band_starts = np.argsort(self._band_order) * (size if is_per_node else size**2)
        is_absent = np.isnan(within_band)
        picks = 1 + band_starts[:, None] + np.where(is_absent, 0, within_band).astype(np.intp)
        picks[:, is_absent] = 0
        return picks.ravel() if chosen is None else picks.ravel()[chosen]
