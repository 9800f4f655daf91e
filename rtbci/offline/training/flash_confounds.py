"""How well the eyes and the muscles alone tell an attended flash from the others."""

from collections.abc import Sequence

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

from rtbci.arrays import FloatArray
from rtbci.io.files import Recording
from rtbci.pipeline.config import Config
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.cues import FLASH, SELECT
from rtbci.signal.filters import butterworth

_EDGES_S = np.arange(0, 0.61, 0.1)  # after a flash; the sum over each span is a feature
_ABOVE_THE_EYES_Y = 0.75  # on the common head
_MUSCLE_HZ = 35.0  # and above
_TELLING_AUC = 0.6  # a lower AUC explains no result
_CHANCE_SDS = 3.5  # nor does one within this many standard deviations of chance
_MIN_FLASHES = 20  # attended ones, and as many others


def confounds_report(recordings: Sequence[Recording], config: Config) -> str:
    """A sentence each on whether blinks and muscles could explain a speller's result.

    Only the recording with the most markers is used, as caps may differ.
    """
    recording = max(recordings, key=lambda each: len(each.markers))
    source = describe_input(recording.channels(), recording.sfreq, config.input)
    kinds = np.array(source.types)
    samples = np.nan_to_num(recording.as_sent())
    wanted = ""
    flashes = []
    for at, text in recording.markers:
        if text.startswith(SELECT):
            wanted = text.partition(":")[2].strip()
        if wanted and text.startswith(FLASH) and at + _EDGES_S[-1] < recording.times[-1]:
            flashes.append((at, wanted in text.removeprefix(FLASH).split()))
    onsets, is_attended = np.reshape(flashes, (-1, 2)).T
    edges = np.searchsorted(recording.times, onsets[:, None] + _EDGES_S)

    def verdict(name: str, signal: FloatArray, lack: str) -> str:
        if not signal.size or min(is_attended.sum(), (1 - is_attended).sum()) < _MIN_FLASHES:
            return f"{name} could not be checked, for lack of {lack if not signal.size else 'flashes'}."
        features = np.diff(signal.cumsum(axis=0)[edges], axis=1).reshape(len(edges), -1)
        learner = LinearDiscriminantAnalysis("lsqr", "auto")
        scores = cross_val_predict(learner, features, is_attended, cv=KFold(5), method="decision_function")
        chance = 0.5 + _CHANCE_SDS * np.sqrt((1 / is_attended.sum() + 1 / (1 - is_attended).sum()) / 12)
        auc = roc_auc_score(is_attended, scores)
        could = "could" if auc > max(_TELLING_AUC, chance) else "do not"
        return f"{name} alone give an AUC of {auc:.2f}, where 0.5 is guessing, so they {could} explain the result."

    assert source.positions is not None
    eyes = samples[:, (kinds == "eog") | (source.positions[:, 1] > _ABOVE_THE_EYES_Y)]
    muscles = samples[:, np.isin(kinds, ("eeg", "emg")) & (recording.sfreq > 2.5 * _MUSCLE_HZ)]
    slow = butterworth(2, 0.5, 8, recording.sfreq).process(eyes)
    fast = butterworth(4, min(_MUSCLE_HZ, recording.sfreq / 3), np.inf, recording.sfreq).process(muscles)
    return f"{verdict('Blinks', slow, 'EOG or forehead electrodes')}\n{verdict('Muscles', np.abs(fast), 'a high rate')}"
