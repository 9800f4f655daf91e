import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.simulate.rhythms import autoregress
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.legendre import fit_legendre
from rtbci.tvar.polynomials import LocalPolynomials, half_widths
from rtbci.tvar.tracker import track
from tests.contract import check_contract

ORDER = 2


def simulate(a1, a2, n_runs, seed=2000):
    truth = np.column_stack(np.broadcast_arrays(a1, a2))
    return truth[:, None], autoregress(truth, np.random.default_rng(seed).standard_normal((len(truth), n_runs)))


def plain_local_polynomials(y, learns, widths, degree):
    """The paper's matrices, built in full for each sample. Rows come as late as they do live."""
    n, reaches = len(y), np.ceil(widths).astype(int) - 1
    phi = np.column_stack([np.append(np.zeros(k), y[:-k]) for k in range(1, ORDER + 1)])
    usable = learns & (np.arange(n) >= ORDER)

    def fit(t, width, n_terms, spare_terms=0):
        offsets = np.arange(n) - t
        weights = np.maximum(1 - (offsets / width) ** 2, 0) * usable
        if np.count_nonzero(weights) <= (n_terms + spare_terms) * ORDER:
            return None
        design = np.hstack([phi * offsets[:, None] ** m for m in range(n_terms)])
        solver = np.linalg.solve(design.T * weights @ design, design.T * weights)
        residual = weights @ (y - design @ solver @ y) ** 2 / max(weights @ (1 - np.sum(design * solver.T, 1)), 0.1)
        return solver, residual

    lag, second = reaches[-1], min(1, len(widths) - 1)
    residuals = {t: found[1] for t in range(-lag, n) if (found := fit(t, widths[second], degree + 1))}
    rows, held, chosen = [[0, 0, ORDER, 0]] * lag, np.array([0.0, 0.0, ORDER]), set()
    for t in range(n - lag):
        leverage, candidates, low, high = 0.0, [], -np.inf, np.inf
        for width in widths if learns[t] else []:
            if found := fit(t, width, degree + 1, spare_terms=1):
                noise = np.median([v for s, v in residuals.items() if t - lag <= s <= t + lag - reaches[second]])
                solver = found[0][:ORDER]
                variance = noise * np.sum(solver**2, axis=1)
                low = np.maximum(low, solver @ y - 2.5 * np.sqrt(variance))
                high = np.minimum(high, solver @ y + 2.5 * np.sqrt(variance))
                if (low > high).any():
                    break
                candidates.append((width, solver, variance.sum()))
        if candidates:
            next_term = (fit(t, candidates[-1][0], degree + 2)[0] @ y)[-ORDER:]
            tau = (np.arange(n) - t) ** (degree + 1) * (phi @ next_term)
            width, solver, variance = min(candidates, key=lambda c: np.sum((c[1] @ tau) ** 2) + c[2])
            held, leverage = np.append(solver @ y, variance), phi[t] @ solver[:, t]
            chosen.add(width)
        rows.append([*held, (y[t] - phi[t] @ held[:ORDER]) / (1 - min(leverage, 0.9))])
    return np.array(rows), chosen


@pytest.mark.parametrize(("degree", "widths"), [(0, [4, 7.5, 13, 24]), (1, [8, 12, 17, 24]), (2, [20])])
def test_equals_the_matrix_formulas(degree, widths):
    _, samples = simulate(np.where(np.arange(160) < 70, 1.6, -0.5), -0.9, 1)
    learns = np.arange(160) // 5 != 22
    reference, chosen = plain_local_polynomials(samples[:, 0], learns, np.array(widths), degree)
    assert len(chosen) >= min(3, len(widths))

    def start():
        tracker = LocalPolynomials(1, ORDER, widths, degree)
        return lambda rows: np.dstack(tracker.process(rows[:, :1], rows[:, 1] > 0))[:, 0]

    check_contract(start, np.column_stack([samples, learns]), reference, rtol=1e-5, atol=1e-5)


def test_the_variable_bandwidth_beats_all_others_at_a_jump():
    truth, samples = simulate(np.where(np.arange(250) < 125, -1.9, -1.0), -1.0, 30)
    widths = half_widths(ORDER, 0, 64)
    rivals = [LocalPolynomials(30, ORDER, [width]) for width in widths]
    rivals += [Kalman(30, ORDER, 1.0, q, 1.0) for q in (1.0, 1e-2, 1e-4)]

    def msd(coefs):
        return np.mean(10 * np.log10(np.sum((coefs[..., :ORDER] - truth) ** 2, axis=2).mean(axis=0)))

    others = [msd(track(rival, samples)[0]) for rival in rivals] + [msd(fit_legendre(samples, ORDER))]
    assert msd(track(LocalPolynomials(30, ORDER, widths), samples)[0]) < min(others) - 2


def test_legendre_recovers_a_polynomial_course():
    truth, samples = simulate(0.8 * np.linspace(-1, 1, 4000) ** 3, -0.8, 2)
    assert np.sqrt(np.mean((fit_legendre(samples, ORDER, 4) - truth) ** 2)) < 0.04


def test_too_few_samples_are_refused():
    with pytest.raises(RtbciError, match="lpm_half_width_s"):
        half_widths(12, 2, 16)
    with pytest.raises(RtbciError, match="more samples"):
        fit_legendre(np.ones((10, 1)), 2, 5)
