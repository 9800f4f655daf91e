"""Settings for cleaning."""

from rtbci.settings import StageSettings


class CleanSettings(StageSettings):
    """The table [clean]: removal of blinks and repair of bursts."""

    stage = "rtbci.preprocessing.clean.stage:Clean"

    enabled: bool = False
    """true removes blinks and eye movements, and repairs bursts, ahead of every model. A decoder that is trained with
    it keeps it."""
    publish: bool = False
    """true publishes the signal that the models get, as eeg."""

    def is_wanted(self, has_model: bool) -> bool:
        return self.enabled or self.publish
