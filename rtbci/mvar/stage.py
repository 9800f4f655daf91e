"""The connectivity stage: a window in, one row of each measure out."""

import os
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self, get_args

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, check_size
from rtbci.channels.links import LinkLayout, choose_links, link_stream, node_stream
from rtbci.errors import Problem, RtbciError
from rtbci.mvar.backend import Backend
from rtbci.mvar.checks import ModelChecks, check_model, one_model_problems
from rtbci.mvar.fast import Fitted, WindowModel
from rtbci.mvar.group import PER_NODE, BandGroup, spectral_measures
from rtbci.mvar.memory import GIVENS_QR
from rtbci.mvar.pairs import PAIRWISE
from rtbci.mvar.patterns import SourceMaps, Steadiness, Wandering
from rtbci.mvar.published import PublishedModel, RollingAic, highest_order
from rtbci.mvar.settings import ConnectivitySettings, Frozen
from rtbci.mvar.slow import SlowModel
from rtbci.mvar.upper_band import UpperBand
from rtbci.regions.follower import RegionFollower
from rtbci.regions.head import find_leads
from rtbci.regions.leads import Leads, drawn_at
from rtbci.regions.resolution import resolution_notices
from rtbci.settings import MAX_NODES
from rtbci.signal.bands import Bands
from rtbci.signal.events import BaselineEnded, ChecksDue, Event, FreezeAsked, HopEnded, LaneFailed, SamplesEnded
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import Blocks, ChannelState, Origin, Stopwatch, untimed
from rtbci.signal.windows import Window
from rtbci.text import listing

_FEWEST_SHARED_NODES = 32


