"""O-PICARD (Ablin, Cardoso and Gramfort, "Faster ICA under orthogonal constraint"), warm-started and anchored.

Its functions are generators that yield between steps, so that a hop can interrupt them.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from rtbci.connectivity.devices import Array, device_of
from rtbci.connectivity.kernels.ica import fill_tanh

_LBFGS_MEMORY = 7  # steps
_LINE_SEARCH_TRIES = 6
_MIN_CURVATURE = 0.01
_MAX_TURN = 0.5  # radians in one step
_MIN_ROWS_AT_ONCE = 1024  # fewer would slow the matrix products down


@dataclass(frozen=True)
class _Point:
    """A rotation, and what the loss and its derivatives need to know of its sources."""

    rotation: Array
    contrast: Array  # mean log cosh of each source, up to a constant
    moments: Array  # mean of tanh(y_i)·y_j
    peakedness: Array  # 0 for a Gaussian source, positive for a heavy-tailed one

    def loss(self, signs: Array, anchor: float) -> float:
        return float(signs @ self.contrast - anchor * self.rotation.trace())


def picard(
    data: Array,
    n_rows: int,
    whitening: Array,
    rotation: Array,
    *,
    anchor: float,
    max_iterations: int,
    tolerance: float = 1e-4,
    trusted_turn: float = 0.0,
) -> Generator[None, None, tuple[Array, int]]:
    """Improve `rotation` W so that `data @ (W @ whitening).T` has independent columns.

    `data` is float32; only `n_rows` of its rows count, and the others are zero. `anchor` adds anchor/2·‖W − I‖² to
    the loss. A step that turns by less than `trusted_turn` is taken unchecked, as the last.
    Returns the rotation and the iterations used.
    """
    xp = device_of(data).xp
    point = yield from _evaluate(data, n_rows, whitening, rotation)
    history: list[tuple[Array, Array]] = []  # steps, and the changes of gradient that they brought
    previous: tuple[Array, Array, Array] | None = None
    for iteration in range(max_iterations):
        signs = signs_of(point.peakedness)
        full = signs[:, None] * point.moments - anchor * point.rotation.T
        gradient = (full - full.T) / 2
        if float(xp.abs(gradient).max()) < tolerance:
            return point.rotation, iteration
        if previous is not None:
            last_step, last_gradient, last_signs = previous
            change = gradient - last_gradient
            if (signs != last_signs).any():
                history = []
            elif float(xp.vdot(last_step, change)) > 0:
                history = [*history, (last_step, change)][-_LBFGS_MEMORY:]
        stiffness = xp.abs(point.peakedness) + anchor
        step = _lbfgs_step(gradient, xp.maximum((stiffness[:, None] + stiffness) / 2, _MIN_CURVATURE), history)
        turn = float(xp.abs(step).max())
        if turn < trusted_turn:
            return _turned(point.rotation, step), iteration + 1

        step *= min(1.0, _MAX_TURN / turn)
        loss = point.loss(signs, anchor)
        for _ in range(min(_LINE_SEARCH_TRIES, 1 + max_iterations)):
            trial = yield from _evaluate(data, n_rows, whitening, _turned(point.rotation, step))
            if trial.loss(signs, anchor) < loss:
                point = trial
                previous = step, gradient, signs
                break
            step = step / 2
        else:
            if not history:
                return point.rotation, iteration + 1
            history = []
            previous = None
    return point.rotation, max_iterations


def signs_of(values: Array) -> Array:
    """-1 for each negative value, and 1 for each other."""
    return 1 - 2 * (values < 0).astype(np.float64)


def _lbfgs_step(gradient: Array, curvature: Array, history: list[tuple[Array, Array]]) -> Array:
    vdot = device_of(gradient).xp.vdot
    direction = gradient
    shares = []
    for step, change in reversed(history):
        shares.append(vdot(step, direction) / vdot(step, change))
        direction = direction - shares[-1] * change
    direction = direction / curvature
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction = direction + (share - vdot(change, direction) / vdot(step, change)) * step
    return -direction


def _turned(rotation: Array, step: Array) -> Array:
    """The Cayley transform: as orthogonal as the matrix exponential, and equal to it up to second order."""
    xp = device_of(step).xp
    return 2 * xp.linalg.solve(xp.eye(len(step)) - step / 2, rotation) - rotation


def _evaluate(data: Array, n_rows: int, whitening: Array, rotation: Array) -> Generator[None, None, _Point]:
    device = device_of(data)
    size = len(rotation)
    unmixing = (rotation @ whitening).T.astype(np.float32)
    sums = device.xp.zeros((2, size))
    moments = device.xp.zeros((size, size))
    rows_at_once = max(_MIN_ROWS_AT_ONCE, device.values_at_once // max(size, 128))
    for start in range(0, len(data), rows_at_once):
        sources = data[start : start + rows_at_once] @ unmixing
        tanh = device.xp.empty(sources.shape, np.float32)
        device.launch(fill_tanh, len(sources), size, sources.reshape(-1), tanh.reshape(-1))
        device.add_contrasts(sources, tanh, sums)
        moments += tanh.T @ sources
        yield
    moments /= n_rows
    return _Point(rotation, sums[0] / n_rows, moments, 1 - sums[1] / n_rows - moments.diagonal())
