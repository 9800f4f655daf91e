"""All that changes slowly: which channels count, the model order, and the sources."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import polar

from rtbci.arrays import BoolArray, FloatArray, check_size
from rtbci.mvar.basis import principal_basis
from rtbci.mvar.memory import GIVENS_QR, MOST_ROTATED_NODES, RUNNING_PRODUCTS, Memory
from rtbci.mvar.order import MAX_AUTO_ORDER, OrderSearch
from rtbci.mvar.residuals import Residuals
from rtbci.mvar.settings import ConnectivitySettings
from rtbci.mvar.sources import Unmixer, rank_of
from rtbci.signal.streams import ChannelState, Stopwatch
from rtbci.signal.validity import ONSET_S
from rtbci.signal.windows import Window

_MAX_REGRESSORS = 1100
_LEAST_DENSE_ORDER = 4
_ICA_WORK = 2e8  # rows × sources² a hop; a count, so that results never depend on the clock
_MOST_ICA_ITERATIONS = 5
_TRUSTED_TURN = 0.05
# The share of the memory that must be new before the sources are worth another look.
_SETTLED_ICA_REST, _BUSY_ICA_REST = 1 / 32, 1 / 256
_ROWS_PER_NODE_TO_REJOIN = 30


class SlowModel:
    """Learns from each window after its measures have gone out, for the windows to come."""

    def __init__(self, settings: ConnectivitySettings, n_channels: int, sfreq: float, timed: Stopwatch) -> None:
        self._settings, self._timed = settings, timed
        self._n_components = None if settings.components == "all" else settings.components
        self.n_nodes = self._n_components or n_channels
        self._separates = settings.space == "sources" and not settings.is_one_model
        self._window = round(settings.window_s * sfreq)
        self._onset = min(round(ONSET_S * sfreq), self._window // 4)
        shortest = round(min([settings.window_s, *settings.band_windows_s.values()]) * sfreq)
        self._capacity = max(round(settings.memory_s * sfreq), self._window)
        if settings.order == "auto":
            most = min(MAX_AUTO_ORDER, _MAX_REGRESSORS // self.n_nodes, self._capacity // self.n_nodes - 2)
            self._max_order = max(1, min(most, shortest // 4))
        else:
            # With a given order, only the sources need a memory model, and more lags would not improve them.
            most = max(_MAX_REGRESSORS // self.n_nodes, 4) if self._separates else 1
            self._max_order = min(settings.order, most)
        check_size(self._capacity * n_channels, "The memory", "Shorten connectivity.memory_s, or resample.")
        self._search = OrderSearch(self._max_order) if settings.order == "auto" else None
        # A lag costs the AIC n² parameters, which among many nodes outweighs the few links that arrive late.
        self._least_order = min(_LEAST_DENSE_ORDER, shortest // 4) if self._separates and self.n_nodes > 32 else 1
        self.solver: str | None = None  # with a given order and no sources to find, nothing asks the memory for a model
        if self._search or self._separates:
            self.solver = GIVENS_QR if self.n_nodes <= MOST_ROTATED_NODES else RUNNING_PRODUCTS
        self.active: BoolArray = np.ones(n_channels, bool)
        self._good_since = np.zeros(n_channels, int)
        self.memory: Memory | None = None
        self.unmixer = Unmixer(self.n_nodes, settings.anchor)
        self.basis: FloatArray = np.eye(n_channels)[:, : self.n_nodes]
        self._next_pca_at, self._next_ica_at, self._ica_began_at = 0, 0.0, 0
        self.rank = self.n_nodes
        self.is_order_frozen = self.is_unmixing_frozen = False
        self._ica_steps: Iterator[None] | None = None
        self._skips_ica = False

    @property
    def order(self) -> int:
        """The window model's order."""
        return max(self._search.order, self._least_order) if self._search else int(self._settings.order)

    @property
    def nodes(self) -> np.ndarray:
        """Which of the published nodes the models hold."""
        return np.arange(self.n_nodes) if self._n_components else np.flatnonzero(self.active)

    @property
    def unmixing(self) -> FloatArray:
        """(len(nodes), n_channels)"""
        return self.unmixer.unmixing if self._has_all_channels else self.unmixer.unmixing @ self.basis.T

    @property
    def patterns(self) -> FloatArray:
        """(n_channels, len(nodes))"""
        return self.unmixer.mixing if self._has_all_channels else self.basis @ self.unmixer.mixing

    @property
    def _has_all_channels(self) -> bool:
        return not self._n_components and bool(self.active.all())

    def _follow_channels(self, window: Window) -> None:
        """Drop channels that went bad, and take them back once the memory has enough of them. Frozen, drop none."""
        good = window.states == ChannelState.OK
        now = self.memory.stop if self.memory else 0
        self._good_since[~good] = now + window.n_new
        if not good.any():
            good = self.active
        enough = min(self._capacity // 2, _ROWS_PER_NODE_TO_REJOIN * self.n_nodes)
        is_empty = self.memory is None or not self.memory.n_rows or not (good & self.active).any()
        active = good & (self.active | (now - self._good_since >= enough) | is_empty)
        if self.is_unmixing_frozen:
            if (active & ~self.active).any() and not self._n_components:
                unmixing, was_active = self.unmixer.unmixing, self.active
                self._set_basis(window, active | was_active)
                self.unmixer.keep(unmixing, was_active[self.active])
        elif self.memory is None or (active != self.active).any():
            self._set_basis(window, active)

    def _set_basis(self, window: Window, active: BoolArray) -> None:
        forget_before = int(self._good_since[active & ~self.active].max(initial=0))
        rotation = self.unmixer.rotation
        if self._n_components:
            seen = window.samples[window.clean] if window.clean.any() else window.samples
            if self.memory and self.memory.n_rows > len(seen):
                span = self.memory.start, self.memory.stop
                seen = self.memory.channels(*span)[self.memory.usable(*span)]
            self.basis = principal_basis(seen, active, self._n_components, self.basis if self.memory else None)
            now = self.memory.stop if self.memory else 0
            self._next_pca_at = now + min(max(now, self._window), self._capacity)
        else:
            self.basis = np.eye(len(active))[:, active]
            whole = np.eye(len(active))
            whole[np.ix_(self.active, self.active)] = rotation
            rotation = polar(whole[np.ix_(active, active)])[0]
        self.active = active
        if self.memory is None:
            self.memory = Memory(self.basis, self._capacity, self._max_order, self._window)
        else:
            self.memory.set_basis(self.basis, forget_before)
        self._residuals, self._next_ica_at = Residuals(self.memory), 0.0
        self.unmixer = Unmixer(len(rotation), self._settings.anchor, rotation)
        self._ica_steps = None
        list(self._find_sources(window, rotates=False))

    def start(self, window: Window) -> bool:
        """Get ready for the first fit. True if that took learning from `window`, which delays the first output."""
        if self._search and self._least_order == 1:
            self.learn_all(window)
            return True
        self._follow_channels(window)
        return False

    def learn(self, window: Window, skips_ica: bool = False, skips_order: bool = False) -> None:
        self._follow_channels(window)
        memory = self.memory
        assert memory
        # The newest samples wait for the next hop, which may show that an artifact began in them.
        new = slice(-min(window.n_new + self._onset, self._window), -self._onset)
        with self._timed("memory model"):
            memory.add(window.samples[new], window.clean[new], follows_on=window.n_new + self._onset <= self._window)
            if not window.clean[new].any():
                return
            if self.solver == GIVENS_QR:
                memory.carry(self._search.order + 1 if self._search else self._max_order)
        if self._n_components and memory.stop >= self._next_pca_at and not self.is_unmixing_frozen:
            self._set_basis(window, self.active)
        is_ica_due = not (self.is_unmixing_frozen or self._ica_steps) and memory.stop >= self._next_ica_at
        # On the densest caps, the window's order is the least one whatever the search finds, and only the ICA asks.
        is_search_due = is_ica_due or self._max_order > min(self._least_order, 3)
        if self._search and memory.ridge and is_search_due and not (self.is_order_frozen or skips_order):
            with self._timed("order search"):
                self._search.update(window.samples, memory, self.rank)
        if is_ica_due:
            self._ica_steps, self._ica_began_at = self._find_sources(window), memory.stop
        self._skips_ica = skips_ica

    def learn_all(self, window: Window) -> None:
        """With none of the ICA put off."""
        self.learn(window)
        while self.step_ica():
            pass

    def step_ica(self) -> bool:
        """One short step of the ICA that `learn` has found due. False if there was none."""
        steps, self._ica_steps = self._ica_steps, None
        if not steps or not self.memory or self.is_unmixing_frozen:
            return False
        with self._timed("ICA"):
            for _ in steps:
                self._ica_steps = steps
                return True
        rest = _SETTLED_ICA_REST if self.unmixer.last_turn < _TRUSTED_TURN else _BUSY_ICA_REST
        self._next_ica_at = self._ica_began_at + rest * self.memory.n_rows
        return False

    def _find_sources(self, window: Window, rotates: bool = True) -> Iterator[None]:
        """It yields wherever it may be put off."""
        memory, order = self.memory, self._search.order if self._search else self._max_order
        if self._separates and memory and memory.ridge and memory.n_rows >= 2 * (order + 1) * memory.n_nodes:
            residuals = self._residuals
            budget = min(max(int(_ICA_WORK / (max(residuals.n_rows, 1) * memory.n_nodes**2)), 1), _MOST_ICA_ITERATIONS)
            weights = memory.factor(order).weights(order)
            yield
            residuals.update(weights)
            yield
            self.unmixer.whiten(residuals.covariance() * residuals.scale**2)
            self.rank = self.unmixer.rank
            yield
            budget *= rotates and not self._skips_ica
            yield from self.unmixer.rotate(residuals.rows, residuals.n_rows, residuals.scale, budget, _TRUSTED_TURN)
            return
        # Too few rows for residuals to mean anything; first differences are the nearest thing to them.
        steps = np.diff(window.samples @ self.basis, axis=0)
        is_clean = window.clean[1:] & window.clean[:-1]
        steps = steps[is_clean] if is_clean.sum() > len(steps) / 4 else steps
        covariance = steps.T @ steps / len(steps)
        self.rank = rank_of(covariance)
        if self._separates:
            self.unmixer.whiten(covariance)
            self.unmixer.settle()
