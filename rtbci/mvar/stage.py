"""The connectivity stage: a window in, one row of each measure out."""

from collections.abc import Collection

import numpy as np

from rtbci.arrays import FloatArray, check_size
from rtbci.errors import Problem, RtbciError
from rtbci.mvar.backend import Backend
from rtbci.mvar.fast import Fitted, WindowModel
from rtbci.mvar.settings import ConnectivitySettings
from rtbci.mvar.significance import Significance
from rtbci.mvar.slow import SlowModel
from rtbci.mvar.upper_band import UpperBand
from rtbci.settings import MAX_NODES
from rtbci.signal.bands import Bands
from rtbci.signal.links import choose_links, link_stream, node_stream
from rtbci.signal.streams import Block, ChannelState
from rtbci.signal.windows import Window

_PER_NODE = {"power", "inflow", "outflow"}
_FROM_PDC = {"inflow", "outflow", "significance"}


class _Group:
    """The bands that share a window length, and so a model."""

    def __init__(self, settings: ConnectivitySettings, window_s: float, all_bands: Bands) -> None:
        windows = settings.band_windows_s
        self.rows = [i for i, name in enumerate(all_bands.names) if windows.get(name, settings.window_s) == window_s]
        edges = {all_bands.names[i]: all_bands.edges_hz[all_bands.names[i]] for i in self.rows}
        self.bands = Bands(edges, all_bands.sfreq, settings.nfft)
        self.model = WindowModel(
            round(window_s * all_bands.sfreq), None if settings.delta == "auto" else settings.delta
        )
        self.significance = Significance(self.bands) if "significance" in settings.measures else None


class Connectivity:
    """`measure` is all that an output waits for. `learn` follows it, and prepares the next hop."""

    def __init__(self, settings: ConnectivitySettings, ch_names: list[str], sfreq: float) -> None:
        self._settings, self._sfreq = settings, sfreq
        self.node_names = (
            ch_names if settings.components == "all" else [f"S{i + 1}" for i in range(settings.components)]
        )
        self._bands = bands = Bands(settings.bands, sfreq, settings.nfft)
        lengths = {settings.band_windows_s.get(name, settings.window_s) for name in bands.names}
        _check_sizes(settings, len(ch_names), len(self.node_names), [settings.window_s, *lengths], sfreq)
        self.slow = SlowModel(settings, len(ch_names), sfreq)
        self._groups = [_Group(settings, s, bands) for s in sorted(lengths, key=lambda s: abs(s - settings.window_s))]
        self._chosen = choose_links(settings.publish, bands.names, self.node_names)
        self.streams = {
            name: node_stream(name, bands.names, self.node_names, "microvolts^2/Hz" if name == "power" else "none")
            if name in _PER_NODE
            else link_stream(name, bands.names, self.node_names, self._chosen)
            for name in settings.measures
        }
        self._spectral = list(dict.fromkeys("pdc" if name in _FROM_PDC else name for name in settings.measures))
        self.backend = Backend(settings.backend, len(self.node_names), bands, self._spectral)
        self._upper_band = UpperBand()
        self.frozen: frozenset[str] = frozenset()
        self._freeze_countdown = round(settings.freeze_after_s * sfreq) if settings.freeze else None
        self._has_learnt: Window | None = None
        self.unmixing = np.eye(len(ch_names))[: len(self.node_names)]
        self.patterns = self.unmixing.T

    @property
    def model(self) -> WindowModel:
        """The model whose window is nearest to `window_s`."""
        return self._groups[0].model

    def measure(self, window: Window) -> dict[str, Block]:
        self._apply_freezing()
        slow = self.slow
        is_first = slow.memory is None
        slow.follow_channels(window)
        if is_first:  # there is nothing yet to fit with
            slow.learn(window)
            self._has_learnt = window
        n_nodes, nodes = len(self.node_names), slow.nodes
        rows = {
            name: np.full(
                (len(self._bands.names), n_nodes, 1 if name in _PER_NODE else n_nodes),
                name == "significance",
                np.float32,
            )
            for name in self.streams
        }
        # A frozen unmixing keeps a bad channel's node, on a repaired signal. Its links would be invented.
        is_shown = (window.states == ChannelState.OK)[nodes] if self._settings.components == "all" else nodes >= 0
        for group in self._groups:
            fitted = self._fit(group, window)
            for name, values in self._measures(group, fitted).items():
                _place(rows[name], values, group.rows, nodes, is_shown)
        self.unmixing, self.patterns = np.zeros_like(self.unmixing), np.zeros_like(self.patterns)
        self.unmixing[nodes], self.patterns[:, nodes] = slow.unmixing, slow.patterns
        times = np.array([window.time])
        return {
            name: self.streams[name].block(
                times, values if self._chosen is None or name in _PER_NODE else values.take(self._chosen)
            )
            for name, values in rows.items()
        }

    def _fit(self, group: _Group, window: Window) -> Fitted:
        slow = self.slow
        finds_sources = slow.is_one_model and self._settings.space == "sources" and not slow.is_unmixing_frozen
        if finds_sources and group is self._groups[0]:
            return group.model.fit(window, slow.basis.T, slow.order, slow.unmixer)
        return group.model.fit(window, slow.unmixing, slow.order)

    def _measures(self, group: _Group, fitted: Fitted) -> dict[str, FloatArray]:
        found = self.backend.measures(fitted.coefs, lambda: fitted.noise, group.bands, self._spectral)
        if "power" in found:
            # In µV² at the electrode where the source is strongest, so that a new unmixing does not change the scale.
            found["power"] = found["power"] * (self.slow.patterns**2).max(axis=0)[:, None]
        if "inflow" in self.streams or "outflow" in self.streams:
            own = found["pdc"].diagonal(axis1=1, axis2=2)
            found["inflow"] = (found["pdc"].sum(axis=2) - own)[:, :, None]
            found["outflow"] = (found["pdc"].sum(axis=1) - own)[:, :, None]
        if group.significance:
            found["significance"] = group.significance.levels(fitted, found["pdc"])
        return {name: found[name] for name in self.streams}

    def learn(self, window: Window, skips_ica: bool = False, skips_order: bool = False) -> None:
        if window is not self._has_learnt:
            self.slow.learn(window, skips_ica=skips_ica, skips_order=skips_order)
        self._upper_band.update(window)
        for group in self._groups:
            group.model.learn(window, self._upper_band.is_empty)
        if self._freeze_countdown is not None:
            self._freeze_countdown -= window.n_new
            if self._freeze_countdown <= 0:
                self.frozen, self._freeze_countdown = frozenset(self._settings.freeze), None

    def freeze(self, parts: Collection[str]) -> None:
        """From the next hop on, exactly these parts stop adapting. Any thread may call it."""
        self.frozen, self._freeze_countdown = frozenset(parts), None

    def _apply_freezing(self) -> None:
        frozen = self.frozen if self.model.delta is not None and self.slow.memory else frozenset()
        self.slow.is_order_frozen, self.slow.is_unmixing_frozen = "order" in frozen, "unmixing" in frozen
        for group in self._groups:
            group.model.freeze("delta" in frozen)

    @property
    def notices(self) -> list[str]:
        low_passed = (
            "The top of the spectrum is empty, so the input was low-passed upstream. A tuned δ is kept high to make up "
            "for it. If you can, turn that filter off, or set connectivity.resample_hz to twice its cut-off."
        )
        return self._bands.notices + [low_passed] * self._upper_band.is_empty

    def problems(self) -> list[Problem]:
        return list(self.backend.problems)


