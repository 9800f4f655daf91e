"""Kalman, RLS, LMS and the multivariate tracker against their equations, written out plainly."""

import numpy as np
import pytest

from rtbci.simulate.rhythms import rhythm
from rtbci.tvar.kalman import Kalman, Rls
from rtbci.tvar.lms import Lms
from rtbci.tvar.multivariate import MultivariateKalman
from tests.contract import check_contract

ORDER, SFREQ = 4, 64.0
SAMPLES = rhythm(np.full(400, 10.0), SFREQ, 3, np.random.default_rng(1))
LEARNS = ~np.isin(np.arange(400) // 10, [12, 30])
A0 = np.array([[0.5, -0.2, 0.1, 0.0], [0.0, 0.0, 0.0, 0.0], [1.0, -0.5, 0.0, 0.1]])


def past(y, t):
    return np.array([y[t - k] if t >= k else 0 * y[0] for k in range(1, ORDER + 1)])


def running_power(y, memory):
    power, count, powers = 0.0, 0, []
    for value, learns in zip(y, LEARNS, strict=True):
        if learns:
            count += 1
            power = power + (value**2 - power) / min(count, memory)
        powers.append(power)
    return np.array(powers)


def plain_recursion(y, q, r, p0, a, growth=0.0):
    covariance, rows, errors = p0 * np.eye(ORDER), [], np.zeros(len(y))
    for t in range(len(y)):
        phi = past(y, t)
        errors[t] = y[t] - phi @ a
        if LEARNS[t]:
            noise = r or running_power(errors, 4 * SFREQ)[t]
            gain = covariance @ phi / (noise + phi @ covariance @ phi)
            covariance = (1 + growth) * covariance + q * np.eye(ORDER) - np.outer(gain, phi @ covariance)
            a = a + gain * errors[t]
        rows.append([*a, np.trace(covariance), errors[t]])
    return rows


def check(make, reference):
    def start():
        tracker = make()

        def process(rows):
            first, second = tracker.process(rows[:, :-1], rows[:, -1] > 0)
            return (
                np.dstack([first, second]) if first.ndim == 3 else np.hstack([*first.swapaxes(0, 1), second[:, None]])
            )

        return process

    check_contract(start, np.column_stack([SAMPLES, LEARNS]), reference, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("q", "r", "p0"), [(1e-4, 30.0, 1.0), (0.0, 1.0, 1000.0), (0.5, 1e-3, 1e-6), (1e-3, 1e9, 1e-3)]
)
def test_kalman_with_numbers_is_the_plain_equations_from_zero(q, r, p0):
    reference = np.stack([plain_recursion(y, q, r, p0, np.zeros(ORDER)) for y in SAMPLES.T], axis=1)
    check(lambda: Kalman(3, ORDER, SFREQ, q, r, p0), reference)


def test_kalman_takes_values_per_channel_and_follows_the_noise_where_r_is_not_given():
    q, r = np.array([1e-5, 1e-4, 1e-3]), np.array([10.0, np.nan, 50.0])
    reference = [plain_recursion(SAMPLES[:, c], q[c], np.nan_to_num(r[c]), 0.1, A0[c]) for c in range(3)]
    check(lambda: Kalman(3, ORDER, SFREQ, q, r, 0.1, A0), np.stack(reference, axis=1))


def test_rls_is_the_published_recursion():
    reference = [plain_recursion(SAMPLES[:, c], 0.0, 1.0, 0.1, A0[c], growth=0.0056) for c in range(3)]
    check(lambda: Rls(3, ORDER, SFREQ, 0.0056, r=1.0, p0=0.1, a0=A0), np.stack(reference, axis=1))


@pytest.mark.parametrize("rate", [0.01, 1.0])
def test_lms_is_the_normalised_gradient_step(rate):
    reference = np.empty((*SAMPLES.shape, ORDER + 2))
    for y, a, rows in zip(SAMPLES.T, A0, reference.swapaxes(0, 1), strict=True):
        power = running_power(y, 2 * SFREQ)
        for t in range(len(y)):
            phi = past(y, t)
            rows[t, -1] = y[t] - phi @ a
            rows[t, :ORDER] = a = a + LEARNS[t] * rate * rows[t, -1] * phi / max(power[t], rate * phi @ phi)
        rows[:, ORDER] = ORDER * rate / 2 * running_power(rows[:, -1], 2 * SFREQ) / power
    check(lambda: Lms(3, ORDER, SFREQ, rate, A0), reference)


def test_the_multivariate_tracker_is_a_kalman_filter_of_all_coefficients_at_once():
    scaled, size = SAMPLES / np.sqrt(running_power(SAMPLES, 10 * SFREQ)), 3 * 3 * ORDER
    state, covariance, noise, reference = np.zeros(size), 0.1 * np.eye(size), np.ones(3), []
    for t in range(len(scaled)):
        if LEARNS[t]:
            observation = np.kron(np.eye(3), past(scaled, t).ravel())
            error = scaled[t] - observation @ state
            noise = noise + (error**2 - noise) / (4 * SFREQ)
            spread = covariance @ observation.T
            gain = spread @ np.linalg.inv(noise.mean() * np.eye(3) + observation @ spread)
            state = state + gain @ error
            covariance = covariance + 1e-4 * np.eye(size) - gain @ spread.T
        reference.append(np.vstack([*state.reshape(3, ORDER, 3).swapaxes(0, 1), noise]))
    check(lambda: MultivariateKalman(3, ORDER, SFREQ, 1e-4), np.array(reference))
