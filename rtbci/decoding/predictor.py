"""From windows to probabilities: the fitted feature sets, their scaling, the rest detector and the classifier."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from rtbci.arrays import FloatArray, IntArray
from rtbci.decoding.classifiers import Classifier, Logistic, ParzenNaiveBayes, Ridge, ShrinkageLda
from rtbci.decoding.features import BandPower, Csp, FilteredSpectra, KalmanTvar, Pdc, TangentSpace
from rtbci.decoding.features.aligned import Aligned
from rtbci.decoding.features.base import Features
from rtbci.decoding.own import OwnClassifier, OwnFeatures
from rtbci.decoding.settings import DecodingSettings

RIDGE_SHARPNESS = 3.0  # from a regression on 0 and 1 to log odds, where it explains a third of the variance


def make_features(settings: DecodingSettings, positions: FloatArray, sfreq: float) -> dict[str, Features]:
    """The unfitted feature sets that `settings` asks for, in its order."""
    bands = list(settings.bands.values())
    tvar = settings.tvar
    spectra = settings.spectra
    span = min(low for low, _ in bands), max(high for _, high in bands)
    known = {
        "aligned": Aligned(positions, settings.mirrored is True),
        "tangent": TangentSpace(sfreq, bands, (), settings.mirrored is True, positions),
        "csp": Csp(sfreq, bands),
        "bandpower": BandPower(sfreq, bands),
        "tvar": KalmanTvar(tvar.orders[0], tvar.shared, tvar.tune_a0, tvar.trace, tvar.generations),
        "connectivity": Pdc(sfreq, bands),
        "spectra": FilteredSpectra(
            sfreq, span, (), spectra.links_per_source, spectra.order, spectra.merge_hz, positions
        ),
    }
    return {
        name: known[name] if name in known else OwnFeatures(settings.own["features"], sfreq)
        for name in settings.features
    }


def make_classifier(settings: DecodingSettings, *start: FloatArray) -> Classifier:
    """The unfitted classifier that `settings` asks for. `start` is the prior and the offsets of "ridge"."""
    if settings.classifier == "own":
        return OwnClassifier(settings.own["classifier"])
    if settings.classifier == "ridge":
        return Ridge(*start)  # type: ignore[arg-type]
    return {"logistic": Logistic, "lda": ShrinkageLda, "parzen": ParzenNaiveBayes}[settings.classifier]()


@dataclass(frozen=True, eq=False)
class Predictor:
    """The fitted steps from windows to class probabilities."""

    features: dict[str, Features]
    kept: IntArray  # the columns of the joined features that the classifier sees
    scale: FloatArray  # of each kept column
    classifier: Classifier
    examples: FloatArray  # (n_examples, n_kept), what the classifier learnt from
    labels: IntArray  # (n_examples,)
    times_s: FloatArray  # after the cue, at which the examples' windows end
    sharpness: float = 1.0  # makes the probabilities as sure as held-out trials warrant
    detector: Ridge | None = None  # of rest against any other class
    rest: int | None = None  # the class for which the detector answers, if the model has one

    @property
    def readout_s(self) -> float:
        """The time after the cue at which a trial is scored."""
        return float(self.times_s[len(self.times_s) // 2])

    def joined(self, windows: FloatArray, logs: FloatArray | None = None) -> FloatArray:
        """All features of `windows` (n_windows, n_samples, n_channels). "aligned" takes their `logs` instead."""
        return np.hstack(
            [part.transform(logs if name == "aligned" else windows) for name, part in self.features.items()]
        )

    def describe(self, windows: FloatArray, logs: FloatArray | None = None) -> FloatArray:
        """The selected and scaled features that the classifier sees, shape (n_windows, n_kept)."""
        return self.selected(self.joined(windows, logs))

    def selected(self, joined: FloatArray) -> FloatArray:
        """The kept columns of the `joined` features, scaled."""
        return joined[:, self.kept] * self.scale

    def probabilities(self, described: FloatArray) -> FloatArray:
        """The class probabilities, shape (n_windows, n_classes), for the result of `describe`."""
        scores = self.sharpness * self.classifier.scores(described)
        if self.rest is None:
            return softmax(scores, axis=1)
        active = expit(self._activity(described) + np.log(scores.shape[1] - 1))  # all classes are equally likely
        others = active * softmax(np.delete(scores, self.rest, axis=1), axis=1)
        return np.insert(others, [self.rest], 1 - active, axis=1)

    def shares(self, described: FloatArray, probabilities: FloatArray) -> FloatArray:
        """The `probabilities`, less what the detector gives to rest even though rest is no class."""
        is_unnamed = self.detector is not None and self.rest is None
        return probabilities * expit(self._activity(described)) if is_unnamed else probabilities

    def _activity(self, described: FloatArray) -> FloatArray:
        """The detector's log odds of any other class against rest, shape (n_windows, 1)."""
        assert self.detector is not None
        return RIDGE_SHARPNESS * np.diff(self.detector.scores(described), axis=1)
