"""Troubles of a real size, to add to real EEG. Each function returns a changed copy of a recording."""

from dataclasses import replace

import numpy as np
from scipy import signal

from rtbci.signal.channels.labels import is_electrode
from rtbci.simulate import artifacts
from rtbci.simulate.head import Head

BEAT_S = 0.75
_SPELLER_CAP = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8", "C3", "C4"]


def plus(recording, added):
    return replace(recording, samples=recording.samples + added)


def directions(recording):
    """Where each electrode lies. Those of a file with no names are dealt to the usual places of a speller."""
    names = recording.ch_names
    if not all(map(is_electrode, names)):
        names = _SPELLER_CAP[: len(names)]
    head = Head(names)
    return np.array([head.towards(name) for name in names])


def with_rhythm(recording, seed, hz, width_hz):
    """20 µV at the back of the head, which waxes and wanes, with a second harmonic of about a fifth of its size."""
    rng, places = np.random.default_rng(seed), directions(recording)
    hertz = hz + width_hz * np.linspace(-4, 4, 81)
    density = np.exp(-0.5 * ((hertz - hz) / width_hz) ** 2)
    wave = artifacts.coloured(len(recording.times), 1, recording.sfreq, hertz, density, rng)[:, 0]
    centre = places[recording.ch_names.index("Oz")] + 0.25 * rng.standard_normal(3)
    pattern = np.exp(-((np.linalg.norm(places - centre, axis=1) / 0.7) ** 2))
    return plus(recording, np.outer(20 * (wave + 0.15 * (wave**2 - 1)), pattern / pattern.max()))


def with_hum(recording, seed, hz, uv=1.0, from_s=0.0, drift_hz=0.0):
    """A sine on every electrode, at 0.5 to 1.5 times `uv`. Its frequency swings by `drift_hz` every 50 s."""
    times = recording.times
    phases = 2 * np.pi * hz * times + 50 * drift_hz * np.sin(2 * np.pi * times / 50)
    pattern = np.random.default_rng(seed).uniform(0.5, 1.5, len(recording.ch_names))
    return plus(recording, np.outer(uv * np.sin(phases) * (times >= from_s), pattern))


def looping(recording, seed, period_s):
    """An amplifier that sends the same stretch again and again."""
    length = round(period_s * recording.sfreq)
    start = np.random.default_rng(seed).integers(len(recording.times) - length)
    return replace(recording, samples=np.resize(recording.samples[start : start + length], recording.samples.shape))


def without_attention(recording, seed):
    """The EEG reversed in time and shifted, less the amplifier's first seconds, so that no flash has a response."""
    backwards = np.roll(recording.samples[:1499:-1], 3000 * seed, axis=0)
    return replace(recording, samples=np.resize(backwards, recording.samples.shape))


def noisy_electrode(recording, seed, uv=30.0):
    """1/f noise on Oz, or on the seventh electrode if they have no names."""
    hertz = np.arange(0.5, recording.sfreq / 2, 0.1)
    rng, added = np.random.default_rng(seed), np.zeros_like(recording.samples)
    column = recording.ch_names.index("Oz") if "Oz" in recording.ch_names else 6
    added[:, [column]] = uv * artifacts.coloured(len(added), 1, recording.sfreq, hertz, 1 / hertz, rng)
    return plus(recording, added)


def chewing(recording, seed):
    """Bites at about 1.3 a second, for 12 s in 20: 50 µV of muscle, and 30 µV of slow waves from the jaw's movement."""
    rng, times, places = np.random.default_rng(seed), recording.times, directions(recording)
    pace = 1.3 + 0.15 * artifacts.coloured(len(times), 1, recording.sfreq, np.array([0, 0.3]), np.ones(2), rng)[:, 0]
    bites = np.maximum(np.sin(2 * np.pi * np.cumsum(pace) / recording.sfreq), 0) ** 2 * (times % 20 < 12)
    band = signal.butter(2, 15, "highpass", fs=recording.sfreq, output="sos")
    muscle = signal.sosfilt(band, rng.standard_normal((len(times), 6)), axis=0) * bites[:, None]
    added = 25 * artifacts.spread(muscle, places, rng) + 10 * artifacts.spread(bites[:, None], places, rng)
    return plus(recording, added)


def in_fixed_order(recording, seed):
    """Six words flash in turn, for 20 s a question, and a heartbeat of 15 µV keeps step with their round."""
    rng, markers = np.random.default_rng(seed), []
    words = ["yes", "table", "river", "no", "seven", "window"]
    for start in np.arange(3, recording.times[-1] - 22, 23.1):
        markers.append((start - 0.05, "select:yes"))
        markers += [(start + n * BEAT_S / 6, f"flash:{words[n % 6]}") for n in range(160)]
    since = (recording.times + rng.uniform(0, BEAT_S)) % BEAT_S
    beat = np.exp(-0.5 * ((since - 0.1) / 0.015) ** 2) + 0.3 * np.exp(-0.5 * ((since - 0.35) / 0.05) ** 2)
    added = np.outer(15 * beat, rng.uniform(-1, 1, len(recording.ch_names)))
    return replace(plus(recording, added), markers=markers)
