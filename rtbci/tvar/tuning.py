"""Tunes the Kalman tracker by differential evolution, for the least prediction error on a set of trials."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import differential_evolution

from rtbci.arrays import BoolArray, FloatArray, IntArray, kernel
from rtbci.errors import RtbciError
from rtbci.tvar.kalman import Kalman

_POPULATION = 32  # candidates in a generation; this many fill whole SIMD vectors of single precision
_LOG_RATIO_BOUNDS = [(-9.0, 0.0), (-6.0, 2.0)]  # of Q/R and P₀/R, for a signal of unit power


@dataclass(frozen=True)
class KalmanTuning:
    """Arguments for `Kalman`: `q`, `r` and `p0` (n_channels,) and `a0` (n_channels, order)."""

    q: FloatArray
    r: FloatArray
    p0: FloatArray
    a0: FloatArray
    error: float
    """‖e‖² / ‖y‖², averaged over the trials and the channels that are not flat."""


def tune_kalman(
    trials: Sequence[FloatArray],
    order: int,
    *,
    shared: bool = True,
    tune_a0: bool = True,
    generations: int = 50,
    seed: int = 0,
    learns: Sequence[BoolArray] | None = None,
) -> KalmanTuning:
    """The settings with the least ‖e‖² / ‖y‖² when the tracker starts afresh on each (n_samples, n_channels) trial.

    Scaling Q, R and P₀ together changes no error, so the search is over Q/R, P₀/R and a(0). R is then set to the
    variance of the errors, which makes P the coefficients' covariance. `learns` marks each trial's clean samples.
    """
    _check(trials, order)
    learns = learns or [np.ones(len(trial), bool) for trial in trials]
    used = [trial[mask] for trial, mask in zip(trials, learns, strict=True)]
    if not any(part.any() for part in used):
        raise RtbciError("The trials for tuning are flat, or all artifact. Give a recording with clean EEG in it.")
    n_channels = trials[0].shape[1]
    groups = [list(range(n_channels))] if shared else [[channel] for channel in range(n_channels)]
    n_threads = min(os.cpu_count() or 1, 8)
    found = np.empty((n_channels, 2 + order))
    with ThreadPoolExecutor(n_threads) as pool:

        def search(group: list[int]) -> None:
            pairs = zip(trials, learns, strict=True)
            series = [lagged(trial[:, c], order)[mask] for trial, mask in pairs for c in group if trial[mask, c].any()]
            threads = (pool.map, n_threads) if shared else (map, 1)
            found[group] = _search(series, order, tune_a0, generations, seed, *threads)

        # A shared search spreads its series over the threads. Otherwise each channel's search gets a thread.
        run = map if shared else pool.map
        list(run(search, groups))

    q_ratio = found[:, 0]
    p0_ratio = found[:, 1]
    a0 = found[:, 2:]
    errors = [
        Kalman(n_channels, order, 1.0, q_ratio, 1.0, p0_ratio, a0).process(trial, mask)[1][mask]
        for trial, mask in zip(trials, learns, strict=True)
    ]
    r = np.mean(np.concatenate(errors) ** 2, axis=0)
    r = np.where(shared | (r == 0), np.median(r[r > 0]), r)
    return KalmanTuning(q_ratio * r, r, p0_ratio * r, a0, relative_error(errors, used))


def _check(trials: Sequence[FloatArray], order: int) -> None:
    if not trials or any(trial.ndim != 2 or trial.shape[1] != trials[0].shape[1] for trial in trials):
        raise RtbciError("Tuning needs trials of shape (n_samples, n_channels). Give one or more, with equal channels.")
    if not all(np.isfinite(trial).all() for trial in trials):
        raise RtbciError("A trial for tuning holds NaN or infinity. Leave that trial out.")
    shortest = min(map(len, trials))
    if not 1 <= order < shortest / 2:
        raise RtbciError(f"Order {order} cannot be tuned on {shortest} samples. Give longer trials, or another order.")


def relative_error(errors: Sequence[FloatArray], trials: Sequence[FloatArray]) -> float:
    """‖e‖² / ‖y‖², averaged over the trials and the channels that are not flat."""
    error_energy = np.array([np.sum(part**2, axis=0) for part in errors])
    total = np.array([np.sum(part**2, axis=0) for part in trials])
    return float(np.mean(error_energy[total > 0] / total[total > 0]))


def lagged(y: FloatArray, order: int) -> FloatArray:
    """A row [y(t), y(t−1) … y(t−order)] for each sample, with zeros before the first."""
    return sliding_window_view(np.append(np.zeros(order), y), order + 1)[:, ::-1]


def stationary_fit(series: Iterable[FloatArray]) -> FloatArray:
    """The one AR model that fits all of the `lagged` series best, each counting equally."""
    gram = np.sum([rows.T @ rows / (np.sum(rows[:, 0] ** 2) + 1e-200) for rows in series], axis=0)
    return np.linalg.lstsq(gram[1:, 1:], gram[1:, 0])[0]


def _search(
    series: list[FloatArray], order: int, tune_a0: bool, generations: int, seed: int, run: Callable, n_parts: int
) -> FloatArray:
    """Q/R, P₀/R and a(0) for all of the `lagged` series together."""
    if not series:
        return np.append([0.0, 1.0], np.zeros(order))
    power = float(np.median([np.mean(rows[:, 0] ** 2) for rows in series]))
    parts = [_pack(series[part::n_parts], power) for part in range(min(n_parts, len(series)))]

    def errors(population: FloatArray) -> FloatArray:
        candidates = np.zeros((2 + order, _POPULATION), np.float32)
        candidates[: len(population), : population.shape[1]] = population
        candidates[:2] = 10 ** candidates[:2]
        total = np.sum(list(run(lambda part: _relative_errors(part[0], part[1], candidates), parts)), axis=0)
        return np.nan_to_num(total[: population.shape[1]], nan=np.inf)

    rng = np.random.default_rng(seed)
    bounds = np.array(_LOG_RATIO_BOUNDS)
    first = rng.uniform(bounds[:, 0], bounds[:, 1], (_POPULATION, 2))
    if tune_a0:
        # So few generations would not find a(0) from a uniform start. Begin at all distances from the average fit.
        fit = stationary_fit(series)
        limit = np.maximum(2, 1.5 * np.abs(fit))
        bounds = np.vstack([bounds, np.column_stack([-limit, limit])])
        scatter = np.geomspace(1e-3, 0.5, _POPULATION)[:, None] * rng.standard_normal((_POPULATION, order))
        first = np.hstack([first, fit + scatter])
    best = differential_evolution(
        errors,
        bounds,
        maxiter=generations,
        init=first,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    ).x
    return np.concatenate([10 ** best[:2] / power, best[2:] if tune_a0 else np.zeros(order)])


def _pack(series: list[FloatArray], power: float) -> tuple[FloatArray, IntArray]:
    """The series end to end at unit power, and where each begins and ends."""
    rows = np.ascontiguousarray(np.concatenate(series) / np.sqrt(power), np.float32)
    return rows, np.cumsum([0, *map(len, series)])


@kernel
def _relative_errors(rows: FloatArray, edges: IntArray, candidates: FloatArray) -> FloatArray:
    # The recursion of kalman.py with R = 1, for every candidate (Q, P₀, a(0)) at once. The candidates are innermost and
    # share φ, so each loop is a few vector instructions. Single precision is enough to rank them.
    order = len(candidates) - 2
    n = candidates.shape[1]
    total = np.zeros(n)
    coefs = np.empty((order, n), np.float32)
    spread = np.empty((order, n), np.float32)
    covariance = np.empty((order, order, n), np.float32)
    error = np.empty(n, np.float32)
    weight = np.empty(n, np.float32)
    gain = np.empty(n, np.float32)
    error_energy = np.empty(n, np.float32)
    q = candidates[0].copy()
    for s in range(len(edges) - 1):
        covariance[:] = 0
        error_energy[:] = 0
        energy = 0.0
        for i in range(order):
            for c in range(n):
                coefs[i, c] = candidates[2 + i, c]
                covariance[i, i, c] = candidates[1, c]
        for t in range(edges[s], edges[s + 1]):
            y = rows[t, 0]
            energy += y * y
            for c in range(n):
                error[c] = y
                weight[c] = 1
            for i in range(order):
                for c in range(n):
                    gain[c] = 0
                for j in range(order):
                    past = rows[t, 1 + j]
                    row = min(i, j)
                    column = max(i, j)
                    for c in range(n):
                        gain[c] += covariance[row, column, c] * past
                past = rows[t, 1 + i]
                for c in range(n):
                    spread[i, c] = gain[c]
                    weight[c] += gain[c] * past
                    error[c] -= coefs[i, c] * past
            for c in range(n):
                weight[c] = np.float32(1) / weight[c]
                error_energy[c] += error[c] * error[c]
            for i in range(order):
                for c in range(n):
                    gain[c] = spread[i, c] * weight[c]
                    coefs[i, c] += gain[c] * error[c]
                    covariance[i, i, c] += q[c]
                for j in range(i, order):
                    for c in range(n):
                        covariance[i, j, c] -= gain[c] * spread[j, c]
        for c in range(n):
            total[c] += error_energy[c] / energy
    return total
