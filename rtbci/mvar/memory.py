"""The slow model: an MVAR over the last half minute or so, at a cost per hop that does not depend on its length."""

from functools import partial

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.mvar.factor import Factor
from rtbci.mvar.givens import GivensQr
from rtbci.mvar.lags import along, regressors, usable_rows
from rtbci.mvar.products import RunningProducts
from rtbci.signal.ring import RingBuffer

RIDGE_SHARE = 1e-6
MOST_ROTATED_NODES = 160  # docs/evidence/performance.md has the measurement
GIVENS_QR, RUNNING_PRODUCTS = "Givens QR", "running products"
_REBUILD_PACE = 16  # old rows for each new one, so that a rebuild makes no hop late
_CHECKS_PER_MEMORY = 4


class Memory:
    """The last `capacity` samples, and a QR factor of their clean rows that holds the lags it is told to `carry`.

    Running products answer for what the factor does not hold: other lags up to `max_order`, and all during a rebuild.
    Samples are stored as channels and modelled as `samples @ basis`, so that the basis can change.
    """

    def __init__(self, basis: FloatArray, capacity: int, max_order: int, longest_step: int) -> None:
        self.capacity, self.max_order = capacity, max_order
        length = capacity + longest_step + max_order
        self._samples = RingBuffer(length, (len(basis),))
        self._usable = RingBuffer(length, dtype=bool)
        self._samples.write(np.zeros((max_order, len(basis))))
        self._usable.write(np.zeros(max_order, bool))
        self._clean_tail = np.zeros(max_order, bool)
        self.start = max_order  # of the rows held, counted like `stop` from the first sample ever stored
        self.n_rows = self.n_rebuilds = 0
        self._factor: Factor | None = None
        self._qr: GivensQr | None = None
        self._qr_start = self._checked_at = self._all_lags_used_at = self._n_newest = 0
        self.ridge = self._most_energy = self._level = 0.0
        self.set_basis(basis)

    @property
    def stop(self) -> int:
        return self._samples.written

    def set_basis(self, basis: FloatArray, forget_before: int = 0) -> None:
        self.basis, self.n_nodes = basis, basis.shape[1]
        self._is_identity = np.array_equal(basis, np.eye(len(basis)))
        self.start = min(max(self.start, forget_before + self.max_order), self.stop)
        self.rebuild()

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
        order, old_start, old_stop = self.max_order, self.start, self.stop
        self._samples.write(samples)
        self._usable.write(usable[self.max_order :])
        self.start, self._n_newest = max(old_start, self.stop - self.capacity), len(samples)
        if not self.ridge or self.start > old_stop:
            self.rebuild()
            return
        entering, leaving = usable[order:], self.usable(old_start, self.start)
        self.n_rows += int(entering.sum() - leaving.sum())
        self._products.add(self._nodes(old_stop - order, self.stop), entering)
        self._products.remove(self._nodes(old_start - order, self.start), leaving)
        self._factor = None
        if qr := self._qr:
            qr.add(self.rows(old_stop, self.stop, qr.order)[0])
            if self._qr_start < self.start and not qr.remove(self.rows(self._qr_start, self.start, qr.order)[0]):
                self._qr = None
            self._qr_start = max(self._qr_start, self.start)
        # Sums that something huge has passed through keep its rounding error, and a ridge must suit the signal.
        energy = self._products.energy
        self._most_energy = max(self._most_energy, energy)
        if energy < 1e-3 * self._most_energy or not 0.01 < energy / max(self.n_rows, 1) / self._level < 100:
            self.rebuild()

    def rebuild(self) -> None:
        """Begin anew from the stored samples. With no signal in them, `ridge` is 0."""
        order, usable = self.max_order, self.usable(self.start, self.stop)
        nodes = self._nodes(self.start - order, self.stop)
        self.n_rows, self._factor, self._qr = int(usable.sum()), None, None
        self._products = RunningProducts(nodes, usable, order)
        self._most_energy = self._products.energy
        self._level = self._most_energy / max(self.n_rows, 1)
        energies = np.convolve(np.einsum("tn,tn->t", nodes, nodes), np.ones(order + 1), "valid")[: len(usable)]
        power = energies @ usable / ((order + 1) * self.n_nodes * max(self.n_rows, 1))
        self.ridge = RIDGE_SHARE * power * self.capacity if power > 1e-100 and self._level else 0.0
        self.n_rebuilds += 1

    def carry(self, order: int) -> None:
        """After each `add`: keep the QR factor at `order` lags, and true to its rows."""
        if not self.ridge:
            return
        qr, order = self._qr, min(order, self.max_order)
        if qr is None or qr.order < order or self._has_drifted(qr):
            qr, self._qr_start, self._checked_at = GivensQr(self.n_nodes, order, self.ridge), self.stop, self.stop
        if qr.order == order:
            self._all_lags_used_at = self.stop
        elif self.stop - self._all_lags_used_at > self.capacity:  # a lag is cheap to drop, and costly to get back
            qr = qr.at_order(order)
        if self._qr_start > self.start:
            start = max(self.start, self._qr_start - _REBUILD_PACE * self._n_newest)
            qr.add(self.rows(start, self._qr_start, qr.order)[0])
            self._qr_start = start
        self._qr = qr

    def _has_drifted(self, qr: GivensQr) -> bool:
        if not self.rotated_order or self.stop - self._checked_at < self.capacity / _CHECKS_PER_MEMORY:
            return False
        self._checked_at, rows = self.stop, qr.order + np.flatnonzero(self.usable(self.start, self.stop))
        return qr.has_drifted(partial(along, self._nodes(self.start - qr.order, self.stop), rows))

    @property
    def rotated_order(self) -> int:
        """How many lags the QR factor answers for: 0 while it is being rebuilt."""
        return self._qr.order if self._qr and self._qr_start == self.start else 0

    def factor(self, order: int) -> Factor:
        """At `order` or above. It holds until the next `add`."""
        if self._qr and order <= self.rotated_order:
            return self._qr.factor()
        if self._factor is None or self._factor.order < order:
            change = np.diff(self.usable(self.start, self.stop).astype(float), prepend=0, append=0)
            ends = np.flatnonzero(change)
            at_ends = self._samples.at(self.start + ends[:, None] - np.arange(1, order + 1))
            at_ends = (at_ends if self._is_identity else at_ends @ self.basis).reshape(len(ends), -1)
            self._factor = self._products.factor(order, self.ridge, at_ends, change[ends])
        return self._factor
