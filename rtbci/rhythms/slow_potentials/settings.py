"""Settings for slow cortical potentials."""

from rtbci.settings import StageSettings


class SlowSettings(StageSettings):
    """The table [slow]: slow cortical potentials."""

    stage = "rtbci.rhythms.slow_potentials.stage:SlowPotential"

    enabled: bool = False
    """true publishes the stream slow. It needs preprocess.highpass_hz = 0."""
    channel: str = "Cz"
    """It is measured against the mastoids or ear lobes, if the cap has them."""
