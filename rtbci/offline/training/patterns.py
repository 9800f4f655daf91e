"""Where on the scalp a model's classes show."""

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.alignment import average_reference
from rtbci.decoding.features import BandPower
from rtbci.decoding.fitting import Examples
from rtbci.decoding.model import Model


def scalp_patterns(model: Model, trials: Examples) -> FloatArray:
    """The change of each channel's power in dB, as the belief in a class rises by one standard deviation.

    Shape (n_classes, n_bands, n_channels). A classifier's weights would mislead, as they also cancel noise.
    """
    header = model.header
    windows = trials.windows[:, -1]
    logs = None if trials.logs is None else trials.logs[:, -1]
    beliefs = model.predictor.probabilities(model.predictor.describe(windows, logs))
    beliefs = (beliefs - beliefs.mean(axis=0)) / (beliefs.std(axis=0) + 1e-12)
    basis = average_reference(len(header.ch_names))
    bands = [edges for edges in header.decoding.bands.values() if edges[0] < header.sfreq / 2]
    if not bands:
        return np.empty((beliefs.shape[1], 0, len(header.ch_names)))
    decibels = 10 / np.log(10) * BandPower(header.sfreq, bands).transform(windows @ basis.T @ basis)
    return (beliefs.T @ decibels / len(windows)).reshape(beliefs.shape[1], len(bands), -1)
