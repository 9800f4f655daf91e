"""Simulated imagery, and a pipeline with only a decoder."""

from functools import cache

import numpy as np

from rtbci.offline.train import train
from rtbci.pipeline.config import load_config
from rtbci.pipeline.pipeline import Pipeline
from tools.decoding.recordings import excerpt, simulated

SIDES = ["left", "right"]
FEW_CHANNELS = {"decoding.channels": ["C3", "Cz", "C4", "CP1", "CP2"]}
EAGER = {"commands.threshold": 0.501, "commands.dwell_s": 0, "commands.refractory_s": 0, "commands.evidence_s": 0}


@cache
def sessions():
    """240 s to train on, and 80 s more of the same person."""
    whole = simulated(320, SIDES, seed=1)
    return excerpt(whole, 0, 240), excerpt(whole, 240, 320)


@cache
def trained(*classes):
    return train([sessions()[0]], load_config("motor-imagery", FEW_CHANNELS), list(classes or SIDES))


@cache
def unaligned():
    """A model of the default settings, which needs no time to get ready."""
    return train([excerpt(sessions()[0], 0, 160)], load_config("default", FEW_CHANNELS), SIDES).model


def decoder(model, recording, overrides=None):
    return Pipeline(load_config("default", overrides).only(), recording.channels(), recording.sfreq, model)


def run(pipeline, recording):
    """(probabilities, commands)"""
    blocks = pipeline.process(recording.as_sent(), recording.times)
    return blocks["probabilities"], blocks["commands"]


def accuracy(probabilities, recording, from_s=0):
    cues = [(time, text) for time, text in recording.markers if text in SIDES and time >= from_s]
    rows = np.searchsorted(probabilities.times, [time + 3.5 for time, _ in cues])
    return np.mean(
        np.take(probabilities.labels, probabilities.values[rows].argmax(axis=1)) == [text for _, text in cues]
    )
