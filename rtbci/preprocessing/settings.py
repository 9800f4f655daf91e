"""Settings for the preprocessing and its quality checks."""

from typing import Literal

from pydantic import Field

from rtbci.settings import StageSettings
from rtbci.signal.settings import Hertz, Names


class PreprocessSettings(StageSettings):
    """The table [preprocess]: filters, reference and EOG regression."""

    stage = "rtbci.preprocessing.stage:Preprocessing"

    highpass_hz: Hertz = 1.0
    """Cut-off of the causal second-order high-pass. 0 turns it off."""
    notch_hz: Literal["auto"] | Hertz = "auto"
    """Mains frequency; its second and third harmonics go too. "auto" finds 50 or 60 Hz. 0 turns it off."""
    reference: Literal["none", "average"] | Names = "none"
    """"none", "average" (of the good channels), or the names of the reference channels."""
    eog_channels: Literal["none", "auto"] | Names = "none"
    """Channels to regress out of the EEG. "auto" takes those labelled or typed as EOG."""
    eog_calibration_s: float = Field(30.0, ge=2, le=600)
    """The regression is fitted on this many first seconds, in which the participant should blink and look around."""
    eog_calibration_file: str = ""
    """A recording to fit the regression on instead."""


class QualitySettings(StageSettings):
    """The table [quality]: bad channels and artifacts."""

    stage = "rtbci.preprocessing.quality:Quality"

    enabled: bool = True
    """false turns off bad-channel repair, artifact flags, and the check that a brain is there."""
    artifact_threshold: float = Field(8.0, ge=2, le=1000)
    """How many times its usual size a channel's slow or fast activity must reach to be an artifact."""

    def is_wanted(self, has_model: bool) -> bool:
        return True  # gaps make a hop invalid too
