"""Ways to estimate alpha live, each at several delays. All learn from the first 20 s at most."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import rtbci
from rtbci.rhythms.truth import analytic
from rtbci.signal.filters import butterworth
from rtbci.tvar.kalman import Kalman
from tools.common import print_table
from tools.delay.common import ALPHA, PEOPLE, QUICK, lag_of, person, truth_of

SFREQ, DELAYS = 160, (0, 5, 10, 16, 24, 40)  # in samples
EARLIER_PRESET = Path(__file__).parents[2] / "tests/formats/presets-0.1/alpha.toml"


def oz(eeg):
    return butterworth(2, 1, np.inf, SFREQ).process(eeg.samples[:, [eeg.ch_names.index("Oz")]])[:, 0]


def past(x, length):
    return sliding_window_view(np.append(np.zeros(length - 1), x), length)


def wiener(eeg):
    for delay in DELAYS:
        own = {"enabled": True, "channels": ["Oz"], "bands": {"alpha": ALPHA}, "delay_s": delay / SFREQ}
        config = rtbci.load_config("default", {"rhythms": own, "input.channels": ["Oz"]}).only("rhythms")
        yield eeg.times, rtbci.analyze(eeg, config)["envelope"].values[:, 0]


def fitted_fir(eeg):
    rows, seen = past(oz(eeg), 80), np.arange(SFREQ, 19 * SFREQ)
    target, products = analytic(oz(eeg)[: 20 * SFREQ], ALPHA, SFREQ), rows[seen].T @ rows[seen]
    products += 1e-3 * products.trace() / 80 * np.eye(80)
    for delay in DELAYS:
        yield eeg.times, np.abs(rows @ np.linalg.solve(products, rows[seen].T @ target[seen - delay]))


def kalman_forecast(eeg, order=16, q=1e-8, ahead=80):
    """The zero-phase filter, on the past and half a second of forecast."""
    x = oz(eeg)
    coefs = Kalman(1, order, SFREQ, q).process(x[:, None], np.ones(len(x), bool))[0][::2, 0, :-1]
    course = np.pad(past(x, SFREQ)[::2], ((0, 0), (0, ahead)))
    for t in range(SFREQ, SFREQ + ahead):
        course[:, t] = np.clip((coefs[:, ::-1] * course[:, t - order : t]).sum(axis=1), -1e3, 1e3)
    response = analytic(np.eye(1, 2001, 1000)[0], ALPHA, SFREQ)
    for delay in DELAYS:
        yield eeg.times[::2], np.abs(course @ response[1000 + SFREQ - 1 - delay - np.arange(SFREQ + ahead)])


def endpoint_corrected(eeg):
    """Schreglmann and others' ecHT: a causal band-pass on the window's analytic spectrum. Wider is quicker."""
    freqs, spectra = np.fft.fftfreq(SFREQ, 1 / SFREQ), np.fft.fft(past(oz(eeg), SFREQ))
    for order, edges in ((1, (6, 14)), (1, ALPHA), (2, (7, 13)), (2, ALPHA), (3, ALPHA), (4, ALPHA)):
        gain = signal.freqz_sos(butterworth(order, *edges, SFREQ).sos, freqs, fs=SFREQ)[1]
        yield eeg.times, np.abs(np.fft.ifft(spectra * gain * (freqs > 0))[:, -1])


def rectifier(eeg):
    for order, smoothing_hz in ((1, 8), (1, 4), (2, 6), (2, 4), (2, 2), (4, 4)):
        rectified = np.abs(butterworth(order, *ALPHA, SFREQ).process(oz(eeg)[:, None]))
        yield eeg.times, butterworth(2, 0, smoothing_hz, SFREQ).process(rectified)[:, 0]


def tracked_power(eeg):
    truth = rtbci.analyze(eeg, rtbci.load_config(EARLIER_PRESET, QUICK))["feedback_truth"]
    yield truth.times, truth.values[:, -1]


METHODS = {
    "Wiener filter (rhythms)": wiener,
    "FIR fitted by ridge regression": fitted_fir,
    "Kalman-TVAR forecast": kalman_forecast,
    "endpoint-corrected Hilbert": endpoint_corrected,
    "band-pass and rectifier": rectifier,
    "smoothed tvar_power": tracked_power,
}


def compare():
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes, rows = figure.subplots(), []
    for (name, method), marker in zip(METHODS.items(), "osD^vX", strict=True):
        scores = [[lag_of(eeg, *one, np.abs(truth_of(eeg))) for one in method(eeg)] for eeg in map(person, PEOPLE)]
        lags, r, r_now = np.array(sorted(np.mean(scores, axis=0).tolist())).T
        axes.plot(lags, r, marker=marker, label=name, linewidth=2.5 if method is wiener else 1, markersize=5)
        at_100 = f"{np.interp(100, lags, r):.3f}" if lags[0] <= 100 else ""
        rows.append((name, f"{lags[0]:.0f}", f"{r[0]:.2f}", at_100, f"{r_now.max():.3f}"))
    axes.set(xlabel="delay from the brain: lag of the best match (ms)", ylabel="r with the true alpha envelope at Oz")
    axes.set(xlim=(0, None), ylim=(0.2, 1))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="center right")
    figure.savefig(Path(__file__).parents[2] / "docs/images/delay.png", dpi=110)
    print_table("Methods", ("method", "least delay, ms", "r there", "r at 100 ms", "best r at lag 0"), rows)
