"""A network of resonators with planted links, seen through overlapping electrodes."""

from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, kernel

MAX_LAG = 3  # samples; the order of the simulated model
_SENSOR_NOISE = 0.03  # SD, before the scaling to µV
_TO_MICROVOLTS = 10.0


@dataclass(frozen=True)
class Simulation:
    """Simulated EEG with its ground truth: the sources, their mixing, and the links before and after the switch."""

    samples: FloatArray  # (n_samples, n_channels), µV
    sfreq: float
    ch_names: list[str]
    mixing: FloatArray  # (n_channels, n_sources)
    sources: FloatArray  # (n_samples, n_sources)
    links_before: BoolArray  # [sink, source]
    links_after: BoolArray


def simulate_network(
    n_channels: int, seconds: float, *, switch_s: float | None = None, seed: int = 0, sfreq: float = 256.0
) -> Simulation:
    """Simulate an MVAR network with one source under each electrode.

    Half of the sources drive the others, through links that are drawn anew at `switch_s`.
    """
    rng = np.random.default_rng(seed)
    resonators = resonator_coefficients(n_channels, sfreq, rng)
    before = _with_links(resonators, rng)
    after = _with_links(resonators, rng)
    mixing = _disc_mixing(n_channels, rng)
    n_samples = round(seconds * sfreq)
    settle = round(sfreq)
    sources = rng.laplace(scale=np.sqrt(0.5), size=(settle + n_samples, n_channels))
    switch = len(sources) if switch_s is None else settle + round(switch_s * sfreq)
    drive(before, sources[:switch])
    drive(after, sources[switch - MAX_LAG :])
    sources = sources[settle:]
    samples = _TO_MICROVOLTS * (sources @ mixing.T + _SENSOR_NOISE * rng.standard_normal(sources.shape))
    links_before, links_after = (coefs.any(axis=0) & ~np.eye(n_channels, dtype=bool) for coefs in (before, after))
    if switch_s is None:
        links_after = links_before
    names = [f"E{i + 1}" for i in range(n_channels)]
    return Simulation(samples, sfreq, names, _TO_MICROVOLTS * mixing, sources, links_before, links_after)


def resonator_coefficients(n_sources: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    """Unconnected AR(2) rhythms at 6–30 Hz, as coefficients [lag, sink, source]."""
    angle = 2 * np.pi * rng.uniform(6, 30, n_sources) / sfreq
    radius = rng.uniform(0.75, 0.9, n_sources)
    return np.stack([np.diag(2 * radius * np.cos(angle)), np.diag(-(radius**2)), np.zeros((n_sources, n_sources))])


def _with_links(resonators: FloatArray, rng: np.random.Generator) -> FloatArray:
    coefs = resonators.copy()
    drivers, receivers = np.array_split(rng.permutation(coefs.shape[1]), 2)
    for sink in receivers:
        for source in rng.choice(drivers, min(2, len(drivers)), replace=False):
            coefs[rng.integers(MAX_LAG), sink, source] = rng.choice([-1, 1]) * rng.uniform(0.1, 0.2)
    return coefs


def disc_positions(count: int) -> FloatArray:
    """`count` points that cover the unit disc evenly, on a sunflower spiral; shape (count, 2)."""
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.sqrt((np.arange(count) + 0.5) / count)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _disc_mixing(n_channels: int, rng: np.random.Generator) -> FloatArray:
    electrodes = disc_positions(n_channels)
    spacing = np.sqrt(np.pi / n_channels)
    sources = electrodes + spacing * rng.uniform(-0.3, 0.3, electrodes.shape)
    distance = np.linalg.norm(electrodes[:, None] - sources, axis=2)
    gain = rng.uniform(0.6, 1.4, n_channels)
    width = rng.uniform(0.7, 1.3, n_channels)
    return gain / (1 + (distance / (width * spacing)) ** 2)


def drive(coefs: FloatArray, noise: FloatArray) -> FloatArray:
    """Turn `noise` (n_samples, n_sources) into the MVAR process `coefs`, in place. Its first rows are the past."""
    lags, sinks, sources = (np.ascontiguousarray(index) for index in np.nonzero(coefs))
    _recurse(lags + 1, sinks, sources, coefs[lags, sinks, sources], len(coefs), noise)
    return noise


@kernel
def _recurse(
    lags: np.ndarray, sinks: np.ndarray, sources: np.ndarray, weights: FloatArray, start: int, x: FloatArray
) -> None:
    for t in range(start, len(x)):
        for k in range(len(weights)):
            x[t, sinks[k]] += weights[k] * x[t - lags[k], sources[k]]


def link_auc(strengths: FloatArray, links: BoolArray) -> float:
    """The chance that a planted link is stronger than an absent one. Both arrays are [sink, source]."""
    from scipy.stats import mannwhitneyu

    planted = strengths[links]
    absent = strengths[~links & ~np.eye(len(links), dtype=bool)]
    return float(mannwhitneyu(planted, absent, method="asymptotic").statistic / (len(planted) * len(absent)))
