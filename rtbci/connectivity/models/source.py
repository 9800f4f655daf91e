"""The source model: which channels count, the model order, and the ICA sources. All of these change slowly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import CPU, Array, Device, to_host
from rtbci.connectivity.fit.memory import GIVENS_QR, MAX_ROTATED_NODES, RUNNING_PRODUCTS, Memory
from rtbci.connectivity.fit.order import MAX_AUTO_ORDER, OrderSearch
from rtbci.connectivity.models.segment import Segment
from rtbci.connectivity.sources.basis import principal_basis
from rtbci.connectivity.sources.maps import SourceMaps
from rtbci.connectivity.sources.residuals import Residuals
from rtbci.connectivity.sources.unmixer import Unmixer, Unmixing, rank_of
from rtbci.signal.streams import Stopwatch, untimed

_MAX_REGRESSORS = 1100  # of the memory model, whose cost grows with their square
_DENSE_CAP = 32  # nodes
_MIN_DENSE_ORDER = 4
_ROWS_PER_PARAMETER = 2  # with fewer, the memory's residuals mean nothing
_ICA_WORK = 2e8  # rows × sources² a hop; a count, so that results never depend on the clock or the device
_MAX_ICA_ITERATIONS = 5
# The same for a fit to a whole recording, which runs until it has converged or has done this much.
_FIT_ROWS = 40_000
_FIT_WORK = 5e10
_MAX_FIT_ITERATIONS = 200
_MIN_FIT_ITERATIONS = 10
_TRUSTED_TURN = 0.05  # radians
# The share of the memory that must be new before the sources are worth another look.
_SETTLED_ICA_REST = 1 / 32
_BUSY_ICA_REST = 1 / 256
_ROWS_PER_NODE_TO_REJOIN = 30
_SAVES_PER_MEMORY = 4


@dataclass(frozen=True)
class Lengths:
    """The spans that a source model works with, in samples."""

    window: int
    shortest_window: int  # which bounds the order
    memory: int
    onset: int  # the newest samples wait this long, as the next segment may show that an artifact began in them


@dataclass(frozen=True)
class _Saved:
    """The sources on the host, for the CPU to take over from."""

    active: BoolArray
    basis: FloatArray
    unmixing: Unmixing


class SourceModel:
    """Learns from each segment after its measures have gone out, for the segments to come."""

    def __init__(
        self,
        n_channels: int,
        lengths: Lengths,
        *,
        order: int | None = None,
        n_components: int | None = None,
        separates: bool = True,
        anchor: float = 0.0,
        device: Device = CPU,
        timed: Stopwatch = untimed,
    ) -> None:
        """An `order` of None is searched for. Unless it `separates`, it finds no sources."""
        self.n_nodes = n_nodes = n_components or n_channels
        self._lengths = lengths
        self._given_order = order
        self._n_components = n_components
        self._separates = separates
        self._anchor = anchor
        self._device = device
        self._timed = timed

        self._max_order = _highest_memory_order(n_nodes, lengths, order, separates)
        self.search = OrderSearch(self._max_order) if order is None else None
        # A lag costs the AIC n² parameters, which among many nodes outweighs the few links that arrive late.
        is_dense = separates and n_nodes > _DENSE_CAP
        self._min_order = min(_MIN_DENSE_ORDER, lengths.shortest_window // 4) if is_dense else 1
        self.solver: str | None = None  # with a given order and no sources to find, nothing asks the memory for a model
        if self.search or separates:
            self.solver = GIVENS_QR if n_nodes <= MAX_ROTATED_NODES else RUNNING_PRODUCTS

        self.memory: Memory | None = None
        self.rank = n_nodes
        self.is_order_frozen = False
        self.is_unmixing_frozen = False
        self._good_since = np.zeros(n_channels, int)
        self._ica_steps: Iterator[None] | None = None
        self._skips_ica = False
        self._saved: _Saved | None = None
        # These count the memory's samples.
        self._next_pca_at = 0
        self._next_ica_at = 0.0
        self._ica_began_at = 0
        self._saved_at = 0
        self._use(np.ones(n_channels, bool), np.eye(n_channels)[:, :n_nodes], rotation=None)

    def _use(self, active: BoolArray, basis: FloatArray, rotation: FloatArray | None) -> None:
        """Model `samples @ basis`, where the basis mixes the `active` channels."""
        self.active = active
        self._basis = basis
        self.basis: Array = self._device.upload(basis)
        self.unmixer = Unmixer(basis.shape[1], self._anchor, rotation, self._device)
        self._maps: tuple[Unmixing, Array, Array] | None = None

    @property
    def order(self) -> int:
        """The window model's order."""
        return max(self.search.order, self._min_order) if self.search else self._given_order or 1

    @property
    def nodes(self) -> IntArray:
        """Which of the published nodes the models hold."""
        return np.arange(self.n_nodes) if self._n_components else np.flatnonzero(self.active)

    @property
    def unmixing(self) -> Array:
        """(len(nodes), n_channels). It is the same array until the sources change."""
        return self._on_channels()[1]

    @property
    def patterns(self) -> Array:
        """(n_channels, len(nodes))"""
        return self._on_channels()[2]

    def _on_channels(self) -> tuple[Unmixing, Array, Array]:
        current = self.unmixer.current
        if self._maps is None or self._maps[0] is not current:
            if self.active.all() and not self._n_components:
                self._maps = current, current.matrix, current.mixing
            else:
                self._maps = current, current.matrix @ self.basis.T, self.basis @ current.mixing
        return self._maps

    def maps(self) -> SourceMaps:
        """The sources as they are now."""
        return SourceMaps(self.unmixing, self.patterns.T, self.nodes, self.n_nodes)

    def freeze(self, order: bool, unmixing: bool) -> None:
        """Stop adapting these parts, and let the others adapt."""
        if unmixing and not self.is_unmixing_frozen:
            self._save()
        self.is_order_frozen = order
        self.is_unmixing_frozen = unmixing

    def _save(self) -> None:
        if self._device is not CPU and self.memory:
            self._saved = _Saved(self.active, self._basis, self.unmixer.current.on_host())
            self._saved_at = self.memory.stop

    def move_to_cpu(self) -> None:
        """Go on from the saved sources, without reading the GPU. Frozen ones are exact, and others seconds old."""
        self._device = CPU
        self._ica_steps = None
        self._next_ica_at = 0.0
        if not (self._saved and self.memory):
            self.memory = None
            self._use(np.ones_like(self.active), np.eye(len(self.active))[:, : self.n_nodes], rotation=None)
            return
        self._use(self._saved.active, self._saved.basis, rotation=None)
        self.unmixer.resume(self._saved.unmixing)
        self.memory.move_to_cpu(self._basis)
        self._residuals = Residuals(self.memory, CPU)

    def start(self, segment: Segment) -> bool:
        """Get ready for the first fit. True if that took learning from `segment`, as a search for the order does."""
        if self.search and self._min_order == 1:
            self.learn_all(segment)
            return True
        self._follow_channels(segment)
        return False

    def _follow_channels(self, segment: Segment) -> Memory:
        """Drop channels that went bad, and take them back once the memory has enough of them. Frozen, drop none."""
        now = self.memory.stop if self.memory else 0
        self._good_since[~segment.good] = now + segment.n_new
        good = segment.good if segment.good.any() else self.active
        enough = min(self._lengths.memory // 2, _ROWS_PER_NODE_TO_REJOIN * self.n_nodes)
        is_empty = self.memory is None or not self.memory.n_rows or not (good & self.active).any()
        active = good & (self.active | (now - self._good_since >= enough) | is_empty)
        if self.memory is None or not self.is_unmixing_frozen:
            if self.memory is None or (active != self.active).any():
                self._set_basis(segment, active)
                self._save()
        elif (active & ~self.active).any() and not self._n_components:
            unmixing = to_host(self.unmixer.current.matrix)
            was_active = self.active
            self._set_basis(segment, active | was_active)
            self.unmixer.keep(unmixing, was_active[self.active])
            self._save()
        assert self.memory
        return self.memory

    def _set_basis(self, segment: Segment, active: BoolArray) -> None:
        forget_before = int(self._good_since[active & ~self.active].max(initial=0))
        rotation = to_host(self.unmixer.current.rotation) if self.memory else None
        if self._n_components:
            basis = self._principal_basis(segment, active)
        else:
            basis = np.eye(len(active))[:, active]
            if rotation is not None:
                whole = np.eye(len(active))
                whole[np.ix_(self.active, self.active)] = rotation
                rotation = polar(whole[np.ix_(active, active)])[0]
        self._use(active, basis, rotation)
        if self.memory is None:
            device = CPU if self.solver == GIVENS_QR else self._device
            self.memory = Memory(basis, self._lengths.memory, self._max_order, self._lengths.window, device)
        else:
            self.memory.set_basis(basis, forget_before)
        self._residuals = Residuals(self.memory, self._device)
        self._ica_steps = None
        self._next_ica_at = 0.0
        for _ in self._update_sources(segment, lambda n_rows: 0):
            pass

    def _principal_basis(self, segment: Segment, active: BoolArray) -> FloatArray:
        seen = segment.samples[segment.clean] if segment.clean.any() else segment.samples
        if self.memory and self.memory.n_rows > len(seen):
            seen = self.memory.clean_samples()
        now = self.memory.stop if self.memory else 0
        self._next_pca_at = now + min(max(now, self._lengths.window), self._lengths.memory)
        return principal_basis(seen, active, self.n_nodes, self._basis if self.memory else None)

    def learn(self, segment: Segment, skips_ica: bool = False, skips_order: bool = False) -> None:
        """Update the memory and the order. If the ICA is due, `step_ica` then runs it."""
        memory = self._follow_channels(segment)
        lengths = self._lengths
        n_unseen = segment.n_new + lengths.onset
        new = slice(-min(n_unseen, lengths.window), -lengths.onset)
        with self._timed("memory model"):
            memory.add(segment.samples[new], segment.clean[new], n_unseen <= lengths.window, segment.on_device[new])
            if not segment.clean[new].any():
                return
            if self.solver == GIVENS_QR:
                memory.carry(self.search.order + 1 if self.search else self._max_order)
        if self._n_components and memory.stop >= self._next_pca_at and not self.is_unmixing_frozen:
            self._set_basis(segment, self.active)
        if memory.stop - self._saved_at >= lengths.memory / _SAVES_PER_MEMORY and not self.is_unmixing_frozen:
            self._save()
        is_ica_due = not (self.is_unmixing_frozen or self._ica_steps) and memory.stop >= self._next_ica_at
        # On the densest caps, the window's order is the least one whatever the search finds, and only the ICA asks.
        is_search_due = is_ica_due or self._max_order > min(self._min_order, 3)
        if self.search and memory.ridge and is_search_due and not (self.is_order_frozen or skips_order):
            with self._timed("order search"):
                self.search.update(segment.samples, memory, self.rank)
        if is_ica_due:
            self._ica_steps = self._update_sources(segment, self._iterations_a_hop, _TRUSTED_TURN)
            self._ica_began_at = memory.stop
        self._skips_ica = skips_ica

    def _iterations_a_hop(self, n_rows: int) -> int:
        affordable = int(_ICA_WORK / (max(n_rows, 1) * len(self.nodes) ** 2))
        return 0 if self._skips_ica else min(max(affordable, 1), _MAX_ICA_ITERATIONS)

    def fit(self, stretches: Sequence[FloatArray], good: BoolArray) -> None:
        """Learn from these clean stretches all at once, and freeze. The memory must be long enough for them."""
        whole = Segment.whole(np.concatenate(stretches), good)
        memory = self._follow_channels(whole)
        for stretch in stretches:
            memory.add(stretch, np.ones(len(stretch), bool), follows_on=False)
        memory.rebuild()  # so that its ridge does not depend on which stretch came first
        if self.search and memory.ridge:
            self.search.update(whole.samples, memory, self.rank)
        self._residuals = Residuals(memory, self._device, _FIT_ROWS)
        affordable = int(_FIT_WORK / (min(len(whole.samples), _FIT_ROWS) * len(self.nodes) ** 2))
        iterations = min(max(affordable, _MIN_FIT_ITERATIONS), _MAX_FIT_ITERATIONS)
        for _ in self._update_sources(whole, lambda n_rows: iterations):
            pass
        self.freeze(order=True, unmixing=True)

    def learn_all(self, segment: Segment) -> None:
        """As `learn`, with none of the ICA put off."""
        self.learn(segment)
        while self.step_ica():
            pass

    def step_ica(self) -> bool:
        """One short step of the ICA that `learn` has found due. False if there was none."""
        steps = self._ica_steps
        self._ica_steps = None
        if not steps or not self.memory or self.is_unmixing_frozen:
            return False
        with self._timed("ICA"):
            for _ in steps:
                self._device.wait()  # work that is only queued would hold up the next output
                self._ica_steps = steps
                return True
        rest = _SETTLED_ICA_REST if self.unmixer.last_turn < _TRUSTED_TURN else _BUSY_ICA_REST
        self._next_ica_at = self._ica_began_at + rest * self.memory.n_rows
        return False

    def _update_sources(
        self, segment: Segment, iterations_for: Callable[[int], int], trusted_turn: float = 0.0
    ) -> Iterator[None]:
        """Whiten the memory's residuals, and run the ICA for as many iterations as their number allows.

        It yields between steps, so that a hop can interrupt.
        """
        memory = self.memory
        order = self.search.order if self.search else self._max_order
        assert memory
        if not (self._separates and memory.ridge and memory.n_rows >= _rows_needed(order, memory.n_nodes)):
            self._whiten_differences(segment)
            return
        residuals = self._residuals
        n_rows_before = residuals.n_rows
        weights = memory.factor(order).weights(order)
        yield
        residuals.update(weights)
        yield
        self.unmixer.whiten(residuals.covariance())
        self.rank = self.unmixer.rank
        yield
        iterations = iterations_for(n_rows_before)
        yield from self.unmixer.rotate(residuals.rows, residuals.n_rows, residuals.scale, iterations, trusted_turn)

    def _whiten_differences(self, segment: Segment) -> None:
        """With too few rows for residuals to mean anything, first differences are the nearest thing to them."""
        signals = segment.on_device @ self.basis
        steps = signals[1:] - signals[:-1]
        clean_rows = np.flatnonzero(segment.clean[1:] & segment.clean[:-1])
        if len(clean_rows) > len(steps) / 4:
            steps = steps[self._device.index(clean_rows)]
        covariance = steps.T @ steps / len(steps)
        if self._separates:
            self.unmixer.whiten(covariance)
            self.unmixer.settle()
            self.rank = self.unmixer.rank
        else:
            self.rank = rank_of(covariance)


def _rows_needed(order: int, n_nodes: int) -> int:
    return _ROWS_PER_PARAMETER * (order + 1) * n_nodes


def _highest_memory_order(n_nodes: int, lengths: Lengths, order: int | None, separates: bool) -> int:
    """The most lags that the memory model can have."""
    rows_per_node = lengths.memory // n_nodes
    if order is None:
        return max(1, min(MAX_AUTO_ORDER, _MAX_REGRESSORS // n_nodes, rows_per_node - 2, lengths.shortest_window // 4))
    if not separates:
        return 1
    # With a given order, only the sources need the memory model. More lags would not improve them, and with more
    # than the memory can bear, the ICA would never begin.
    affordable = max(_MAX_REGRESSORS // n_nodes, _MIN_DENSE_ORDER)
    return max(1, min(order, affordable, rows_per_node // _ROWS_PER_PARAMETER - 1))
