"""Time-reversed Granger causality between every two signals.

Haufe, Nikulin, Müller and Nolte, "A critical assessment of connectivity measures for EEG data". Reversing time turns
a true lead into a lag, and changes nothing about a mixture. So what the two directions of time share is taken out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtbci.connectivity.devices import Array, Device, device_of, diagonals
from rtbci.connectivity.kernels.granger import n_slots, trgc_by_pair
from rtbci.signal.bands import Bands

_ABOVE_BAND_HZ = 6.0
_REACH_S = 1 / 12  # how far back a model looks
_MIN_ORDER = 3
_MAX_ORDER = 12
_PADDING_S = 0.25  # of zeros, so that no lag wraps round the window
_RIDGE = 1e-6  # keeps a pair of identical signals solvable
_N_FREQUENCIES = 12  # in each band


def rate_and_order(high_hz: float, sfreq: float, window_s: float) -> tuple[float, int]:
    """A band's model sees little more than that band's top, so that a few lags reach back far enough."""
    rate = min(2 * (high_hz + _ABOVE_BAND_HZ), sfreq)
    order = int(np.clip(round(rate * _REACH_S), _MIN_ORDER, _MAX_ORDER))
    return rate, max(1, min(order, int(rate * window_s / 8)))


def band_trgc(tapered: Array, bands: Bands) -> Array:
    """[band, sink, source] for `tapered` (n_samples, n), positive where the source leads."""
    device = device_of(tapered)
    xp = device.xp
    n_samples, size = tapered.shape
    plan = _plan(device, bands, n_samples)
    max_order = plan.waves.shape[2]
    spectrum = xp.fft.rfft(tapered, n=plan.n_padded, axis=0)
    covariances = xp.empty((len(plan.models), max_order + 1, size, size))
    for model, (n_bins, order) in enumerate(plan.models):
        covariances[model, : order + 1] = _covariances(spectrum[: n_bins + 1], order)
    diagonals(covariances[:, 0])[...] += _RIDGE
    work = xp.empty((n_slots(max_order), 4, device.n_threads(size, size)))
    trgc = xp.zeros((len(bands.names), size, size))
    device.launch(trgc_by_pair, size, size, covariances, plan.orders, plan.model_of_band, plan.waves, work, trgc)
    return trgc


def _covariances(spectrum: Array, order: int) -> Array:
    """[lag, i, j] = E x_i(t) x_j(t − lag), of the slower signals whose whole `spectrum` this is, at unit power."""
    device = device_of(spectrum)
    slow = device.xp.fft.irfft(spectrum, axis=0)
    slow = slow / (device.xp.sqrt((slow * slow).sum(axis=0)) + 1e-100)
    return slow.T @ slow.take(_circular_lags(device, len(slow), order), axis=0)


@lru_cache(maxsize=256)
def _circular_lags(device: Device, length: int, order: int) -> Array:
    return device.upload((np.arange(length) - np.arange(order + 1)[:, None]) % length)


@dataclass(frozen=True)
class _Plan:
    """The models that the bands need. Bands with the same top share one."""

    n_padded: int
    models: list[tuple[int, int]]  # the Fourier bins that each keeps, and its order
    orders: Array
    model_of_band: Array
    waves: Array  # [band, frequency, lag, cosine or sine]


@lru_cache(maxsize=32)
def _plan(device: Device, bands: Bands, n_samples: int) -> _Plan:
    sfreq = bands.sfreq
    n_padded = 2 * round((n_samples + _PADDING_S * sfreq) / 2)
    needed = []
    radians_per_lag = []
    for low, high in bands.edges_hz.values():
        rate, order = rate_and_order(high, sfreq, n_samples / sfreq)
        n_bins = max(round(n_padded * rate / sfreq / 2), order)
        hertz = np.linspace(low, min(high, sfreq / 2), 2 * _N_FREQUENCIES + 1)[1::2]
        needed.append((n_bins, order))
        radians_per_lag.append(np.pi * hertz * n_padded / (n_bins * sfreq))
    models = sorted(set(needed))
    orders = np.array([order for _, order in models], np.int32)
    phases = np.multiply.outer(radians_per_lag, np.arange(1, orders.max() + 1))
    return _Plan(
        n_padded,
        models,
        device.upload(orders),
        device.upload(np.array([models.index(model) for model in needed])),
        device.upload(np.stack([np.cos(phases), np.sin(phases)], axis=-1)),
    )
