"""The connectivity stage: a window in, one row of each measure out."""

import os
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self, TypeVar, get_args

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.arrows import RecentSignal, TestedSpan
from rtbci.connectivity.backend import Backend
from rtbci.connectivity.devices import CPU
from rtbci.connectivity.fit.checks import ModelChecks, check_model, is_too_short_for_ica, one_model_problems
from rtbci.connectivity.fit.memory import GIVENS_QR
from rtbci.connectivity.hop import Hop, HopModels
from rtbci.connectivity.layout import PublishedLinks
from rtbci.connectivity.regions.follower import RegionFollower
from rtbci.connectivity.settings import ConnectivitySettings, Frozen
from rtbci.connectivity.sources.maps import SourceMaps, Steadiness, Wandering
from rtbci.errors import Problem, RtbciError
from rtbci.signal.events import BaselineEnded, ChecksDue, Event, FreezeAsked, HopEnded, LaneFailed, SamplesEnded
from rtbci.signal.stage import Host, Setup, SignalInfo, Snapshot, Stage
from rtbci.signal.streams import Blocks, ChannelState, Origin
from rtbci.signal.windows import Window
from rtbci.text import listing

_MIN_NODES_FOR_SECOND_CORE = 32  # a smaller model is mostly Python, which cannot share its work
_LOW_PASSED = (
    "The top of the spectrum is empty, so the input was low-passed upstream. A tuned δ is kept high to make up for "
    "it. If you can, turn that filter off, or set connectivity.resample_hz to twice its cut-off."
)

_Result = TypeVar("_Result")


