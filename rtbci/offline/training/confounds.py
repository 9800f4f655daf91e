"""How well the eyes and the muscles alone tell the classes apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.classifiers import ShrinkageLda
from rtbci.decoding.features.base import TINY
from rtbci.io.files import Recording
from rtbci.offline.training.folds import Folds
from rtbci.offline.training.trials import Trials
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.channels.settings import InputSettings

# Coordinates on the common head.
_FOREHEAD_Y = 0.5  # F7, and all in front of it
_RIM_Z = 0.45  # the ring of Fpz, T7 and Oz
_GAZE_EDGES_S = np.array([-0.5, 0.1, 0.5, 1.0])  # from the cue: a baseline, and two spans that are compared with it
_MUSCLE_HZ = (35.0, 100.0)


@dataclass(frozen=True)
class Confounds:
    """Cross-validated accuracies. None where the recordings cannot tell."""

    eyes: float | None
    """From the steps in the EOG and on the forehead, in the first second after the cue."""
    muscles: float | None
    """From the power above 35 Hz in the EMG and around the cap's rim."""


def find_confounds(recordings: Sequence[Recording], settings: InputSettings, trials: Trials, folds: Folds) -> Confounds:
    """Classify the trials by the eyes alone and by the muscles alone, in the decoder's own `folds`."""
    sources = [describe_input(each.channels(), each.sfreq, settings) for each in recordings]
    first = sources[0]
    assert first.positions is not None
    kinds = np.array(first.types)
    names = np.array(first.ch_names)
    is_shared = np.array([all(name in source.ch_names for source in sources) for name in names])
    heights = np.nan_to_num(first.positions[:, 2], nan=0.0)  # an unknown place may be anywhere
    on_forehead = first.positions[:, 1] > _FOREHEAD_Y
    lowest = float(np.quantile(heights[kinds == "eeg"], 1 / 3))
    on_rim = (kinds == "eeg") & (heights <= max(_RIM_Z, lowest))  # or as near to it as the cap comes
    eyes = names[is_shared & ((kinds == "eog") | on_forehead)]
    muscles = names[is_shared & ((kinds == "emg") | on_rim)]
    top_hz = min(_MUSCLE_HZ[1], 0.45 * min(each.sfreq for each in recordings))

    gaze = []
    tension = []
    for number, (recording, source) in enumerate(zip(recordings, sources, strict=True)):
        samples = recording.as_sent()
        times = recording.times
        eye_columns = [source.ch_names.index(name) for name in eyes]
        muscle_columns = [source.ch_names.index(name) for name in muscles]
        for cue in trials.cue_times[trials.run_of == number]:
            edges = np.searchsorted(times, cue + _GAZE_EDGES_S).clip(0, len(times) - 1)
            parts = [samples[start : max(stop, start + 1), eye_columns] for start, stop in pairwise(edges)]
            levels = np.array([part.mean(axis=0) for part in parts])
            gaze.append((levels[1:] - levels[0]).ravel())
            start, stop = np.searchsorted(times, [cue, cue + trials.times_s[-1]])
            tension.append(_fast_power(samples[start:stop, muscle_columns], recording.sfreq, top_hz))

    def accuracy(rows: list[FloatArray]) -> float:
        features = np.nan_to_num(np.array(rows, np.float64))
        labels = trials.labels
        features = features.clip(*np.quantile(features, [0.1, 0.9], axis=0))  # a blink is far larger than a glance
        found = [
            ShrinkageLda().learn(features[seen], labels[seen]).scores(features[unseen]).argmax(axis=1) == labels[unseen]
            for seen, unseen in folds
        ]
        return float(np.concatenate(found).mean())

    has_muscles = len(muscles) and top_hz > _MUSCLE_HZ[0] + 5
    return Confounds(accuracy(gaze) if len(eyes) else None, accuracy(tension) if has_muscles else None)


def _fast_power(samples: FloatArray, sfreq: float, top_hz: float) -> FloatArray:
    """Each channel's log power from 35 Hz to `top_hz`, without the mains at 50 and 60 Hz."""
    tapered = np.nan_to_num(samples - samples.mean(axis=0)) * np.hanning(len(samples))[:, None]
    freqs = np.fft.rfftfreq(len(samples), 1 / sfreq)
    inside = (_MUSCLE_HZ[0] < freqs) & (freqs < top_hz) & (np.abs(freqs - 50) > 2) & (np.abs(freqs - 60) > 2)
    return np.log((np.abs(np.fft.rfft(tapered, axis=0)[inside]) ** 2).sum(axis=0) / len(samples) ** 2 + TINY)
