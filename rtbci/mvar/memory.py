"""The slow model: an MVAR over the last half minute or so, at a cost per hop that does not depend on its length."""

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.mvar.givens import GivensFactor
from rtbci.mvar.lags import lagged_gram, regressors, usable_rows
from rtbci.signal.ring import RingBuffer

RIDGE_SHARE = 1e-6
_DRIFT_TOLERANCE = 1e-10


class Memory:
    """The last `capacity` samples, and the QR factor of their clean rows at `max_order`.

    Samples are stored as channels and modelled as `samples @ basis`, so that the basis can change.
    """

    def __init__(self, basis: FloatArray, capacity: int, max_order: int, longest_step: int) -> None:
        self.capacity, self.max_order = capacity, max_order
        length = capacity + longest_step + max_order
        self._samples = RingBuffer(length, (len(basis),))
        self._usable = RingBuffer(length, dtype=bool)
        self._probed = RingBuffer(length)
        self._samples.write(np.zeros((max_order, len(basis))))
        self._usable.write(np.zeros(max_order, bool))
        self._probed.write(np.zeros(max_order))
        self._clean_tail = np.zeros(max_order, bool)
        self.start = max_order  # of the rows held, counted like `stop` from the first sample ever stored
        self.n_rows = self.refactorings = 0
        self.factor: GivensFactor | None = None
        self.set_basis(basis)

    @property
    def stop(self) -> int:
        return self._samples.written

    def set_basis(self, basis: FloatArray, forget_before: int = 0) -> None:
        self.basis, self.n_nodes = basis, basis.shape[1]
        self._is_identity = np.array_equal(basis, np.eye(len(basis)))
        self._probe = np.random.default_rng(0).standard_normal((self.max_order + 1) * self.n_nodes)
        self.start = min(max(self.start, forget_before + self.max_order), self.stop)
        self.refactor()

    def channels(self, start: int, stop: int) -> FloatArray:
        return self._samples.read(start, stop)

    def usable(self, start: int, stop: int) -> BoolArray:
        return self._usable.read(start, stop)

    def rows(self, start: int, stop: int, order: int, step: int = 1) -> tuple[FloatArray, IntArray]:
        """Regressors and target of the usable rows whose count is a multiple of `step`, and those counts."""
        counts = start + np.flatnonzero(self.usable(start, stop))
        counts = counts[counts % step == 0]
        return regressors(self._nodes(start - order, stop), counts - start + order, order, with_target=True), counts

    def _nodes(self, start: int, stop: int) -> FloatArray:
        samples = self.channels(start, stop)
        return samples if self._is_identity else samples @ self.basis

    def add(self, samples: FloatArray, clean: BoolArray, follows_on: bool) -> None:
        """Take new samples and let the oldest go. A stretch with nothing clean in it does not age the memory."""
        clean = np.append(self._clean_tail & follows_on, clean)
        self._clean_tail = clean[-self.max_order :]
        if not clean[self.max_order :].any():
            return
        usable = np.zeros(len(clean), bool)
        usable[usable_rows(clean, self.max_order)] = True
        old_start, old_stop = self.start, self.stop
        self._samples.write(samples)
        self._usable.write(usable[self.max_order :])
        self.start = max(old_start, self.stop - self.capacity)
        if self.factor is None or self.start > old_stop:
            self._probed.write(np.zeros(len(samples)))
            self.refactor()
            return
        added, counts = self.rows(old_stop, self.stop, self.max_order)
        removed, _ = self.rows(old_start, self.start, self.max_order)
        self.n_rows += len(added) - len(removed)
        probed = np.zeros(len(samples))
        probed[counts - old_stop] = (added @ self._probe) ** 2
        self._probed.write(probed)
        if not self.factor.rotate(added, removed) or self._has_drifted(self.factor):
            self.refactor()

    def _has_drifted(self, factor: GivensFactor) -> bool:
        """Rounding shows as a difference between the factor and the rows, along one fixed random direction."""
        expected = float(self._probed.read(self.start, self.stop).sum())
        level = expected / max(self.n_rows, 1)
        ridge_is_stale = not self._level / 100 < level < self._level * 100
        return ridge_is_stale or abs(factor.energy(self._probe) - expected) > _DRIFT_TOLERANCE * expected

    def refactor(self) -> None:
        """Build the factor anew from the stored samples."""
        order = self.max_order
        nodes = self._nodes(self.start - order, self.stop)
        usable = np.append(np.zeros(order, bool), self.usable(self.start, self.stop))
        self.n_rows = int(usable.sum())
        self.factor = None
        if not self.n_rows:
            return
        by_lag = nodes @ np.roll(self._probe.reshape(order + 1, -1), 1, axis=0).T
        along_probe = np.sum([by_lag[order - lag : len(nodes) - lag, lag] for lag in range(order + 1)], axis=0)
        probed = (along_probe * usable[order:]) ** 2
        self._probed.written = self.start
        self._probed.write(probed)
        self._level = float(probed.sum()) / self.n_rows
        gram = lagged_gram(nodes, usable, order)
        power = gram.trace() / (len(gram) * self.n_rows)
        if power > 1e-100:
            self.factor = GivensFactor(gram, RIDGE_SHARE * power * self.capacity)
            self.refactorings += 1
