"""Settings for the per-channel trackers."""

from typing import Annotated, Literal

from pydantic import Field

from rtbci.settings import MAX_ORDER, Settings
from rtbci.signal.settings import ResampleRate

Positive = Annotated[float, Field(gt=0, le=1e30)]


class TvarSettings(Settings):
    enabled: bool = True
    """false leaves out the trackers and all that derives from them."""
    method: Literal["kalman"] = "kalman"
    """The tracker."""
    order: int = Field(6, ge=1, le=MAX_ORDER)
    """Coefficients per channel."""
    resample_hz: ResampleRate = 64.0
    """The trackers' rate. 0 keeps the input rate, as does a rate above it."""
    q: Literal["auto"] | Annotated[float, Field(ge=0, le=1e30)] = "auto"
    """Kalman: the variance of a coefficient's step per sample. "auto" adapts within about two seconds."""
    r: Literal["auto"] | Positive = "auto"
    """Kalman: the variance of the prediction error in µV². "auto" follows each channel's own, so any amplitude works."""
    p0: Literal["auto"] | Positive = "auto"
    """Kalman: the variance of the first coefficients, which are 0."""
