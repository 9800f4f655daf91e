"""Settings for the adaptive AR trackers."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.settings import MAX_ORDER, StageSettings
from rtbci.signal.settings import Band, BandTable, ResampleRate

MAX_GPDC_CHANNELS = 16

Variance = Annotated[float, Field(ge=0, le=1e30)]
Positive = Annotated[float, Field(gt=0, le=1e30)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Coefficients = list[Annotated[float, Field(ge=-1e6, le=1e6)]]


class TvarSettings(StageSettings):
    """The table [tvar]: the time-varying AR trackers."""

    stage = "rtbci.tvar.stage:Trackers"

    enabled: bool = True
    """false leaves out the trackers and all that derives from them."""
    method: Literal["kalman", "rls", "lms", "lpm"] = "kalman"
    """The tracker: Kalman, recursive least squares, normalised least mean squares, or local polynomials."""
    order: int = Field(6, ge=1, le=MAX_ORDER)
    """Coefficients per channel."""
    resample_hz: ResampleRate = 64.0
    """The trackers' rate. 0 keeps the input rate, as does a rate above it."""
    q: Literal["auto"] | Variance | dict[str, Variance] = "auto"
    """Kalman: the variance of a coefficient's step per sample, or a table of them by channel. "auto" adapts within
    about two seconds."""
    r: Literal["auto"] | Positive | dict[str, Positive] = "auto"
    """Kalman and RLS: the variance of the prediction error in µV², or a table by channel. "auto" follows each
    channel's own, so any amplitude works."""
    p0: Literal["auto"] | Positive | dict[str, Positive] = "auto"
    """Kalman and RLS: the variance of the first coefficients, or a table by channel. "auto" is 1."""
    a0: Coefficients | dict[str, Coefficients] = Field(default=[])
    """Kalman, RLS and LMS: the first coefficients, one for each lag, or a table by channel. Empty starts at 0."""
    update_coefficient: Literal["auto"] | Fraction | dict[str, Fraction] = "auto"
    """RLS and LMS: how fast they adapt, per sample, or a table by channel. "auto" is 0.01 at 64 Hz, and falls in
    proportion at higher rates."""
    lpm_degree: int = Field(0, ge=0, le=10)
    """Local polynomials: their degree in time."""
    lpm_half_width_s: float = Field(1.0, gt=0, le=30)
    """Local polynomials: the half-width of the widest kernel. The output lags by this much."""
    derived: list[Literal["power", "erd", "peak"]] = Field([], max_length=3)
    """Further streams from the tracker: any of "power" (tvar_power), "erd" (tvar_erd) and "peak" (tvar_peak)."""
    bands: BandTable = Field(default={"theta": (4.0, 8.0), "alpha": (8.0, 12.0), "beta": (12.0, 30.0)})
    """The bands of tvar_power, tvar_erd and tvar_gpdc: low ≤ f < high, cut at the trackers' Nyquist frequency."""
    power_memory_s: float = Field(0.5, ge=0.01, le=600)
    """The time constant of tvar_power and tvar_erd. Longer is steadier and slower."""
    baseline_s: float = Field(20.0, ge=0.5, le=3600)
    """tvar_erd compares with this many clean seconds, which follow the first two. It starts when they are over."""
    peak_band_hz: Band = (7.0, 14.0)
    """Where tvar_peak looks for a rhythm."""
    gpdc_channels: list[str] = Field([], max_length=MAX_GPDC_CHANNELS)
    """2 to 16 channels for the multivariate Kalman tracker, which publishes tvar_gpdc. Empty leaves it out."""
    gpdc_q: Literal["auto"] | Annotated[float, Field(ge=0, le=1)] = "auto"
    """Its variance of a coefficient's step per sample, free of units. "auto" is 2.5e-5 per channel at 64 Hz."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for a0 in self.a0.values() if isinstance(self.a0, dict) else [self.a0]:
            if a0 and len(a0) != self.order:
                raise ValueError(f"a0 has {len(a0)} values, but order is {self.order}. Give one per lag, or a0 = [].")
        if len(self.gpdc_channels) == 1:
            raise ValueError("gpdc_channels names one channel, and a link needs two. Name more, or none.")
        return self
