"""The models that the settings ask for, and what they do on each hop, on one device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import CPU, Array, Device
from rtbci.connectivity.measures.modelled import flow, model_measures
from rtbci.connectivity.measures.names import PAIRWISE, base_measures
from rtbci.connectivity.measures.pairs import pair_measures
from rtbci.connectivity.measures.significance import false_discovery_levels, link_p_values
from rtbci.connectivity.models.low_pass import LowPassDetector
from rtbci.connectivity.models.published import PublishedModel, RollingAic, highest_order
from rtbci.connectivity.models.segment import Segment, Segments
from rtbci.connectivity.models.source import Lengths, SourceModel
from rtbci.connectivity.models.window import WindowFit, WindowModel
from rtbci.connectivity.rows import RowMaker
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.signal.bands import Bands
from rtbci.signal.streams import Stopwatch, untimed
from rtbci.signal.validity import ONSET_S

_MIN_CLEAN_SHARE = 0.25  # with less, all samples are taken: features keep flowing through an artifact, as invalid


def source_model(
    settings: ConnectivitySettings, n_channels: int, sfreq: float, device: Device = CPU, timed: Stopwatch = untimed
) -> SourceModel:
    """The source model that the settings describe."""
    window = round(settings.window_s * sfreq)
    lengths = Lengths(
        window=window,
        shortest_window=round(min(settings.windows_s) * sfreq),
        memory=max(round(settings.memory_s * sfreq), window),
        onset=min(round(ONSET_S * sfreq), window // 4),
    )
    return SourceModel(
        n_channels,
        lengths,
        order=None if settings.order == "auto" else settings.order,
        n_components=None if settings.components == "all" else settings.components,
        separates=settings.space == "sources" and not settings.is_one_model,
        anchor=settings.anchor,
        device=device,
        timed=timed,
    )


@dataclass(frozen=True)
class _BandGroup:
    """The bands that share a window length, and so a model."""

    bands: Bands
    model: WindowModel


@dataclass
class Hop:
    """One hop's samples, and the source model as it was when the hop began."""

    segment: Segment
    nodes: IntArray  # which of the published nodes the models hold
    is_shown: BoolArray  # for each of those
    unmixing: Array
    patterns: Array
    order: int
    sources_have_learnt: bool  # from this segment, so that they must not again


