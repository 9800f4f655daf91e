"""The memory model's residuals, kept for the ICA within a fixed budget of rows."""

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.mvar.memory import Memory

ROW_BUDGET = 8192
_REFRESHED_ROWS = 384


class Residuals:
    """Every `step`-th residual of the memory, in single precision, with zeros for rows that are not usable.

    The model moves slowly, so each update computes the new rows and only a few of the old ones again.
    """

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._step = -(-memory.capacity // max(ROW_BUDGET, 32 * memory.n_nodes))
        self._rows = np.zeros((memory.capacity // self._step, memory.n_nodes), np.float32)
        self._is_held = np.zeros(len(self._rows), bool)
        self._scatter = np.zeros((memory.n_nodes, memory.n_nodes))
        self._newest = self._cursor = 0
        self._scale = 0.0
        self._largest_scatter = 0.0

    @property
    def n_rows(self) -> int:
        return int(self._is_held.sum())

    @property
    def rows(self) -> FloatArray:
        """The residuals over `scale`, in no particular order."""
        return self._rows[: np.flatnonzero(self._is_held).max(initial=0) + 1]

    @property
    def scale(self) -> float:
        return self._scale

    def covariance(self) -> FloatArray:
        return self._scatter / max(self.n_rows, 1)

    def update(self, weights: FloatArray) -> None:
        memory = self._memory
        oldest = max(memory.start, memory.stop - len(self._rows) * self._step)
        self._compute(max(self._newest, oldest), memory.stop, weights)
        if not oldest <= self._cursor < self._newest:
            self._cursor = oldest
        # While the memory is filling, the model still changes fast.
        n_refreshed = _REFRESHED_ROWS * self._step * (1 if memory.stop - memory.start == memory.capacity else 2)
        stop = min(self._cursor + n_refreshed, self._newest)
        self._compute(self._cursor, stop, weights)
        self._cursor, self._newest = stop, memory.stop

        # Sums that something huge has passed through keep its rounding error.
        self._largest_scatter = max(self._largest_scatter, self._scatter.trace())
        if self._scatter.trace() < 1e-3 * self._largest_scatter:
            exact = self._rows.astype(np.float64)
            self._scatter = exact.T @ exact
            self._largest_scatter = self._scatter.trace()

    def _compute(self, start: int, stop: int, weights: FloatArray) -> None:
        if stop <= start:
            return
        n_regressors, n_nodes = weights.shape
        rows, counts = self._memory.rows(start, stop, n_regressors // n_nodes, self._step)
        errors = rows[:, n_regressors:] - rows[:, :n_regressors] @ weights
        if not self._scale and errors.any():
            self._scale = float(np.abs(errors).mean())
        slots: IntArray = np.arange(-(-start // self._step), -(-stop // self._step)) % len(self._rows)
        old = self._rows[slots].astype(np.float64)
        self._rows[slots], self._is_held[slots] = 0, False
        slots = counts // self._step % len(self._rows)
        self._rows[slots], self._is_held[slots] = errors / (self._scale or 1.0), True
        new = self._rows[slots].astype(np.float64)
        self._scatter += new.T @ new - old.T @ old
