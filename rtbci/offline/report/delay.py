"""The delay of a run's feedback feature, measured afterwards against the zero-phase envelope."""

import json
from collections.abc import Callable
from itertools import takewhile

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io.files.outputs import Outputs
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.report.eeg import Eeg
from rtbci.paradigms.feedback.course import TRUTH
from rtbci.pipeline.config import Config
from rtbci.rhythms.spatial import first_weights
from rtbci.rhythms.stage import FITTED
from rtbci.rhythms.truth import Lag, analytic, best_lag
from rtbci.signal.channels.places import Places

_MIN_S = 10.0  # of training, for a measurement
_MAX_S = 600.0  # of training that is used
_MARGIN_S = 10.0  # of EEG that is filtered before and after that


def measure_delay(eeg: Eeg, stored: Outputs, config: Config, signal: Config) -> Lag | None:
    """Measure the delay over the first ten minutes of training.

    None unless the feature is a band's amplitude or power, as only that has a zero-phase reference.

    `signal` is `config` as far as it can be run again.
    """
    truth = stored.blocks.get(TRUTH.name)
    features = json.loads(stored.about.get("features", "[]"))
    parts = features[: 1 + bool(config.feedback.over)]
    if truth is None or not parts or not all(config.bands_of(part["stream"]) for part in parts):
        return None
    columns = dict(zip(truth.labels, truth.values.T, strict=True))
    counts = (columns["valid"] == 1) & (columns["training"] == 1)
    times = truth.times - (stored.eeg_start or 0.0)
    if counts.sum() < 20 or np.ptp(times[counts]) < _MIN_S:
        return None
    start = times[counts][0]
    recording = eeg.outline
    counts &= times < start + _MAX_S
    fits = stored.blocks.get(FITTED.name)
    fit = json.loads(fits.values[-1, 0]) if fits and len(fits.times) else {"bands": {}, "weights": {}}
    with pipeline_for(recording, signal.only()) as pipeline:
        places = Places(pipeline.signal)
        fixed = {name: one for name, one in config.rhythms.virtual.items() if not one.region}  # known with no fit

        def weights_of(name: str) -> FloatArray:
            if name in fit["weights"] or name in fixed:
                return np.array(fit["weights"].get(name) or first_weights(fixed[name], places, name))
            return np.array(places.names) == name

        cells = [[label.split(":", 1) for label in part["labels"]] for part in parts]
        if not all(name in (*places.names, *fixed, *fit["weights"]) for part in cells for _, name in part):
            return None
        weights = np.column_stack([weights_of(name) for part in cells for _, name in part]).astype(float)
        pieces = takewhile(lambda piece: piece.times[0] < start + _MAX_S + _MARGIN_S, eeg)
        cleaned = (chunk for piece in pieces for chunk in pipeline.cleaned(piece.as_sent(), piece.times))
        chunks = [(chunk.times, chunk.samples @ weights) for chunk in cleaned if chunk.times[-1] > start - _MARGIN_S]
    true_times = np.concatenate([c[0] for c in chunks])
    channels = iter(np.concatenate([c[1] for c in chunks]).T)
    sizes = []
    for part, own in zip(parts, cells, strict=True):
        bands = config.bands_of(part["stream"]) | (fit["bands"] if part["stream"] == "envelope" else {})
        sizes.append(np.mean([np.abs(analytic(next(channels), bands[b], recording.sfreq)) for b, _ in own], axis=0))
    # A ratio has a long tail, in which a few moments would decide the correlation.
    shape: Callable[[FloatArray], FloatArray] = (lambda x: np.log(np.abs(x) + 1e-12)) if len(sizes) > 1 else np.asarray
    true = shape(sizes[0] / (sizes[1] + 1e-12) if len(sizes) > 1 else sizes[0])
    true_times = true_times - pipeline.signal.delay_s(10.0)
    lag = best_lag(times[counts], shape(columns["feature"][counts]), true_times, true)
    return lag if np.isfinite(lag.r) else None
