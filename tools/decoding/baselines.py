"""Two standard decoders, built from pyRiemann and scikit-learn alone."""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from rtbci.arrays import FloatArray, IntArray
from rtbci.io.files import Recording
from rtbci.signal.channels import find_channels

CSP_LDA, TANGENT_LOGISTIC = "CSP + LDA", "tangent space + logistic regression"
_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"


def baseline_hits(name: str, training: list[Recording], test: Recording) -> list[bool]:
    steps = (CSP(6), LinearDiscriminantAnalysis()) if name == CSP_LDA else (TangentSpace(), LogisticRegression())
    epochs, labels = map(np.concatenate, zip(*map(_epochs, training), strict=True))
    unseen, truth = _epochs(test)
    return list(make_pipeline(Covariances("oas"), *steps).fit(epochs, labels).predict(unseen) == truth)


def _epochs(recording: Recording) -> tuple[FloatArray, IntArray]:
    """0.5 to 3.5 s after each cue, after a causal 8–30 Hz filter."""
    columns = find_channels(_CHANNELS.split(), recording.ch_names, "The baseline")
    sos = signal.butter(4, (8, 30), "bandpass", fs=recording.sfreq, output="sos")
    passed = signal.sosfilt(sos, recording.samples[:, columns], axis=0)
    cues = [(round((time + 0.5) * recording.sfreq), text) for time, text in recording.markers if text in ("T1", "T2")]
    epochs = [passed[start : start + round(3 * recording.sfreq)].T for start, _ in cues]
    return np.array(epochs), np.array([text == "T2" for _, text in cues], int)
