"""A simulated person in a 19-channel cap."""

from functools import cache

import numpy as np

import rtbci
from rtbci.signal.channels.positions import locate
from rtbci.simulate.rhythms import rhythm
from tests.helpers import STANDARD_19

SFREQ, CAP = 160, STANDARD_19
POSITIONS = locate(CAP).positions


@cache
def _brain(seconds):
    rng = np.random.default_rng(5)
    sources = rhythm(np.full(seconds * SFREQ, 10.0), SFREQ, 60, rng, amplitude_uv=4, background_uv=8)
    places = POSITIONS[rng.integers(len(CAP), size=60)] * 0.7 + 0.15 * rng.standard_normal((60, 3))
    gains = 1 / (0.1 + ((places[:, None] - POSITIONS) ** 2).sum(axis=2))
    return 1.6 * sources @ (gains / np.linalg.norm(gains, axis=0)) + rng.standard_normal((len(sources), len(CAP)))


def brain(seconds):
    return _brain(100)[: seconds * SFREQ].copy()


def cleaner(names=CAP, **clean):
    config = rtbci.load_config("default", {"clean": {"enabled": True, "publish": True} | clean})
    return rtbci.Pipeline(config.only(), names, SFREQ)


def filtered(samples):
    return cleaner(enabled=False).process(samples)["eeg"].values
