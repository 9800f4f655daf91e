"""How exact the sliding QR factor is: python -m tools.accuracy.rotations"""

import mne
import numpy as np
from scipy.signal import resample_poly

from rtbci.arrays import one_blas_thread
from rtbci.connectivity.fit.givens import GivensQr
from rtbci.connectivity.fit.lags import regressors
from rtbci.connectivity.fit.memory import Memory
from tools.accuracy.head import NINETEEN
from tools.accuracy.paper import SUBJECTS, columns, recorded
from tools.common import print_table


def least_squares_errors(samples, order, ridge_share, length=4000, hop=250):
    """Of the last `length` rows' coefficients, against lstsq: by sliding Givens QR, and by the normal equations."""
    rows, n = regressors(samples, np.arange(order, len(samples)), order, with_target=True), samples.shape[1]
    ridge = ridge_share * length * np.mean(samples**2)
    qr, stop = GivensQr(n, order, ridge), length
    qr.add(rows[:length])
    while stop + hop <= len(rows):
        qr.add(rows[stop : stop + hop])
        assert qr.remove(rows[stop - length : stop - length + hop])
        stop += hop
    x, y, eye = rows[stop - length : stop, :-n], rows[stop - length : stop, -n:], np.eye(order * n)
    exact = np.linalg.lstsq(np.vstack([x, np.sqrt(ridge) * eye]), np.vstack([y, np.zeros((order * n, n))]))[0]
    found = qr.factor().weights(order), np.linalg.solve(x.T @ x + ridge * eye, x.T @ y)
    return [np.linalg.norm(one - exact) / np.linalg.norm(exact) for one in found]


def hour_of_sliding(samples, sfreq, order, seed):
    """Through artifacts, flagged or not, and gaps: the factor's worst distance from a fresh QR, and its rebuilds."""
    rng, hop, n = np.random.default_rng(seed), sfreq // 4, samples.shape[1]
    memory, worst, rebuilds, was_whole = Memory(np.eye(n), 30 * sfreq, order, hop), 0.0, 0, False
    for count in range(4 * 3600):
        part, clean = samples.take(count * hop + np.arange(hop), axis=0, mode="wrap"), np.ones(hop, bool)
        if rng.random() < 0.02:
            part[5:25] += rng.choice([200, 2000]) * rng.standard_normal(n)
            clean[5:25] = rng.random() < 0.3
        memory.add(part, clean, follows_on=rng.random() > 0.01)
        memory.carry(order)
        rebuilds, was_whole = rebuilds + (was_whole and not memory.rotated_order), bool(memory.rotated_order)
        if count % 1200 == 1199 and was_whole:
            rows = memory.rows(memory.start, memory.stop, order)[0]
            fresh = np.linalg.qr(np.vstack([rows, np.sqrt(memory.ridge) * np.eye(rows.shape[1])]), mode="r")
            fresh *= np.sign(fresh.diagonal())[:, None]
            ours = np.triu(memory.factor(order).cholesky(order + 1).T)
            worst = max(worst, np.linalg.norm(ours - fresh) / np.linalg.norm(fresh))
    return worst, rebuilds


def rotations():
    def fast(subject):
        samples = resample_poly(columns(subject, NINETEEN)[: 20 * 160], 25, 4)
        return mne.filter.filter_data(samples.T, 1000, 1, 40, verbose="error").T

    def row(share):
        errors = np.median([least_squares_errors(fast(subject), 8, share) for subject in SUBJECTS], axis=0)
        return f"{share:.0e}", *(f"{error:.0e}" for error in errors)

    header = "ridge, as a share of a column's energy", "Givens QR", "normal equations"
    print_table("Relative error of the coefficients", header, map(row, (1e-6, 1e-10, 1e-14)))
    found = ((s, *hour_of_sliding(columns(s, recorded(s).ch_names), 160, 4, s)) for s in SUBJECTS[:3])
    rows = ((subject, f"{worst:.0e}", rebuilds) for subject, worst, rebuilds in found)
    print_table("An hour of 64 channels", ("subject", "largest distance from a fresh QR", "rebuilds"), rows)


if __name__ == "__main__":
    with one_blas_thread():
        rotations()
