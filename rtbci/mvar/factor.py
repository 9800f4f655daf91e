"""A model at one order, from which every lower order can be read."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.mvar.cholesky import factorise, solve_lower


class Factor:
    """R with RᵀR = XᵀX + ridge·I, where X holds the lags in rising order and then the target."""

    def __init__(self, upper: FloatArray, n_nodes: int, scales: FloatArray) -> None:
        """R is the upper triangle of `upper`, with each row multiplied by its scale."""
        self._upper, self._n_nodes, self._scales = upper, n_nodes, scales[:, None]
        self.order = len(upper) // n_nodes - 1

    def solve(self, right: FloatArray) -> FloatArray:
        """R⁻¹ · `right`"""
        return solve_lower(self._upper.T, right / self._scales, transposed=True)

    def cholesky(self, order: int) -> FloatArray:
        """The lower Cholesky factor of the first lags' part of RᵀR."""
        lags = slice(order * self._n_nodes)
        return (self._upper[lags, lags] * self._scales[lags]).T

    def weights(self, order: int) -> FloatArray:
        """The ridge regression (order * n_nodes, n_nodes) of the target on its first lags."""
        lags = slice(order * self._n_nodes)
        return solve_lower(self._upper[lags, lags].T, self._upper[lags, -self._n_nodes :].copy(), transposed=True)

    def log_dets(self, orders: range) -> FloatArray:
        """Of the residuals' sum of squares at each order. Infinite where that is singular."""
        n, found = self._n_nodes, np.full(len(orders), np.inf)
        target = self._upper[:, -n:] * self._scales
        last = np.triu(target[-n:])
        residual = last.T @ last
        for order in range(self.order, orders[0] - 1, -1):
            if order < self.order:
                lag = target[order * n : (order + 1) * n]
                residual += lag.T @ lag
            if order in orders and (order == self.order or factorise(last := residual.copy())):
                found[order - orders[0]] = 2 * np.log(last.diagonal()).sum()
        return found
