"""The memory model's residuals, kept for the ICA within a fixed budget of rows."""

import numpy as np

from rtbci.connectivity.devices import Array, Device
from rtbci.connectivity.fit.memory import Memory

ROW_BUDGET = 8192
_MIN_ROWS_PER_NODE = 32
_REFRESHED_ROWS = 384  # old rows that each update computes again


class Residuals:
    """Every `step`-th residual of the memory, in single precision, with zeros for rows that are not usable.

    The model moves slowly, so each update computes the new rows and only a few of the old ones again. They are
    computed on the memory's device, and kept on `device`.
    """

    def __init__(self, memory: Memory, device: Device, row_budget: int = ROW_BUDGET) -> None:
        self._memory = memory
        self._device = device
        self._step = -(-memory.capacity // max(row_budget, _MIN_ROWS_PER_NODE * memory.n_nodes))
        self._rows = device.xp.zeros((memory.capacity // self._step, memory.n_nodes), np.float32)
        self._is_held = np.zeros(len(self._rows), bool)
        self._scatter = device.xp.zeros((memory.n_nodes, memory.n_nodes))
        self._peak_scatter = 0.0
        self._newest = 0  # the memory's count, up to which rows have been computed
        self._cursor = 0  # and where the next refresh begins
        self.scale = 0.0

    @property
    def n_rows(self) -> int:
        return int(self._is_held.sum())

    @property
    def rows(self) -> Array:
        """The residuals over `scale`, in no particular order."""
        return self._rows[: int(np.flatnonzero(self._is_held).max(initial=0)) + 1]

    def covariance(self) -> Array:
        """Of the residuals themselves, and not over `scale`."""
        return self._scatter * (self.scale**2 / max(self.n_rows, 1))

    def update(self, weights: Array) -> None:
        """Follow the memory, whose model has these regression `weights`."""
        memory = self._memory
        oldest = max(memory.start, memory.stop - len(self._rows) * self._step)
        self._compute(max(self._newest, oldest), memory.stop, weights)
        if not oldest <= self._cursor < self._newest:
            self._cursor = oldest
        n_refreshed = _REFRESHED_ROWS * self._step
        if memory.stop - memory.start < memory.capacity:  # the model still changes fast
            n_refreshed *= 2
        stop = min(self._cursor + n_refreshed, self._newest)
        self._compute(self._cursor, stop, weights)
        self._cursor = stop
        self._newest = memory.stop

        # Sums that something huge has passed through keep its rounding error.
        total = float(self._scatter.trace())
        self._peak_scatter = max(self._peak_scatter, total)
        if total < 1e-3 * self._peak_scatter:
            self._scatter = _scatter_of(self._rows)
            self._peak_scatter = float(self._scatter.trace())

    def _compute(self, start: int, stop: int, weights: Array) -> None:
        if stop <= start:
            return
        device = self._device
        n_regressors, n_nodes = weights.shape
        rows, counts = self._memory.rows(start, stop, n_regressors // n_nodes, self._step)
        all_slots = np.arange(-(-start // self._step), -(-stop // self._step)) % len(self._rows)
        replaced = device.index(all_slots)
        if self._is_held[all_slots].any():
            self._scatter -= _scatter_of(self._rows[replaced])
            self._rows[replaced] = 0
            self._is_held[all_slots] = False
        if not len(counts):
            return
        errors = rows[:, n_regressors:] - rows[:, :n_regressors] @ weights
        self.scale = self.scale or float(abs(errors).mean())
        scaled = device.upload((errors / (self.scale or 1.0)).astype(np.float32))
        slots = counts // self._step % len(self._rows)
        self._rows[device.index(slots)] = scaled
        self._is_held[slots] = True
        self._scatter += _scatter_of(scaled)


def _scatter_of(rows: Array) -> Array:
    exact = rows.astype(np.float64)
    return exact.T @ exact
