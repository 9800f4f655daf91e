"""A model at one order, from which every lower order can be read."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.devices import Array, device_of


class Factor:
    """R with RᵀR = XᵀX + ridge·I, where X holds the lags in rising order and then the target."""

    def __init__(self, upper: Array, n_nodes: int, scales: Array) -> None:
        """R is the upper triangle of `upper`, with each row multiplied by its scale."""
        self._device = device_of(upper)
        self._upper = upper
        self._n_nodes = n_nodes
        self._scales = scales[:, None]
        self.order = len(upper) // n_nodes - 1

    def solve(self, right: Array) -> Array:
        """R⁻¹ · `right`"""
        return self._device.solve_lower(self._upper.T, right / self._scales, transposed=True)

    def cholesky(self, order: int) -> Array:
        """The lower Cholesky factor of the first lags' part of RᵀR."""
        lags = slice(order * self._n_nodes)
        return (self._upper[lags, lags] * self._scales[lags]).T

    def weights(self, order: int) -> Array:
        """The ridge regression (order * n_nodes, n_nodes) of the target on its first lags."""
        lags = slice(order * self._n_nodes)
        crossed = self._upper[lags, -self._n_nodes :].copy()
        return self._device.solve_lower(self._upper[lags, lags].T, crossed, transposed=True)

    def log_dets(self, orders: range) -> FloatArray:
        """The log determinant of the residuals' sum of squares at each order. Infinite where that is singular."""
        xp = self._device.xp
        n = self._n_nodes
        found = np.full(len(orders), np.inf)
        target = self._upper[:, -n:] * self._scales
        last = xp.triu(target[-n:])
        residual = last.T @ last
        for order in range(self.order, orders[0] - 1, -1):
            if order < self.order:  # what the next lag explained goes back into the residual
                explained = target[order * n : (order + 1) * n]
                residual += explained.T @ explained
            if order in orders:
                root = last if order == self.order else self._device.cholesky(residual.copy())
                if root is not None:
                    found[order - orders[0]] = 2 * float(xp.log(root.diagonal()).sum())
        return found
