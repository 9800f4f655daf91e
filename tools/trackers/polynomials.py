"""The two simulations of Zhang, Chan and Hung, 100 runs each."""

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from rtbci.arrays import FloatArray
from rtbci.simulate.rhythms import autoregress
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.legendre import fit_legendre
from rtbci.tvar.polynomials import LocalPolynomials, half_widths
from rtbci.tvar.tracker import Tracker, track
from tools.trackers.common import SEED, Table

N_SAMPLES, N_RUNS, SFREQ = 250, 100, 250.0
WIDEST = 64  # samples, as in the default settings
FREQS = np.arange(2, 125, 0.25)

VARIABLE = "local polynomials, variable bandwidth"
PAPER = {  # MSD in dB: jump, chirp
    VARIABLE: (-20.2, 9.5),
    "fixed, narrowest": (-17.9, 16.4),
    "fixed, widest": (-16.8, 10.8),
    "Kalman, Q/R = 1": (-16.9, 19.3),
    "Kalman, Q/R = 0.01": (-16.5, 25.2),
    "Legendre basis, 5 functions": (-15.5, 11.2),
    "STFT, Hann 20": (None, 11.7),
    "STFT, Hann 100": (None, 13.7),
    "Morlet, 7 cycles": (None, 10.2),
}


def estimate_coefs(samples: FloatArray, order: int, noise: float) -> dict[str, FloatArray]:
    """Each method's coefficients, shape (n_samples, n_runs, order)."""
    widths = half_widths(order, 0, WIDEST)
    trackers: dict[str, Tracker] = {VARIABLE: LocalPolynomials(N_RUNS, order, widths)}
    trackers["the same, degree 1"] = LocalPolynomials(N_RUNS, order, half_widths(order, 1, WIDEST), degree=1)
    for name, width in zip(["narrowest", "second", "third", "widest"], widths, strict=True):
        trackers[f"fixed, {name}"] = LocalPolynomials(N_RUNS, order, [width])
    for ratio in 1, 0.01:
        trackers[f"Kalman, Q/R = {ratio}"] = Kalman(N_RUNS, order, SFREQ, q=ratio * noise, r=noise)
    coefs = {name: track(tracker, samples)[0][:, :, :order] for name, tracker in trackers.items()}
    return coefs | {"Legendre basis, 5 functions": fit_legendre(samples, order, 5)}


def msd(squared_errors: FloatArray) -> str:
    """The mean over the runs of each run's mean squared deviation in dB, with its standard error."""
    decibels = 10 * np.log10(squared_errors.mean(axis=0))
    return f"{decibels.mean():.1f} ± {decibels.std() / np.sqrt(N_RUNS):.1f}"


def published(name: str, test: int) -> str:
    return str(PAPER[name][test]) if name in PAPER else ""


def jump() -> Table:
    truth = np.column_stack([np.where(np.arange(N_SAMPLES) < 125, -1.9, -1.0), np.full(N_SAMPLES, -1.0)])
    samples = autoregress(truth, 0.1 * np.random.default_rng(SEED).standard_normal((N_SAMPLES, N_RUNS)))
    yield ["method", "MSD, dB", "runs pooled before the logarithm", "paper"]
    for name, coefs in estimate_coefs(samples, 2, noise=0.01).items():
        squared = np.sum((coefs - truth[:, None]) ** 2, axis=2)
        yield [name, msd(squared), f"{10 * np.log10(squared.mean()):.1f}", published(name, 0)]


def peak_frequencies(samples: FloatArray) -> dict[str, FloatArray]:
    """Where each method's spectrum is highest, shape (n_samples, n_runs)."""
    phasors = np.exp(-2j * np.pi * np.outer(np.arange(1, 5), FREQS) / SFREQ)
    peaks = {
        name: np.array([FREQS[np.abs(1 - row @ phasors).argmin(axis=1)] for row in coefs])
        for name, coefs in estimate_coefs(samples, 4, noise=0.05).items()
    }
    for size in 20, 100:
        stft = ShortTimeFFT(hann(size, sym=False), 1, SFREQ, mfft=1000)
        power = (stft.spectrogram(run, p0=0, p1=N_SAMPLES) for run in samples.T)
        peaks[f"STFT, Hann {size}"] = np.column_stack([stft.f[run.argmax(axis=0)] for run in power])
    # Dividing by the wavelets' lengths gives each a gain of 1, so that the peak is not drawn to the long ones.
    freqs, padded = FREQS[FREQS >= 10], np.pad(samples.T, ((0, 0), (50, 50)))
    power = (tfr_array_morlet(run[None, None], SFREQ, freqs, 7, output="power", verbose=False)[0, 0] for run in padded)
    peaks["Morlet, 7 cycles"] = np.column_stack([freqs[(run.T * freqs)[50:-50].argmax(axis=1)] for run in power])
    return peaks


def chirp() -> Table:
    rng, t = np.random.default_rng(SEED), np.arange(N_SAMPLES)[:, None] / SFREQ
    laws = {  # frequency in Hz, and its integral in cycles
        "20 + 80t Hz": (20 + 80 * t, 20 * t + 40 * t**2),
        "60 − 40 cos 4πt Hz": (60 - 40 * np.cos(4 * np.pi * t), 60 * t - 10 / np.pi * np.sin(4 * np.pi * t)),
    }
    columns = []
    for freqs, cycles in laws.values():
        tone = np.sin(2 * np.pi * (cycles + rng.random(N_RUNS)))
        peaks = peak_frequencies(tone + np.sqrt(0.05) * rng.standard_normal(tone.shape))  # 10 dB below the tone
        columns.append({name: msd((found - freqs) ** 2) for name, found in peaks.items()})
    yield ["MSD of the frequency, dB re 1 Hz²", *laws, "paper"]
    for name in columns[0]:
        yield [name, *(column[name] for column in columns), published(name, 1)]
