"""Cued motor imagery: sensorimotor rhythms that weaken while a movement is imagined."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError

TRIAL_S = 4.0
PAUSE_S = 4.0
# How much of its amplitude the rhythm at each site keeps. The tongue lets the hand and foot areas idle.
EFFECTS = {
    "left": {"C4": 0.35},
    "right": {"C3": 0.35},
    "feet": {"Cz": 0.35},
    "tongue": {"C3": 1.7, "C4": 1.7, "Cz": 1.7},
}
REACTION_S = 0.25  # time constant with which a rhythm follows a cue
_RHYTHMS = (((9.0, 13.0), 0.9), ((18.0, 24.0), 0.45))  # band in Hz, and size against the channel's own


def add_imagery(
    samples: FloatArray,
    ch_names: Sequence[str],
    sfreq: float,
    classes: Sequence[str] = ("left", "right"),
    seed: int = 0,
) -> tuple[FloatArray, list[tuple[float, str]]]:
    """A copy of `samples` (n_samples, n_channels) with cued trials in it, and their markers as (seconds, class).

    C3 and C4 each get one independent rhythm, and so does Cz for "feet" or "tongue". Trials of 4 s, in a random order
    with equal numbers of each class, alternate with pauses of 4 s. Each pause has the marker "rest".
    """
    if not classes or not set(classes) <= set(EFFECTS):
        raise RtbciError(f"The classes {list(classes)} cannot be simulated. Choose from: {', '.join(EFFECTS)}.")
    sites = sorted({"C3", "C4", *(site for name in classes for site in EFFECTS[name])})
    if not set(sites) <= set(ch_names) or sfreq < 64:
        raise RtbciError(f"Imagery needs the channels {', '.join(sites)} and a rate of 64 Hz or more. Give those.")
    rng = np.random.default_rng([seed, 1])  # not the numbers of a background that has the same seed
    times = np.arange(len(samples)) / sfreq
    cues = PAUSE_S + (TRIAL_S + PAUSE_S) * np.arange(int(len(samples) / sfreq / (TRIAL_S + PAUSE_S)))
    rounds = [str(name) for _ in range(0, len(cues), len(classes)) for name in rng.permutation(classes)]
    trials = list(zip(cues.tolist(), rounds, strict=False))

    mixed = np.array(samples, np.float64)
    for site in sites:
        change = np.zeros(len(samples))
        for cue, name in trials:
            change[(cue <= times) & (times < cue + TRIAL_S)] = EFFECTS[name].get(site, 1.0) - 1
        step = 1 / (REACTION_S * sfreq)
        channel = mixed[:, list(ch_names).index(site)]
        size = channel.std() or 10.0
        envelope = 1 + signal.lfilter([step], [1, step - 1], change)
        channel += size * envelope * motor_rhythm(len(samples), sfreq, rng)
    return mixed, sorted(trials + [(cue - PAUSE_S, "rest") for cue, _ in trials])


def motor_rhythm(n_samples: int, sfreq: float, rng: np.random.Generator) -> FloatArray:
    """Mu and beta rhythms (n_samples,) from one noise, which is not Gaussian so that ICA can find it."""
    noise = rng.laplace(size=n_samples)
    parts = [signal.sosfilt(signal.butter(1, band, "bandpass", fs=sfreq, output="sos"), noise) for band, _ in _RHYTHMS]
    return np.sum([size * part / part.std() for part, (_, size) in zip(parts, _RHYTHMS, strict=True)], axis=0)
