"""Settings for training a decoder, and for the commands that it gives."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from rtbci.plugins.settings import OwnStageSettings
from rtbci.settings import MAX_ORDER, Settings, StageSettings
from rtbci.signal.settings import BandTable, Names, ResampleRate

FeatureSet = Literal["aligned", "tangent", "csp", "bandpower", "tvar", "connectivity", "spectra", "own"]
Order = Annotated[int, Field(ge=1, le=MAX_ORDER)]
AfterCue = Annotated[float, Field(ge=0.5, le=30)]


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("[first, last] in seconds after the cue, with first no later than last")
    return span


MIN_TRIALS = 5  # of each class
GENERIC = "generic"  # the name of the model that rtbci ships


class TvarFeatureSettings(Settings):
    orders: list[Order] = Field(default=list(range(1, 13)), min_length=1, max_length=MAX_ORDER)
    """The AR orders among which cross-validation chooses."""
    shared: bool = True
    """true tunes one set of Kalman settings for all channels, false one for each."""
    tune_a0: bool = True
    """true tunes the first coefficients too, false starts them at 0."""
    trace: bool = True
    """true adds the trace of each tracker's covariance to its coefficients."""
    generations: int = Field(default=50, ge=1, le=1000)
    """How long the tuning searches."""


class SpectraFeatureSettings(Settings):
    links_per_source: float = Field(default=3.0, ge=0, le=1024)
    """At each frequency the filter keeps this many of the largest dDTF entries per source. 0 turns it off."""
    order: Order = 20
    """The order of the MVAR model behind the filter."""
    merge_hz: int = Field(default=3, ge=1, le=100)
    """The width of the bands into which the 1 Hz bins are merged."""


class DecodingSettings(StageSettings):
    stage = "rtbci.decoding.stage:Decoder"

    channels: Literal["sensorimotor", "all"] | Names = "sensorimotor"
    """Training: which of input.channels to decode. "sensorimotor" takes the cap's FC, C and CP rows."""
    resample_hz: ResampleRate = 100.0
    """Training: the decoder's own rate. 0 keeps the recordings' rate, as does a rate above it."""
    window_s: float = Field(default=3.0, ge=0.25, le=30)
    """Training: each decision looks at this many of the newest seconds. Shorter is quicker and less accurate."""
    train_at_s: Annotated[tuple[AfterCue, AfterCue], AfterValidator(_in_order)] = (3.0, 4.0)
    """Training: learn from the windows that end between these times after the cue, four a second."""
    best_time: bool = False
    """Training: true learns from only one of those times, the best by cross-validation."""
    features: list[FeatureSet] = Field(default=["tangent"], min_length=1, max_length=8)
    """Training: any of "aligned" (covariances in the tangent space of their running mean), "tangent" (in that of their
    mean in training), "csp", "bandpower", "tvar" (Kalman coefficients), "connectivity" (PDC between channels),
    "spectra" (of ICA sources, filtered by their connectivity) and "own"."""
    bands: BandTable = Field(default={"mu": (8.0, 14.0), "beta": (14.0, 30.0), "both": (8.0, 30.0)})
    """Training: name = [low, high] in Hz. "spectra" covers the lowest edge to the highest; "tvar" has no bands."""
    mirrored: Literal["auto"] | bool = "auto"
    """Training: true if the classes mirror each other, so that covariances favour differences between the hemispheres.
    "auto" is true for exactly two classes with "left" and "right" in their names. "ridge" does not count rest."""
    tvar: TvarFeatureSettings = TvarFeatureSettings()
    spectra: SpectraFeatureSettings = SpectraFeatureSettings()
    information_share: float = Field(default=1.0, gt=0, le=1)
    """Training: keep the best features that carry this share of the mutual information with the class. 1 keeps all."""
    classifier: Literal["ridge", "logistic", "lda", "parzen", "own"] = "logistic"
    """Training: ridge regression behind a rest detector, logistic regression, shrinkage LDA, naive Bayes with Parzen
    windows, or your own."""
    prior: str = ""
    """Training: the pooled model from which "ridge" starts on "aligned" features. "generic" is the shipped one, and
    counts where the classes are left and right. Or a file from `rtbci pool`. Empty for none."""
    own: dict[Literal["features", "classifier"], OwnStageSettings] = Field({})
    """Training and live: your own code, as [decoding.own.features] or [decoding.own.classifier], each with
    use = "file.py:name" and its keyword arguments."""
    rate_hz: float = Field(default=20.0, ge=1, le=100)
    """Live: at least this many decisions a second, and at most one per sample."""
    recenter_s: Literal[0] | Annotated[float, Field(ge=10, le=3600)] = 0
    """Live: follow the signal's mean covariance over this many seconds, and undo its drift. 0 turns it off, but
    "aligned" features cannot do without, and then take 120."""
    learn_from_cues: bool = False
    """Live: true refits the classifier after each trial whose marker the model knows. The file is not changed."""

    def is_wanted(self, has_model: bool) -> bool:
        return has_model


class CommandSettings(Settings):
    evidence_s: float = Field(default=0.25, ge=0, le=60)
    """The time constant with which probabilities accumulate into evidence. 0 takes each decision as it is."""
    threshold: float = Field(default=0.7, gt=0, lt=1)
    """The evidence that the leading class needs for a command, unless false_per_minute is set."""
    false_per_minute: float = Field(default=0.0, ge=0, le=60)
    """The rate of commands at rest that you can bear. The threshold then follows from the held-out rest that the model
    keeps. 0 takes commands.threshold instead."""
    dwell_s: float = Field(default=0.25, ge=0, le=60)
    """How long it must stay there."""
    refractory_s: float = Field(default=3.0, ge=0, le=600)
    """The pause after a command. Below decoding.window_s, the same samples can give a second command."""
    rest_class: str = "rest"
    """A class of this name, if the model has one, never becomes a command."""
