"""The memory model: an MVAR of the last half minute or so, at a cost per hop that does not depend on its length."""

from functools import partial

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.connectivity.devices import CPU, Array, Device
from rtbci.connectivity.fit.factor import Factor
from rtbci.connectivity.fit.givens import GivensQr
from rtbci.connectivity.fit.lags import along, regressors, usable_rows
from rtbci.connectivity.fit.products import RunningProducts
from rtbci.signal.ring import RingBuffer

RIDGE_SHARE = 1e-6  # of a column's energy
MAX_ROTATED_NODES = 160  # docs/evidence/performance.md has the measurement
GIVENS_QR = "Givens QR"
RUNNING_PRODUCTS = "running products"
_REBUILD_PACE = 16  # old rows for each new one, so that a rebuild makes no hop late
_CHECKS_PER_MEMORY = 4


class Memory:
    """The last `capacity` samples, and a QR factor of their clean rows that holds the lags it is told to `carry`.

    Running products answer for what the factor does not hold: other lags up to `max_order`, and all during a rebuild.
    Samples are stored as channels and modelled as `samples @ basis`, so that the basis can change. Rows are counted
    from the first sample ever stored, and those from `start` to `stop` are held.

    On a GPU it has no QR factor. The host then keeps a copy of the samples, from which the CPU can take over.
    """

    def __init__(
        self, basis: FloatArray, capacity: int, max_order: int, longest_step: int, device: Device = CPU
    ) -> None:
        self.capacity = capacity
        self.max_order = max_order
        self.device = device
        self.start = max_order
        self.n_rows = 0
        self.n_rebuilds = 0
        self.ridge = 0.0  # 0 while there is no model

        length = capacity + longest_step + max_order
        self._host_samples = RingBuffer(length, (len(basis),))
        self._samples = self._host_samples if device is CPU else RingBuffer(length, (len(basis),), xp=device.xp)
        self._usable = RingBuffer(length, dtype=bool)
        self._store(np.zeros((max_order, len(basis))), np.zeros(max_order, bool))
        self._clean_tail = np.zeros(max_order, bool)
        self._n_newest = 0
        self._qr_start = 0
        self._checked_at = 0
        self._all_lags_used_at = 0
        self._qr: GivensQr | None = None
        self._factor: Factor | None = None  # from the products
        self._products: RunningProducts
        self._peak_energy = 0.0
        self._level = 0.0  # the energy of a row, when the ridge was set
        self.set_basis(basis)

    @property
    def stop(self) -> int:
        return self._host_samples.written

    def set_basis(self, basis: FloatArray, forget_before: int = 0) -> None:
        """Model `samples @ basis` from now on, and let go of the rows before `forget_before`."""
        self._take_basis(basis)
        self.start = min(max(self.start, forget_before + self.max_order), self.stop)
        self.rebuild()

    def _take_basis(self, basis: FloatArray) -> None:
        self.n_nodes = basis.shape[1]
        self._basis = None if np.array_equal(basis, np.eye(len(basis))) else self.device.upload(basis)

    def move_to_cpu(self, basis: FloatArray) -> None:
        """Go on without the GPU. The products are rebuilt at the next `add`, so that no output waits for that."""
        self.device = CPU
        self._samples = self._host_samples
        self._take_basis(basis)
        self._clean_tail[:] = False  # the samples of the hop that failed may be missing
        self.ridge = 0.0
        self._factor = None

    def clean_samples(self) -> FloatArray:
        """The channels of the rows that are held, on the host."""
        return self._host_samples.read(self.start, self.stop)[self.usable(self.start, self.stop)]

    def usable(self, start: int, stop: int) -> BoolArray:
        return self._usable.read(start, stop)

    def rows(self, start: int, stop: int, order: int, step: int = 1) -> tuple[Array, IntArray]:
        """Regressors and target of the usable rows whose count is a multiple of `step`, and those counts."""
        counts = start + np.flatnonzero(self.usable(start, stop))
        counts = counts[counts % step == 0]
        return regressors(self._nodes(start - order, stop), counts - start + order, order, with_target=True), counts

    def _nodes(self, start: int, stop: int) -> Array:
        return self._in_basis(self._samples.read(start, stop))

    def _in_basis(self, samples: Array) -> Array:
        return samples if self._basis is None else samples @ self._basis

    def _store(self, samples: FloatArray, usable: BoolArray, on_device: Array | None = None) -> None:
        if self.device is not CPU:
            self._samples.write(self.device.upload(samples) if on_device is None else on_device)
        self._host_samples.write(samples)
        self._usable.write(usable)

    def add(self, samples: FloatArray, clean: BoolArray, follows_on: bool, on_device: Array | None = None) -> None:
        """Take new samples and let the oldest go. A stretch with nothing clean in it does not age the memory.

        `on_device` is the same samples, if they have been uploaded already.
        """
        order = self.max_order
        clean = np.append(self._clean_tail & follows_on, clean)
        self._clean_tail = clean[-order:]
        if not clean[order:].any():
            return
        entering = np.zeros(len(samples), bool)
        entering[usable_rows(clean, order) - order] = True
        old_start, old_stop = self.start, self.stop
        self._store(samples, entering, on_device)
        self.start = max(old_start, self.stop - self.capacity)
        self._n_newest = len(samples)
        if not self.ridge or self.start > old_stop:
            self.rebuild()
            return

        leaving = self.usable(old_start, self.start)
        self.n_rows += int(entering.sum() - leaving.sum())
        self._products.add(self._nodes(old_stop - order, self.stop), entering)
        self._products.remove(self._nodes(old_start - order, self.start), leaving)
        self._factor = None
        self._slide_qr(old_stop)

        # Sums that something huge has passed through keep its rounding error, and a ridge must suit the signal.
        energy = self._products.energy
        self._peak_energy = max(self._peak_energy, energy)
        if energy < 1e-3 * self._peak_energy or not 0.01 < energy / max(self.n_rows, 1) / self._level < 100:
            self.rebuild()

    def _slide_qr(self, old_stop: int) -> None:
        if qr := self._qr:
            qr.add(self.rows(old_stop, self.stop, qr.order)[0])
            if self._qr_start < self.start and not qr.remove(self.rows(self._qr_start, self.start, qr.order)[0]):
                self._qr = None
            self._qr_start = max(self._qr_start, self.start)

    def rebuild(self) -> None:
        """Begin anew from the stored samples. With no signal in them, `ridge` is 0."""
        order = self.max_order
        usable = self.usable(self.start, self.stop)
        nodes = self._nodes(self.start - order, self.stop)
        self.n_rows = int(usable.sum())
        self.n_rebuilds += 1
        self._factor = None
        self._qr = None
        self._products = RunningProducts(nodes, usable, order)
        self._peak_energy = self._products.energy
        self._level = self._peak_energy / max(self.n_rows, 1)
        self.ridge = 0.0
        if self._level:
            # The lags count too, as they may hold something huge that no target does.
            n_uses = self.device.upload(np.convolve(usable, np.ones(order + 1)))
            power = float(n_uses @ (nodes * nodes).sum(axis=1)) / ((order + 1) * self.n_nodes * self.n_rows)
            self.ridge = RIDGE_SHARE * power * self.capacity if power > 1e-100 else 0.0

    def carry(self, order: int) -> None:
        """After each `add`: keep the QR factor at `order` lags, and true to its rows."""
        if not self.ridge:
            return
        qr = self._qr
        order = min(order, self.max_order)
        if qr is None or qr.order < order or self._has_drifted(qr):
            qr = GivensQr(self.n_nodes, order, self.ridge)
            self._qr_start = self._checked_at = self.stop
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
        self._checked_at = self.stop
        rows = qr.order + np.flatnonzero(self.usable(self.start, self.stop))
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
            lags_of_ends = self.device.upload(self.start + ends[:, None] - np.arange(1, order + 1))
            at_ends = self._in_basis(self._samples.at(lags_of_ends.reshape(-1))).reshape(len(ends), -1)
            self._factor = self._products.factor(order, self.ridge, at_ends, self.device.upload(change[ends]))
        return self._factor
