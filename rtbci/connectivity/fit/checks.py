"""Whether a fitted model can be believed. Too slow for a lane: the service asks from another thread."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rtbci.arrays import FloatArray, kernel
from rtbci.connectivity.devices import Array, to_host
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.errors import Problem

_EXACT_EIGENVALUES_UP_TO = 120
_CHECKED_LAGS = 20
_CLEARLY_UNSTABLE = 1.01
_MIN_SAMPLES_PER_PARAMETER = 1.5
_MIN_SAMPLES_PER_SOURCE = 16  # 32 channels in 2 s at 256 Hz
_MAX_WANDERING = 0.25


def spectral_radius(coefs: FloatArray) -> float:
    """The largest pole's radius; a model is stable below 1. For a large model it is estimated, to about 0.2 %."""
    order, size, _ = coefs.shape
    top = np.hstack(list(coefs)).astype(np.float64)
    if order * size <= _EXACT_EIGENVALUES_UP_TO:
        return float(np.abs(np.linalg.eigvals(np.vstack([top, np.eye((order - 1) * size, order * size)]))).max())
    # The growth rate of the model's free response. Eigenvalues would take a second.
    state = np.random.default_rng(0).standard_normal(order * size)
    growth = []
    for _ in range(60):
        for _ in range(10):
            state = np.concatenate([top @ state, state[:-size]])
        growth.append(np.linalg.norm(state) + 1e-300)
        state /= growth[-1]
    return float(np.exp(np.log(growth[20:]).mean() / 10))


def _lagged_covariances(samples: FloatArray, n_lags: int) -> FloatArray:
    centred = samples - samples.mean(axis=0)
    return np.array([centred[lag:].T @ centred[: len(centred) - lag] for lag in range(n_lags + 1)]) / len(centred)


def percent_consistency(coefs: FloatArray, residuals: FloatArray, samples: FloatArray) -> float:
    """How much of the data's lagged correlations a simulation of the model reproduces (Ding et al., 2000)."""
    top = np.ascontiguousarray(np.hstack(list(coefs[::-1])), np.float32)
    simulated = residuals[np.random.default_rng(0).integers(len(residuals), size=2000)]
    with np.errstate(all="ignore"):
        _run_model(top, simulated)
        n_lags = min(_CHECKED_LAGS, len(samples) // 4)
        real, model = (_lagged_covariances(x / (x.std(axis=0) + 1e-100), n_lags) for x in (samples, simulated[200:]))
        consistency = 100 * (1 - np.linalg.norm(model - real) / np.linalg.norm(real))
    return float(max(consistency, 0.0)) if np.isfinite(consistency) else 0.0


@kernel
def _run_model(weights: FloatArray, samples: FloatArray) -> None:
    # samples[t] += weights · (the samples before t, oldest first). As a kernel, it leaves the GIL to the lanes.
    size = samples.shape[1]
    flat = samples.ravel()
    for start in range(weights.shape[1], len(flat), size):
        past = flat[start - weights.shape[1] : start]
        for i in range(size):
            total = 0.0
            for k in range(len(past)):
                total += weights[i, k] * past[k]
            flat[start + i] += total


def whiteness(residuals: FloatArray, order: int) -> float:
    """The share of residual series that pass a Ljung-Box test at the 5 % level. White ones give about 0.95.

    Each is tested alone: the multivariate test needs far more samples than a window has.
    """
    centred = residuals - residuals.mean(axis=0)
    n = len(centred)
    lags = np.arange(1, min(order + _CHECKED_LAGS, n - 1))
    correlations = np.array([(centred[lag:] * centred[:-lag]).sum(axis=0) for lag in lags])
    statistic = n * (n + 2) * (1 / (n - lags)) @ (correlations / ((centred**2).sum(axis=0) + 1e-200)) ** 2
    return float((chdtrc(max(len(lags) - order, 1), statistic) > 0.05).mean())


@dataclass(frozen=True)
class ModelChecks:
    """Whether an MVAR model is stable, leaves white residuals, and predicts unseen samples."""

    stable: bool
    spectral_radius: float
    whiteness: float
    percent_consistency: float
    samples_per_parameter: float
    held_out_error: float | None
    pattern_steadiness: dict[str, float]

    def problems(self) -> list[Problem]:
        problems = []
        if self.spectral_radius > _CLEARLY_UNSTABLE:
            problems.append(
                f"The model of the links is unstable (pole radius {self.spectral_radius:.2f}), so they mean nothing "
                "just now. If this lasts, raise connectivity.delta, lower the order, or check the high-pass."
            )
        if self.samples_per_parameter < _MIN_SAMPLES_PER_PARAMETER:
            problems.append(
                f"The model is starved ({self.samples_per_parameter:.1f} samples per parameter), so its links are "
                "mostly noise. Lengthen connectivity.window_s, set connectivity.components, or leave order and delta "
                "on 'auto'."
            )
        elif (self.held_out_error or 0) > 1.05:
            problems.append(
                "The model predicts unseen samples worse than no model does, so its links are mostly noise. Raise "
                "connectivity.delta or set it to 'auto', or lower the order."
            )
        return [Problem(text) for text in problems]


def check_model(
    fit: RidgeFit, signals: Array, held_out_error: float | None, steadiness: dict[str, float]
) -> ModelChecks:
    """Check a `fit` of `signals`, on the host."""
    coefs = to_host(fit.coefs)
    residuals = to_host(fit.residuals)
    radius = spectral_radius(coefs)
    return ModelChecks(
        stable=radius < 1,
        spectral_radius=radius,
        whiteness=whiteness(residuals, fit.order),
        percent_consistency=percent_consistency(coefs, residuals, to_host(signals)[fit.rows]),
        samples_per_parameter=len(fit.rows) / max(fit.degrees_of_freedom(), 1.0),
        held_out_error=held_out_error,
        pattern_steadiness=steadiness,
    )


def is_too_short_for_ica(n_samples: int, n_nodes: int) -> bool:
    """Whether the ICA of a window with this many samples fits noise."""
    return n_samples <= _MIN_SAMPLES_PER_SOURCE * n_nodes


def one_model_problems(n_samples: int, n_nodes: int, wandering: float) -> list[Problem]:
    """For sources that come from each window alone. `wandering` is the share of them that move between windows."""
    texts = []
    if is_too_short_for_ica(n_samples, n_nodes):
        texts.append(
            f"A window of {n_samples} samples is too short to separate {n_nodes} sources, so this recipe fits noise "
            "and its rows are invalid. Use the preset default, fewer channels, or a longer connectivity.window_s."
        )
    if wandering > _MAX_WANDERING:
        texts.append(
            f"The sources wander between electrodes: {wandering:.0%} of them move from one window to the next, so a "
            "link's label does not keep its meaning. Use the preset default, or freeze the unmixing."
        )
    return [Problem(text, taints_results=True) for text in texts]