def _place(row: FloatArray, values: FloatArray, bands: list[int], nodes: np.ndarray, is_shown: np.ndarray) -> None:
    """Copy `values` [band, node, node or 1] of the modelled nodes to their places in the published `row`."""
    values = np.nan_to_num(values, copy=False, posinf=0.0) if not np.isfinite(values.sum()) else values
    if len(nodes) == row.shape[1] and is_shown.all():
        row[bands] = values
    elif row.shape[2] == 1:
        row[np.ix_(bands, nodes[is_shown])] = values[:, is_shown]
    else:
        row[np.ix_(bands, nodes[is_shown], nodes[is_shown])] = values[:, is_shown][:, :, is_shown]


def _check_sizes(
    settings: ConnectivitySettings, n_channels: int, n_nodes: int, windows_s: list[float], sfreq: float
) -> None:
    if n_nodes > n_channels:
        raise RtbciError(f"connectivity.components is {n_nodes}, but there are {n_channels} channels. Lower it.")
    if n_nodes > MAX_NODES:
        raise RtbciError(f"Connectivity takes {MAX_NODES} nodes, not {n_nodes}. Set connectivity.components lower.")
    order = 1 if settings.order == "auto" else settings.order
    shortest, longest = round(min(windows_s) * sfreq), round(max(windows_s) * sfreq)
    if shortest < 2 * order + 4:
        raise RtbciError(
            f"A window of {min(windows_s):g} s holds {shortest} samples at {sfreq:g} Hz, too few for order {order}. "
            "Lengthen connectivity.window_s, or lower connectivity.order."
        )
    n_regressors = max(order * n_nodes, min(30 * n_nodes, 1100))
    check_size(4 * longest * n_regressors, "The window model", "Lower connectivity.window_s or .order, or resample.")
    check_size(len(settings.bands) * n_nodes**2 * len(settings.measures), "Each output", "Ask for fewer bands.")
