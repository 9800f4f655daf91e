"""Local polynomial modelling of time-varying AR coefficients, with a bandwidth chosen at each sample."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray, check_size, kernel
from rtbci.errors import RtbciError
from rtbci.tvar.local_fit import kernel_weights, lag_products, moments, normal_matrix, solve, weighted_sum
from rtbci.tvar.tracker import LARGEST_VARIANCE

_N_BANDWIDTHS = 4  # that are tried at each sample
_CONFIDENCE = 2.5  # the half-length of a confidence interval, in standard deviations
_ROWS_AT_ONCE = 1024  # a longer chunk is processed in parts of this many samples


def half_widths(order: int, degree: int, widest: float) -> list[float]:
    """Half-widths in samples, in geometric steps up to `widest` from one with about four samples for each unknown."""
    narrowest = (degree + 2) * order / 2 + 1  # the pilot fit, one degree higher, must be overdetermined
    if widest < 2 * narrowest:
        raise RtbciError(
            f"Local polynomials of order {order} and degree {degree} need a half-width of {2 * narrowest:g} samples, "
            f"and have {widest:g}. Raise tvar.lpm_half_width_s, or lower tvar.order or tvar.lpm_degree."
        )
    return list(np.geomspace(min(2 * (degree + 1) * order, widest / 2), widest, _N_BANDWIDTHS))


class LocalPolynomials:
    """A `Tracker` that fits polynomials in time under a centred kernel, after Zhang, Chan and Hung.

    Of the rising `half_widths`, in samples, each sample takes the one with the least estimated bias² + variance.
    Its error is that of the fit without that sample.
    """

    def __init__(self, n_channels: int, order: int, half_widths: Sequence[float], degree: int = 0) -> None:
        self._half_widths = np.array(half_widths, float)
        self._reaches = np.ceil(self._half_widths - 1e-9).astype(np.intp) - 1
        self.lag = int(self._reaches[-1])
        n_kept = 2 * self.lag + order
        n_values = (n_kept + _ROWS_AT_ONCE) * ((order + 1) ** 2 + 4 * n_channels)
        check_size(n_values, "Local polynomials", "Lower tvar.lpm_half_width_s or tvar.resample_hz.")
        self._weights = np.array([kernel_weights(width, self.lag, 2 * degree + 3) for width in half_widths])
        self._degree = degree
        self._series = np.zeros((n_channels, n_kept))
        self._noises = np.zeros((n_channels, n_kept))
        self._learns = np.zeros(n_kept, bool)
        self._first_with_past = n_kept + order
        self._held = np.tile(np.append(np.zeros(order), order), (n_channels, 1)).astype(float)

    def process(self, samples: FloatArray, learns: BoolArray) -> tuple[FloatArray, FloatArray]:
        """See `Tracker.process`."""
        estimates = np.empty((len(samples), *self._held.shape))
        errors = np.empty(samples.shape)
        for start in range(0, len(samples), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            self._advance(samples[part], learns[part], estimates[part], errors[part])
        return estimates, errors

    def _advance(self, samples: FloatArray, learns: BoolArray, estimates: FloatArray, errors: FloatArray) -> None:
        n = len(samples)
        learns = np.append(self._learns, learns)
        usable = (learns & (np.arange(len(learns)) >= self._first_with_past)).astype(float)
        series = np.ascontiguousarray(np.hstack([self._series, samples.T]))
        noises = np.hstack([self._noises, np.zeros((len(series), n))])
        kernels = self._weights, self._half_widths, self._reaches
        _track(series, learns, usable, noises, *kernels, self._degree, self._held, estimates, errors)
        self._series = series[:, n:]
        self._learns = learns[n:]
        self._noises = noises[:, n:]
        self._first_with_past = max(0, self._first_with_past - n)


@kernel
def _track(
    series: FloatArray,
    learns: BoolArray,
    usable: FloatArray,
    noises: FloatArray,
    weights: FloatArray,
    half_widths: FloatArray,
    reaches: IntArray,
    degree: int,
    held: FloatArray,
    estimates: FloatArray,
    errors: FloatArray,
) -> None:
    # Channels are outermost, so that one channel's lag products stay in the cache. Sums over time vectorise.
    order = held.shape[1] - 1
    lag = reaches[-1]
    second = min(1, len(reaches) - 1)
    for c in range(len(series)):
        products = lag_products(series[c], usable, order)
        for t in range(len(errors)):
            centre = t + order + lag
            # σ² is the median over the widest window of a narrow fit's residual variance, which a jump hardly moves.
            ahead = centre + lag - reaches[second]
            noises[c, ahead] = _residual_variance(products, usable, ahead, weights[second], reaches[second], degree)
            recent = noises[c, centre - lag : ahead + 1]
            recent = recent[recent > 0]
            leverage = 0.0
            past = series[c, centre - order : centre][::-1].copy()
            if learns[centre] and len(recent):
                kernels = (weights, half_widths, reaches)
                noise = float(np.median(recent))
                leverage = _choose(products, usable, centre, *kernels, degree, noise, past, held[c])
            for i in range(order + 1):
                estimates[t, c, i] = held[c, i]
            leverage = min(max(usable[centre] * leverage, 0.0), 0.9)
            errors[t, c] = (series[c, centre] - weighted_sum(held[c], past)) / (1 - leverage)


@kernel
def _window_moments(products: FloatArray, centre: int, weights: FloatArray, reach: int) -> FloatArray:
    middle = weights.shape[1] // 2
    return moments(products, centre - middle, weights, middle - reach, middle + reach + 1)


@kernel
def _can_fit(usable: FloatArray, centre: int, reach: int, sums: FloatArray, n_terms: int) -> bool:
    """Whether the window holds a signal, and more usable samples than unknowns."""
    n_unknowns = n_terms * (sums.shape[1] - 1)
    return usable[centre - reach : centre + reach + 1].sum() > n_unknowns and sums[0, 1, 1] > 1e-100


@kernel
def _residual_variance(
    products: FloatArray, usable: FloatArray, centre: int, weights: FloatArray, reach: int, degree: int
) -> float:
    """Σ w·e² / tr(W − WX(XᵀWX)⁻¹XᵀW), or 0 if there is no fit."""
    sums = _window_moments(products, centre, weights[0, : 2 * degree + 1], reach)
    if not _can_fit(usable, centre, reach, sums, degree + 1):
        return 0.0
    fit = normal_matrix(sums, degree + 1)
    solve(fit)
    squared = normal_matrix(_window_moments(products, centre, weights[1, : 2 * degree + 1], reach), degree + 1)
    middle = weights.shape[2] // 2
    size = len(fit) - 1
    freedom = weighted_sum(usable[centre - reach :], weights[0, 0, middle - reach : middle + reach + 1])
    for i in range(size):
        freedom -= weighted_sum(fit[i], squared[i, :size])
    return max(fit[size, size], 1e-15 * sums[0, 1, 1]) / max(freedom, 0.1)


@kernel
def _choose(
    products: FloatArray,
    usable: FloatArray,
    centre: int,
    weights: FloatArray,
    half_widths: FloatArray,
    reaches: IntArray,
    degree: int,
    noise: float,
    past: FloatArray,
    estimate: FloatArray,
) -> float:
    """Write the best bandwidth's coefficients and variance into `estimate`, and return the centre's leverage."""
    order = len(past)
    n_terms = degree + 1
    size = n_terms * order
    fits = np.empty((len(reaches), size + 1, size + 1))
    variances = np.full(len(reaches), np.inf)
    all_sums = np.empty((len(reaches), 2 * degree + 2, order + 1, order + 1))
    low = np.full(order, -np.inf)
    high = np.full(order, np.inf)

    # The pilot is the widest bandwidth whose confidence intervals, for every coefficient, meet all narrower ones.
    pilot = -1
    for b in range(len(reaches)):
        sums = _window_moments(products, centre, weights[b, 0, : 2 * degree + 2], reaches[b])
        if not _can_fit(usable, centre, reaches[b], sums, n_terms + 1):
            continue
        fit = normal_matrix(sums, n_terms)
        solve(fit)
        squared = normal_matrix(_window_moments(products, centre, weights[b, 1, : 2 * degree + 1], reaches[b]), n_terms)
        total = 0.0
        intervals_meet = True
        for i in range(order):
            variance = 0.0  # of (XᵀWX)⁻¹ XᵀW²X (XᵀWX)⁻¹ σ²
            for j in range(size):
                variance += fit[i, j] * weighted_sum(fit[i], squared[j, :size])
            variance = abs(variance) * noise
            total += variance
            margin = _CONFIDENCE * np.sqrt(variance)
            low[i] = max(low[i], fit[i, size] - margin)
            high[i] = min(high[i], fit[i, size] + margin)
            intervals_meet &= low[i] <= high[i]
        if pilot >= 0 and not intervals_meet:
            break
        pilot = b
        variances[b] = total
        _copy(fit, fits[b])
        _copy(sums, all_sums[b])
    if pilot < 0:
        return 0.0

    # Bias = (XᵀWX)⁻¹XᵀWτ, where τ is the next term of the polynomial, fitted at the pilot. Beyond the pilot the
    # intervals have shown a change that no such term describes, so wider bandwidths are not candidates.
    higher = normal_matrix(_window_moments(products, centre, weights[pilot, 0], reaches[pilot]), n_terms + 1)
    solve(higher)
    next_term = higher[size : size + order, -1].copy()
    best = pilot
    min_risk = np.inf
    pull = np.empty(size)
    for b in range(pilot + 1):
        if variances[b] == np.inf:
            continue
        scale = (half_widths[b] / half_widths[pilot]) ** n_terms
        for j in range(size):
            pull[j] = scale * weighted_sum(all_sums[b, n_terms + j // order, 1 + j % order, 1:], next_term)
        risk = variances[b]
        for i in range(order):
            risk += weighted_sum(fits[b, i], pull) ** 2
        if risk < min_risk:
            best = b
            min_risk = risk

    if np.abs(fits[best, :order, size]).max() > 2.0**order:
        return 0.0  # no stable model is that large: the window holds the edge of a silence or of a pure sine

    leverage = 0.0
    for i in range(order):
        estimate[i] = fits[best, i, size]
        leverage += past[i] * weighted_sum(fits[best, i], past)
    estimate[order] = min(variances[best], order * LARGEST_VARIANCE)
    return leverage


@kernel
def _copy(source: FloatArray, target: FloatArray) -> None:
    """Copy `source` into `target`. Numba's own slice assignment takes seconds to compile."""
    flat_source = source.ravel()
    flat_target = target.ravel()
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]
