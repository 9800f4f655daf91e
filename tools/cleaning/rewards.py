"""What the presets pay for, on real EEG with trouble added."""

from functools import cache, partial

import numpy as np
from scipy import signal

import rtbci
from rtbci.io.files import Recording
from rtbci.signal.channels.positions import locate
from rtbci.simulate import artifacts
from tools.cleaning.blinks import NINETEEN
from tools.common import data_folder, print_table
from tools.delay.common import PEOPLE, person

PRESETS, SIZES_UV = ("alpha", "smr", "theta-beta", "connectivity-feedback", "link-feedback"), (15, 30, 60)
BASELINE_S, FROM_S = 60, 65
BLOCKS = [{"kind": "baseline", "seconds": BASELINE_S}, {"kind": "training", "seconds": 600}]


@cache
def clench():
    """The spectrum of the real clenches in OpenBCI's example: of its strongest seconds, less that of its median one.

    Below 8 Hz the clench moved the cap, and movement is tried apart.
    """
    eeg = rtbci.read(data_folder() / "formats" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    hertz, _, power = signal.spectrogram(eeg.samples[500:].T, eeg.sfreq, "hann", 250, detrend="linear")
    power, away = power.mean(axis=0), (hertz >= 8) & (np.abs(hertz - 60) > 3) & (np.abs(hertz - 50) > 3)
    strongest = np.argsort(power[away & (hertz > 25)].sum(axis=0))[-4:]
    return hertz[away], np.maximum(power[:, strongest].mean(axis=1) - np.median(power, axis=1), 0)[away]


def trouble(kind, eeg, rng):
    """With an RMS of 1 on the median channel."""
    spectrum = clench() if kind == "muscle" else (np.arange(1, 41) / 2, 1 / (1 + (np.arange(1, 41) / 4) ** 2))
    courses = artifacts.coloured(len(eeg.times), 12 if kind == "muscle" else 3, eeg.sfreq, *spectrum, rng)
    return artifacts.spread(courses, locate(eeg.ch_names).positions, rng, width=1.5)


def rewards_of(preset, eeg, samples):
    own = {"feedback.blocks": BLOCKS, "tvar.enabled": False, "connectivity.enabled": preset.endswith("-feedback")}
    pipeline = rtbci.Pipeline(rtbci.load_config(preset, own | {"connectivity.nfft": 128}), eeg.ch_names, eeg.sfreq)
    found = pipeline.process(samples)["feedback"]
    return found.times, found.values[:, 2]


def share(found, counts=lambda times: True):
    return 100 * found[1][(found[0] > FROM_S) & counts(found[0])].mean()


def in_turns(times):
    """Five seconds on and five off, which an adaptive threshold cannot even out."""
    return (times > FROM_S) & ((times - FROM_S) % 10 < 5)


def one_person(preset, subject):
    whole, rng = person(subject), np.random.default_rng(subject)
    names = [*NINETEEN, "Oz"]
    eeg = Recording.regular(whole.samples[:, [whole.ch_names.index(name) for name in names]], names, whole.sfreq)
    start, after, run = FROM_S * 160, (eeg.times >= FROM_S)[:, None], partial(rewards_of, preset, eeg)
    honest = run(eeg.samples)
    frozen = eeg.samples[start - 160 + (np.arange(len(eeg.times)) - start) % 160]
    noise = eeg.samples.std() * rng.standard_normal(eeg.samples.shape) / 2
    row = [share(honest), *(share(run(np.where(after, dead, eeg.samples))) for dead in (frozen, noise))]
    for kind in ("muscle", "movement"):
        added = trouble(kind, eeg, rng)
        for size in SIZES_UV:
            turns = share(run(eeg.samples + size * added * in_turns(eeg.times)[:, None]), in_turns)
            row.append(max(turns - share(honest, in_turns), share(run(eeg.samples + size * added * after)) - row[0]))
    return row


def measure(presets=PRESETS):
    def rows():
        for preset in presets:
            found = np.array([one_person(preset, subject) for subject in PEOPLE[:6]])
            honest = f"{found[:, 0].mean():.0f} ({found[:, 0].min():.0f} to {found[:, 0].max():.0f})"
            dead = [f"{column.max():.1f}" for column in found.T[1:3]]
            yield f"`{preset}`", honest, *dead, *(f"{c.mean():+.0f} / {c.max():+.0f}" for c in found.T[3:])

    sizes = [f"{kind} {size} µV" for kind in ("muscle", "movement") for size in SIZES_UV]
    print_table(
        "Reward in %, and its change in points (mean / worst person)", ("", "honest", "frozen", "noise", *sizes), rows()
    )