class HopModels:
    """A source model, and a window model for each length of window. A hop calls `begin`, `rows` and then `learn`."""

    def __init__(
        self,
        settings: ConnectivitySettings,
        n_channels: int,
        bands: Bands,
        device: Device,
        chosen_links: IntArray | None = None,
        timed: Stopwatch = untimed,
    ) -> None:
        self._settings = settings
        self._all_bands = bands
        self._chosen_links = chosen_links
        self._timed = timed
        self._pairwise = [name for name in base_measures(settings.measures) if name in PAIRWISE]
        self._modelled = [name for name in base_measures(settings.measures) if name not in PAIRWISE]
        self.finds_sources_in_window = settings.is_one_model and settings.space == "sources"
        self._groups = _band_groups(settings, bands)
        self.low_pass = LowPassDetector()

        is_published = settings.recipe == "published"
        searches_window = is_published and settings.order == "auto" and settings.has_model
        if searches_window or not settings.has_model:  # the source model then only follows which nodes are there
            settings = settings.model_copy(update={"order": 1})
        fit_device = CPU if is_published else device
        self.sources = source_model(settings, n_channels, bands.sfreq, fit_device, timed)
        self.search: RollingAic | None = None
        if searches_window:
            shortest = round(min(settings.windows_s) * bands.sfreq)
            self.search = RollingAic(highest_order(shortest, self.sources.n_nodes))
        self._use(device, fit_device)

    def _use(self, device: Device, fit_device: Device) -> None:
        self.device = device
        self._segments = Segments(fit_device)
        computed = [name for group in self._groups for name in group.bands.names]
        band_order = np.array([self._all_bands.names.index(name) for name in computed])
        self._row_maker = RowMaker(device, self.sources.n_nodes, band_order, self._chosen_links)

    def move_to_cpu(self) -> None:
        """Go on with the same sources, order and δ, without reading the GPU."""
        if self._settings.recipe != "published":
            self.sources.move_to_cpu()
        for group in self._groups:
            group.model.forget_fits()
        self._use(CPU, CPU)

    @property
    def window_model(self) -> WindowModel:
        """The one whose window is nearest to `window_s`."""
        return self._groups[0].model

    @property
    def order(self) -> int:
        return self.search.order if self.search else self.sources.order

    def freeze(self, order: bool, delta: bool, unmixing: bool) -> None:
        """Stop adapting these parts, and let the others adapt."""
        self.sources.freeze(order, unmixing)
        for group in self._groups:
            group.model.freeze(delta)

    def choose_deltas(self, windows: Sequence[tuple[FloatArray, BoolArray]]) -> None:
        """Hold each δ at its best for these samples, each with its clean ones, through the present sources."""
        if not self._settings.has_model:
            return
        for samples, clean in windows:
            self.low_pass.update(samples, clean)
        signals = [(samples @ self.sources.unmixing.T, clean) for samples, clean in windows]
        for group in self._groups:
            group.model.choose_delta(signals, self.order, self.low_pass.is_low_passed)

    def begin(self, samples: FloatArray, clean: BoolArray, good: BoolArray, n_new: int) -> Hop:
        """Upload a hop's new samples, and fix the sources and the order that its rows will use."""
        sources = self.sources
        segment = self._segments.next(samples, clean, good, n_new)
        has_learnt = sources.memory is None and sources.start(segment)
        # A bad channel keeps its node, on a repaired signal, for one hop or while frozen. Its links would be invented.
        is_shown = good[sources.nodes] if self._settings.components == "all" else np.ones(sources.n_nodes, bool)
        return Hop(segment, sources.nodes, is_shown, sources.unmixing, sources.patterns, self.order, has_learnt)

    def rows(self, hop: Hop) -> dict[str, FloatArray]:
        """The published row of each measure, on the host."""
        unmixing = hop.unmixing
        patterns = hop.patterns
        by_group = []
        for group in self._groups:
            with self._timed("window model"):
                fitted = self._fit(group, hop, unmixing) if self._settings.has_model else None
                signals = fitted.sources if fitted else hop.segment.on_device[-group.model.length :] @ unmixing.T
            if self.finds_sources_in_window:  # the fit has just found them
                unmixing = self.sources.unmixing
                patterns = self.sources.patterns
            with self._timed("measures"):
                by_group.append(self._measures(group.bands, signals, hop.segment.clean, fitted, patterns))
        with self._timed("rows"):
            return {
                name: self._row_maker.row(name, [found[name] for found in by_group], hop.nodes, hop.is_shown)
                for name in self._settings.measures
            }

    def _fit(self, group: _BandGroup, hop: Hop, unmixing: Array) -> WindowFit:
        sources = self.sources
        if self.finds_sources_in_window and not sources.is_unmixing_frozen and group is self._groups[0]:
            return group.model.fit(hop.segment, sources.basis.T, hop.order, sources.unmixer)
        return group.model.fit(hop.segment, unmixing, hop.order)

    def _measures(
        self, bands: Bands, signals: Array, clean: BoolArray, fitted: WindowFit | None, patterns: Array
    ) -> dict[str, Array]:
        """Each as [band, sink, source], or [band, node, 1]."""
        wanted = self._settings.measures
        upload = self.device.upload  # only the published recipe's fit lies elsewhere
        clean = clean[-len(signals) :]
        if clean.mean() < _MIN_CLEAN_SHARE:
            clean = np.ones_like(clean)
        found: dict[str, Array] = {}
        if self._pairwise:
            signals = upload(signals)
            found |= pair_measures(signals, clean, bands, self._pairwise)
        if fitted and self._modelled:
            found |= model_measures(upload(fitted.coefs), lambda: upload(fitted.noise), bands, self._modelled)
        if "power" in wanted:
            # At the electrode where the source is strongest, so that the scale does not move with the unmixing.
            found["power"] *= upload((patterns * patterns).max(axis=0))[:, None]
        if "inflow" in wanted:
            found["inflow"] = flow(found["pdc"], axis=2)
        if "outflow" in wanted:
            found["outflow"] = flow(found["pdc"], axis=1)
        if fitted and "significance" in wanted:
            # Of a link and its reverse, only one can pass. So a pair is one test in each band.
            size = signals.shape[1]
            n_tests = len(self._all_bands.names) * size * (size - 1) // 2
            p_values = link_p_values(fitted.of_sources(), signals, clean, found["trgc"], bands)
            found["significance"] = false_discovery_levels(p_values, n_tests)
        return found

    def learn(self, hop: Hop, is_valid: bool, skips_ica: bool = False, skips_order: bool = False) -> None:
        """Tune δ and the order, and update the memory. The ICA then goes on in `sources.step_ica`."""
        segment = hop.segment
        if self._settings.has_model:
            self.low_pass.update(segment.samples, segment.clean)
        with self._timed("delta"):
            for group in self._groups:
                group.model.learn(segment, is_valid, self.low_pass.is_low_passed)
        model = self.window_model
        if self.search and isinstance(model, PublishedModel) and not (self.sources.is_order_frozen or skips_order):
            with self._timed("order search"):
                model.choose_order(self.search)
        if not hop.sources_have_learnt:
            self.sources.learn(segment, skips_ica, skips_order)


def _band_groups(settings: ConnectivitySettings, bands: Bands) -> list[_BandGroup]:
    """The group whose window is nearest to `window_s` comes first."""
    window_of = {name: settings.band_windows_s.get(name, settings.window_s) for name in bands.names}
    in_double = "significance" in settings.measures  # a p-value magnifies rounding
    delta = None if settings.delta == "auto" else settings.delta
    groups = []
    for window_s in sorted(set(window_of.values()), key=lambda own: (abs(own - settings.window_s), own)):
        edges = {name: bands.edges_hz[name] for name in bands.names if window_of[name] == window_s}
        length = round(window_s * bands.sfreq)
        is_published = settings.recipe == "published"
        model = PublishedModel(length, delta) if is_published else WindowModel(length, delta, in_double)
        groups.append(_BandGroup(Bands(edges, bands.sfreq, settings.nfft), model))
    return groups