class Connectivity(Stage):
    """`process` is all that an output waits for. Learning follows it, and the ICA goes on in `work`."""

    lane = "hop"

    def __init__(self, settings: ConnectivitySettings, signal: SignalInfo, sfreq: float, host: Host) -> None:
        """`sfreq` is the rate of the windows."""
        self._settings = settings
        self._timed = host.timed
        self.sfreq = sfreq
        self._layout = layout = PublishedLinks(settings, signal, sfreq)
        self.leads = layout.leads
        self.node_names = layout.node_names
        self._n_channels = len(signal.ch_names)
        is_live = host.age_s is not None
        self.backend = Backend(settings, layout.n_inputs, layout.bands, is_live)

        # Offline, the source model learns on a second core during the window's fit, which needs nothing of that.
        # Live, that core is the sample lane's.
        can_share = layout.n_inputs >= _MIN_NODES_FOR_SECOND_CORE and not (settings.is_one_model or self.leads)
        has_spare_core = not is_live and self.backend.device is CPU and (os.cpu_count() or 1) > 1
        self._second_core = ThreadPoolExecutor(1, "source model") if can_share and has_spare_core else None

        self._reset()
        self.streams = {name: replace(stream, origin=self._origin) for name, stream in layout.streams.items()}

    @classmethod
    def build(cls, settings: ConnectivitySettings, setup: Setup) -> Self:
        return cls(settings, setup.signal, setup.hop_sfreq, setup.host)

    def _reset(self) -> None:
        """Forget all that was learnt. The device stays, so a GPU that has failed is not tried again."""
        settings = self._settings
        sfreq = self.sfreq
        self._regions = None
        if self.leads:
            self._regions = RegionFollower(self.leads, settings.focus_hz, sfreq, settings.window_s, settings.memory_s)
        try:
            self.models = self._new_models()
        except Exception as error:
            self._give_up_gpu(error)
            self.models = self._new_models()
        self.sources = self._maps()
        # A region does without a bad electrode, or else it is absent.
        self._origin = Origin(settings.window_s / 2, dict.fromkeys(self.node_names if self.leads else (), ()))
        self._steadiness = Steadiness(round(settings.memory_s * sfreq))
        self._wandering = Wandering(self.models.window_model.length)
        self.frozen: frozenset[str] = frozenset()
        self._freeze_countdown = round(settings.freeze_after_s * sfreq) if settings.freeze else None
        self._frozen_after = -np.inf
        self._recent = RecentSignal(self._n_channels, self._layout.bands)
        # Such rows still flow, so that the recipe can be compared with others, but nobody may act on them.
        length = self.models.window_model.length
        self._fits_noise = self.models.finds_sources_in_window and is_too_short_for_ica(length, len(self.node_names))
        self._hop: Hop | None = None
        self._learning: Future[None] | None = None
        self._inspected: ModelChecks | None = None
        self._lasting_problems: list[Problem] = []

    def _new_models(self) -> HopModels:
        layout = self._layout
        device = self.backend.device
        return HopModels(self._settings, layout.n_inputs, layout.bands, device, layout.chosen_links, self._timed)

    def _give_up_gpu(self, error: Exception) -> None:
        """Any error counts against a GPU, since CuPy's share no base class. On the CPU, it is raised again."""
        if self.backend.device is CPU:
            raise error
        self.backend.give_up(error)

    def _maps(self) -> SourceMaps:
        if not self._regions:
            return self.models.sources.maps()
        beams = self._regions.beams
        return SourceMaps(beams.weights, beams.patterns, np.arange(len(beams.weights)), len(beams.weights))

    @property
    def solver(self) -> str | None:
        """What keeps the model that slides, if one does."""
        is_published = self._settings.has_model and self._settings.recipe == "published"
        return GIVENS_QR if is_published else self.models.sources.solver

    def _unless_gpu_fails(self, step: Callable[[], _Result]) -> _Result | None:
        """The result of `step`. If the GPU fails in it, the CPU takes over, and the result is None."""
        try:
            return step()
        except Exception as error:
            self._give_up_gpu(error)
        self.models.move_to_cpu()
        self.sources = self._maps()
        return None

    def process(self, window: Window) -> Blocks:
        self._finish_learning()
        if self._regions:
            with self._timed("regions"):
                window = self._regions.project(window)
        rows = self._unless_gpu_fails(lambda: self._rows(window)) or self._rows(window)
        times = np.array([window.time])
        is_valid = window.valid and not self._fits_noise
        return {name: self.streams[name].block(times, row, is_valid, self._origin) for name, row in rows.items()}

    def _rows(self, window: Window) -> dict[str, FloatArray]:
        self._apply_freezing(window.time)
        self._hop = hop = self.models.begin(
            window.samples, window.clean, window.states == ChannelState.OK, window.n_new
        )
        held = hop.nodes[hop.is_shown] if self._regions else hop.nodes
        if len(held) < len(self.node_names) or self._origin.absent:
            self._origin = replace(self._origin, absent=frozenset(np.delete(self.node_names, held).tolist()))
        if self._second_core and not hop.sources_have_learnt:
            self.sources = self._maps()
            hop.sources_have_learnt = True
            self._learning = self._second_core.submit(self.models.sources.learn_all, hop.segment)
        return self.models.rows(hop)

    def on(self, event: Event) -> None:
        match event:
            case HopEnded(window, shedding):
                self._recent.add(window)
                self._unless_gpu_fails(lambda: self._learn(window, shedding))
                self._count_down_to_freezing(window.n_new)
            case SamplesEnded():
                self._finish_learning()
            case BaselineEnded(time):
                self._freeze(get_args(Frozen), after=time)
            case FreezeAsked(parts):
                self._freeze(parts)
            case LaneFailed():
                self._reset()
            case ChecksDue() if checks := self.checks():
                # One window with an artifact can fail the checks, and is no alarm.
                failed_before = self._inspected and self._inspected.problems()
                self._lasting_problems = checks.problems() if failed_before else []
                self._inspected = checks

    def _learn(self, window: Window, shedding: int) -> None:
        assert self._hop
        if not self._learning:
            self.sources = self._maps()  # as the newest output used them
        if self._regions:
            with self._timed("regions"):
                self._regions.learn(window)
        self._steadiness.update(self.sources, window.n_new)
        if self.models.finds_sources_in_window and window.valid:
            self._wandering.update(self.sources, window.n_new)
        self.models.learn(self._hop, window.valid, skips_ica=shedding >= 1, skips_order=shedding >= 2)
        self.has_work = not self._learning

    def _finish_learning(self) -> None:
        if learning := self._learning:
            self._learning = None
            learning.result()

    def work(self) -> Blocks:
        self.has_work = bool(self._unless_gpu_fails(self.models.sources.step_ica))
        return {}

    def close(self) -> None:
        self._finish_learning()
        if self._second_core:
            self._second_core.shutdown()
            self._second_core = None

    def _count_down_to_freezing(self, n_new: int) -> None:
        if self._freeze_countdown is not None:
            self._freeze_countdown -= n_new
            if self._freeze_countdown <= 0:
                self._freeze(self._settings.freeze)

    def _freeze(self, parts: Collection[str], after: float = -np.inf) -> None:
        """From the next hop later than `after`, exactly these parts stop adapting."""
        if unknown := set(parts) - set(get_args(Frozen)):
            raise RtbciError(f"{sorted(unknown)} cannot be frozen. Choose from {list(get_args(Frozen))}.")
        self._frozen_after = after
        self._freeze_countdown = None
        self.frozen = frozenset(parts)

    def _apply_freezing(self, time: float) -> None:
        # Going by the samples' time, it does not matter which lane is ahead.
        frozen = self.frozen
        if time <= self._frozen_after or not self.models.sources.memory:
            return
        self.models.freeze(order="order" in frozen, delta="delta" in frozen, unmixing="unmixing" in frozen)
        if self._regions:
            self._regions.is_frozen = "unmixing" in frozen

    def checks(self) -> ModelChecks | None:
        """Of the newest model, if its window was valid. It only reads, so another thread may call it."""
        device = self.backend.device
        model = self.models.window_model
        if (fitted := model.trusted) is None:
            return None
        try:
            steadiness = dict(zip(self.node_names, self._steadiness.of(self.sources).tolist(), strict=False))
            return check_model(fitted.fit, fitted.signals, model.held_out_error, steadiness)
        except Exception:
            if device is CPU:
                raise
            return None  # the next hop meets the same failure of the GPU, and hands over

    def test_arrows(self, band: str, span_s: float) -> TestedSpan:
        """Which nodes lead which in the last `span_s`. It only reads, so another thread may call it."""
        hop = self._hop
        return self._recent.test(self.sources, hop.nodes[hop.is_shown].tolist() if hop else [], band, span_s)

    def _problems(self) -> list[Problem]:
        problems = [*self.backend.problems, *self._lasting_problems]
        if self.models.finds_sources_in_window:
            length = self.models.window_model.length
            problems += one_model_problems(length, len(self.node_names), self._wandering.share)
        if self._regions and (absent := [name for name in self.node_names if name in self._origin.absent]):
            problems.append(Problem(f"The electrodes above {listing(absent)} are bad, so no links there. Mend them."))
        return problems

    def status(self) -> Snapshot:
        self._finish_learning()
        models = self.models
        device = self.backend.device
        section = {
            "order": models.order,
            "delta": models.window_model.delta,
            "rank": models.sources.rank,
            "checks": self._inspected,
            "ica_iterations": models.sources.unmixer.iterations,
            "solver": self.solver,
            "frozen": sorted(self.frozen),
            "sfreq": self.sfreq,
            "backend": device.name,
            "device": device.hardware,
            "why_no_gpu": self.backend.why_no_gpu,
        }
        notices = list(self._layout.notices)
        if models.low_pass.is_low_passed and self._settings.recipe != "published":
            notices.append(_LOW_PASSED)
        about: dict[str, object] = {"solver": self.solver} if self.solver else {}
        facts = {
            "links": self._layout.links,
            "sources": self.sources,
            "has_model": self._settings.has_model,
            "test_arrows": None if self._fits_noise else self.test_arrows,
        }
        return Snapshot({"connectivity": section}, self._problems(), notices, about, facts)
