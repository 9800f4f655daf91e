"""Settings for a calibration."""

from typing import Self

from pydantic import Field, model_validator

from rtbci.decoding.settings import MIN_TRIALS, DecodingSettings
from rtbci.settings import ParadigmSettings
from rtbci.signal.cues import marker_key


class CalibrationSettings(ParadigmSettings):
    """The cues of a motor imagery calibration."""

    stage = "rtbci.paradigms.calibration.paradigm:Calibration"
    needs = ("rtbci.offline.training.calibration:TrialCheck",)

    classes: list[str] = Field(default=[], max_length=16)
    """The cues to show. `rtbci calibrate` and the start page set this table, and train a decoder afterwards."""
    trials: int = Field(20, le=500)
    """Usable trials of each class."""
    trial_s: float = Field(4.0, ge=1, le=60)
    """How long each cue is shown."""
    seed: int = Field(0, ge=0)
    """Of the cues' order and the pauses. For 0, the service draws one and records it."""

    @model_validator(mode="after")
    def _can_be_trained_on(self) -> Self:
        keys = set(map(marker_key, self.classes))
        if self.classes and (len(keys) < max(2, len(self.classes)) or "" in keys):
            raise ValueError(f"it needs two or more different classes, as in left,right, not {self.classes}.")
        if self.trials < MIN_TRIALS:
            raise ValueError(
                f"no decoder can be trained on {self.trials} trials of each class. Ask for at least {MIN_TRIALS}; "
                "20 or more work best."
            )
        return self

    def is_wanted(self, has_model: bool) -> bool:
        return bool(self.classes)

    @property
    def gives_cues(self) -> bool:
        return True

    def changes_to(self, decoding: DecodingSettings) -> dict[str, object]:
        """The decoding settings that must change for a model to learn only from within trials this short."""
        first, last = decoding.train_at_s
        share = self.trial_s / decoding.train_at_s[1]
        if last <= self.trial_s:
            return {}
        return {"train_at_s": (max(first * share, 0.5), self.trial_s), "window_s": max(decoding.window_s * share, 0.25)}