class Connectivity(Stage):
    """`process` is all that an output waits for. Learning follows it, and the ICA goes on in `work`."""

    lane = "hop"

    def __init__(
        self,
        settings: ConnectivitySettings,
        ch_names: list[str],
        sfreq: float,
        timed: Stopwatch = untimed,
        leads: Leads | None = None,
        takes_a_core: bool = False,
    ) -> None:
        """With `leads`, the models see its regions in place of the channels.

        If it `takes_a_core`, the slow model learns there during the window's fit, which needs nothing of that.
        """
        self._settings, self.ch_names, self.sfreq, self._timed = settings, ch_names, sfreq, timed
        self.leads = leads
        self._beside = ThreadPoolExecutor(1, "slow model") if takes_a_core else None
        self.has_model = settings.space == "sources" or not set(settings.measures) <= set(PAIRWISE)
        self._head_notices: list[str] = []
        self._reset()

    @classmethod
    def build(cls, settings: ConnectivitySettings, setup: Setup) -> Self:
        signal = setup.signal
        if settings.space != "regions":
            # Live, the second core is the sample lane's. A small model is mostly Python, which cannot share its work.
            is_large = len(signal.ch_names) >= _FEWEST_SHARED_NODES and not settings.is_one_model
            takes_a_core = is_large and setup.host.age_s is None and (os.cpu_count() or 1) > 1
            return cls(settings, signal.ch_names, setup.hop_sfreq, setup.host.timed, takes_a_core=takes_a_core)
        leads = find_leads(settings.region_names, settings, signal)
        if twice := [name for name in leads.names if leads.names.count(name) > 1]:
            raise RtbciError(f"connectivity.regions holds {twice[0]} twice. Name it once.")
        stage = cls(settings, signal.ch_names, setup.hop_sfreq, setup.host.timed, leads)
        stage._head_notices = resolution_notices(leads, signal.positions)
        return stage

    def _reset(self) -> None:
        settings, ch_names, sfreq, timed = self._settings, self.ch_names, self.sfreq, self._timed
        components, self._regions = settings.components, None
        if self.leads:
            self._regions = RegionFollower(self.leads, settings.focus_hz, sfreq, settings.window_s, settings.memory_s)
            ch_names = self.leads.names
        if not self.has_model:  # the slow model then only follows which nodes are there
            settings = settings.model_copy(update={"order": 1})
        self.node_names = ch_names if components == "all" else [f"S{i + 1}" for i in range(components)]
        self._bands = bands = Bands(settings.bands, sfreq, settings.nfft)
        lengths = {settings.band_windows_s.get(name, settings.window_s) for name in bands.names}
        _check_sizes(settings, len(ch_names), len(self.node_names), [settings.window_s, *lengths], sfreq)
        self.search: RollingAic | None = None
        if settings.recipe == "published" and settings.order == "auto":  # the window is searched, and not the memory
            self.search = RollingAic(
                highest_order(round(min(settings.window_s, *lengths) * sfreq), len(self.node_names))
            )
            settings = settings.model_copy(update={"order": 1})
        self.slow = SlowModel(settings, len(ch_names), sfreq, timed)
        nearest_first = sorted(lengths, key=lambda length: (abs(length - settings.window_s), length))
        self._groups = [BandGroup(settings, length, bands) for length in nearest_first]
        self._chosen = choose_links(settings.publish, bands.names, self.node_names)
        # A region does without a bad electrode, or else it is absent.
        self._origin = Origin(settings.window_s / 2, dict.fromkeys(self.node_names if self.leads else (), ()))
        streams = [
            node_stream(name, bands.names, self.node_names, "microvolts^2/Hz" if name == "power" else "none")
            if name in PER_NODE
            else link_stream(name, bands.names, self.node_names, self._chosen)
            for name in settings.measures
        ]
        self.streams = {stream.name: replace(stream, origin=self._origin) for stream in streams}
        strengths = [name for name in self.streams if name not in PER_NODE and name != "significance"]
        places = drawn_at(self.leads) if self.leads else None
        self._layout = LinkLayout(strengths, bands.names, self.node_names, self._chosen, places)
        self.backend = Backend(settings.backend, len(self.node_names), bands, spectral_measures(settings))
        self.sources = self._maps()
        self._steadiness = Steadiness(round(settings.memory_s * sfreq))
        self._wandering = Wandering(self.model.length)
        self._upper_band = UpperBand()
        self.frozen: frozenset[str] = frozenset()
        self._freeze_countdown = round(settings.freeze_after_s * sfreq) if settings.freeze else None
        self._frozen_after = -np.inf
        self._has_learnt = False
        self._learning: Future[None] | None = None
        self._inspected: ModelChecks | None = None
        self._lasting: list[Problem] = []

    def _maps(self) -> SourceMaps:
        beams = self._regions and self._regions.beams
        return SourceMaps(beams.weights, beams.patterns) if beams else SourceMaps.of(self.slow)

    @property
    def model(self) -> WindowModel:
        """The model whose window is nearest to `window_s`."""
        return self._groups[0].model

    @property
    def order(self) -> int:
        return self.search.order if self.search else self.slow.order

    @property
    def solver(self) -> str | None:
        """What keeps the model that slides, if one does."""
        return GIVENS_QR if self.has_model and self._settings.recipe == "published" else self.slow.solver

    @property
    def _finds_sources_in_window(self) -> bool:
        return self._settings.is_one_model and self._settings.space == "sources"

    def process(self, window: Window) -> Blocks:
        slow = self.slow
        self._finish_learning()
        self._apply_freezing(window.time)
        if self._regions:
            with self._timed("regions"):
                window = self._regions.project(window)
        self._window = window
        self._has_learnt = slow.memory is None and slow.start(window)
        # A bad channel keeps its node, on a repaired signal, for one hop or while frozen.
        # Its links would be invented.
        is_shown = window.states[slow.nodes] == ChannelState.OK
        is_shown |= self._settings.components != "all"
        held = slow.nodes[is_shown] if self._regions else slow.nodes
        if len(held) < len(self.node_names) or self._origin.absent:
            self._origin = replace(self._origin, absent=frozenset(np.delete(self.node_names, held).tolist()))
        rows: dict[str, FloatArray] = {}
        nodes, unmixing, patterns, order = slow.nodes, slow.unmixing, slow.patterns, self.order
        if self._beside and not self._has_learnt:
            self.sources, self._has_learnt = self._maps(), True
            self._learning = self._beside.submit(slow.learn_all, window)
        for group in self._groups:
            with self._timed("window model"):
                fitted = self._fit(group, window, unmixing, order) if self.has_model else None
                signals = fitted.sources if fitted else window.samples[-group.model.length :] @ unmixing.T
            if self._finds_sources_in_window:  # the fit has just found them
                unmixing, patterns = slow.unmixing, slow.patterns
            with self._timed("measures"):
                for name, values in group.measures(signals, window.clean, fitted, patterns, self.backend).items():
                    self._place(rows, name, values, group.positions, nodes, is_shown)
        if self._chosen is not None:
            rows = {name: row if name in PER_NODE else row.take(self._chosen) for name, row in rows.items()}
        return {
            name: self.streams[name].block(np.array([window.time]), row, window.valid, self._origin)
            for name, row in rows.items()
        }

    def _fit(self, group: BandGroup, window: Window, unmixing: FloatArray, order: int) -> Fitted:
        slow = self.slow
        if self._finds_sources_in_window and not slow.is_unmixing_frozen and group is self._groups[0]:
            return group.model.fit(window, slow.basis.T, order, slow.unmixer)
        return group.model.fit(window, unmixing, order)

    def _place(
        self,
        rows: dict[str, FloatArray],
        name: str,
        values: FloatArray,
        bands: IntArray,
        nodes: IntArray,
        is_shown: BoolArray,
    ) -> None:
        """Put one group's `values` for the modelled `nodes` into the published row, whose shape never changes."""
        if not np.isfinite(values.sum()):  # a model with a pole on the unit circle has no spectrum there
            values = np.nan_to_num(values, posinf=0.0)
        n_nodes = len(self.node_names)
        shape = len(self._bands.names), n_nodes, 1 if name in PER_NODE else n_nodes
        if values.shape == shape and is_shown.all():
            rows[name] = values.astype(np.float32, copy=False)
            return
        row = rows.setdefault(name, np.full(shape, name == "significance", np.float32))
        if name in PER_NODE:
            row[np.ix_(bands, nodes[is_shown])] = values[:, is_shown]
        else:
            shown, links = np.flatnonzero(is_shown), (n_nodes * nodes[is_shown, None] + nodes[is_shown]).ravel()
            own = values.take(shown, axis=1).take(shown, axis=2) if len(shown) < len(nodes) else values
            for band, matrix in zip(bands, own, strict=True):
                row[band].put(links, matrix)

    def on(self, event: Event) -> None:
        match event:
            case HopEnded(window, shedding):
                self._learn(window, shedding)
            case SamplesEnded():
                self._finish_learning()
            case BaselineEnded(time):
                self._freeze(get_args(Frozen), after=time)
            case FreezeAsked(parts):
                self._freeze(parts)
            case LaneFailed():
                self._reset()
            case ChecksDue() if checks := self.checks():  # one window with an artifact can fail them, and is no alarm
                self._lasting = checks.problems() if self._inspected and self._inspected.problems() else []
                self._inspected = checks

    def _learn(self, window: Window, shedding: int) -> None:
        if not self._learning:
            self.sources = self._maps()  # as the newest output used them
        if self._regions:
            with self._timed("regions"):
                self._regions.learn(window)
            window = self._window
        self._steadiness.update(self.sources, window.n_new)
        if self._finds_sources_in_window and window.valid:
            self._wandering.update(self.sources, window.n_new)
        if self.has_model:
            self._upper_band.update(window)
        with self._timed("delta"):
            for group in self._groups:
                group.model.learn(window, self._upper_band.is_empty)
        if self.search and isinstance(self.model, PublishedModel) and not (self.slow.is_order_frozen or shedding >= 2):
            with self._timed("order search"):
                self.model.choose_order(self.search)
        if not self._has_learnt:
            self.slow.learn(window, skips_ica=shedding >= 1, skips_order=shedding >= 2)
        self.has_work = not self._learning
        if self._freeze_countdown is not None:
            self._freeze_countdown -= window.n_new
            if self._freeze_countdown <= 0:
                self._freeze(self._settings.freeze)

    def _finish_learning(self) -> None:
        if learning := self._learning:
            self._learning = None
            learning.result()

    def close(self) -> None:
        self._finish_learning()
        if self._beside:
            self._beside.shutdown()
            self._beside = None

    def work(self) -> Blocks:
        self.has_work = self.slow.step_ica()
        return {}

    def _freeze(self, parts: Collection[str], after: float = -np.inf) -> None:
        """From the next hop later than `after`, exactly these parts stop adapting."""
        if unknown := set(parts) - set(get_args(Frozen)):
            raise RtbciError(f"{sorted(unknown)} cannot be frozen. Choose from {list(get_args(Frozen))}.")
        self._frozen_after, self._freeze_countdown = after, None
        self.frozen = frozenset(parts)

    def _apply_freezing(self, time: float) -> None:
        # Going by the samples' time, it does not matter which lane is ahead.
        frozen = self.frozen
        if time <= self._frozen_after or not self.slow.memory:
            return
        self.slow.is_order_frozen, self.slow.is_unmixing_frozen = "order" in frozen, "unmixing" in frozen
        if self._regions:
            self._regions.is_frozen = "unmixing" in frozen
        for group in self._groups:
            group.model.freeze("delta" in frozen)

    def checks(self) -> ModelChecks | None:
        """Of the newest model, if its window was valid. It only reads, so another thread may call it."""
        fitted = self.model.trusted
        if fitted is None:
            return None
        steadiness = dict(zip(self.node_names, self._steadiness.of(self.sources).tolist(), strict=False))
        return check_model(fitted, self.model.held_out_error, steadiness)

    def _notices(self) -> list[str]:
        low_passed = (
            "The top of the spectrum is empty, so the input was low-passed upstream. A tuned δ is kept high to make up "
            "for it. If you can, turn that filter off, or set connectivity.resample_hz to twice its cut-off."
        )
        is_raised = self._upper_band.is_empty and self._settings.recipe != "published"
        return self._bands.notices + self._head_notices + [low_passed] * is_raised

    def _problems(self) -> list[Problem]:
        problems = [*self.backend.problems, *self._lasting]
        if self._finds_sources_in_window:
            problems += one_model_problems(self.model.length, len(self.node_names), self._wandering.share)
        if self._regions and (absent := [name for name in self.node_names if name in self._origin.absent]):
            problems.append(Problem(f"The electrodes above {listing(absent)} are bad, so no links there. Mend them."))
        return problems

    def status(self) -> Snapshot:
        self._finish_learning()
        slow = self.slow
        model = {"order": self.order, "delta": self.model.delta, "rank": slow.rank, "checks": self._inspected}
        work = {"ica_iterations": slow.unmixer.iterations, "backend": self.backend.name, "sfreq": self.sfreq}
        more = {"solver": self.solver, "frozen": sorted(self.frozen), "why_no_gpu": self.backend.why_no_gpu}
        about: dict[str, object] = {"solver": self.solver} if self.solver else {}
        facts = {"links": self._layout, "sources": self.sources, "has_model": self.has_model}
        return Snapshot({"connectivity": model | work | more}, self._problems(), self._notices(), about, facts)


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
    if settings.recipe == "published":
        check_size(4 * ((order + 1) * n_nodes) ** 2, "The window's QR factor", "Lower connectivity.order.")
    check_size(len(settings.bands) * n_nodes**2 * len(settings.measures), "Each output", "Ask for fewer bands.")
