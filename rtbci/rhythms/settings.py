"""Settings for rhythms and triggers."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.errors import suggest
from rtbci.settings import MAX_CHANNELS, Settings, StageSettings
from rtbci.signal.settings import BandName, BandTable, Names

ChannelName = Annotated[str, Field(pattern=r"^[\w.+-]+$", max_length=40)]
Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


class VirtualChannel(Settings):
    """One entry of rhythms.virtual: a bipolar, Laplacian, weighted, SSD or region channel."""

    bipolar: list[str] = Field(default=[], max_length=2)
    laplacian: str = ""
    weights: dict[str, Weight] = Field(default={}, max_length=MAX_CHANNELS)
    ssd: str = ""
    near: str = ""
    region: str = ""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        kinds = len(self.bipolar) == 2, self.laplacian, any(self.weights.values()), self.ssd, self.region
        if sum(map(bool, kinds)) != 1 or bool(self.ssd) != bool(self.near):
            raise ValueError(
                'give each one of { bipolar = ["C3", "P3"] }, { laplacian = "C3" }, { weights = { C3 = 1, C4 = -1 } }, '
                '{ region = "C3" } and { ssd = "alpha", near = "Oz" }.'
            )
        return self


class RhythmSettings(StageSettings):
    """The table [rhythms]: the envelope and phase of each band."""

    stage = "rtbci.rhythms.stage:Rhythms"

    enabled: bool = False
    """true publishes envelope and phase, for every sample."""
    channels: Literal["all"] | Names = "all"
    """"all", or names. For a 10-05 place that the cap lacks, the nearest electrodes are taken. A region, such as
    motor-left, is a beamformer."""
    bands: BandTable = Field(
        default={"theta": (4.0, 8.0), "alpha": (8.0, 12.0), "smr": (12.0, 15.0), "beta": (15.0, 20.0)}
    )
    """name = [low, high] in Hz."""
    delay_s: Literal["auto"] | Annotated[float, Field(ge=0, le=1)] = "auto"
    """The moment that is estimated lies this far back; 0 is the present. Later is truer. "auto" is what each band's
    width allows: 0.25 s divided by its width in Hz."""
    follow_peak: list[BandName] = Field(default=[])
    """Bands that move with the person's alpha peak, by its distance from 10 Hz. So 8 to 12 Hz becomes the peak ±2."""
    peak_hz: Literal["auto", "first", "last"] | Annotated[float, Field(ge=7, le=13.5)] = "auto"
    """"auto" finds it in a peak block, or else in the baseline. In a study, "first" or "last" keeps that visit's."""
    virtual: dict[ChannelName, VirtualChannel] = Field(default={}, max_length=64)
    """Further channels, by name: { bipolar = ["C3", "P3"] }, { laplacian = "C3" }, { weights = { C3 = 1, C4 = -1 } },
    { region = "C3" } for the cortex below it, or { ssd = "alpha", near = "Oz" }, which is fitted to that band."""

    @model_validator(mode="after")
    def _names_bands(self) -> Self:
        for name in [*self.follow_peak, *(one.ssd for one in self.virtual.values() if one.ssd)]:
            if name not in self.bands:
                raise ValueError(f"{name!r} is not in bands.{suggest(name, self.bands)} Add it there.")
        for name, (low, high) in self.bands.items():
            lowest_hz = 3.5 if name in self.follow_peak else 0.5
            if low < lowest_hz or high - low < 1:
                raise ValueError(
                    f"the band {name!r} must be 1 Hz wide, and start at 0.5 Hz, or at 3.5 if it follows the peak."
                )
        return self


class TriggerSettings(StageSettings):
    """The table [triggers]: triggers that are locked to the phase of a rhythm."""

    stage = "rtbci.rhythms.triggers:Triggers"

    rhythm: str = ""
    """A label of envelope, such as "alpha:Oz". Empty means no triggers."""
    phase_deg: float = Field(0.0, ge=-360, le=360)
    """Where the stimulus is to land: 0 is the positive peak, 90 the falling flank, 180 the trough."""
    above_uv: Literal["median"] | Annotated[float, Field(ge=0, le=1e6)] = "median"
    """The least envelope. "median" is the person's own, so triggers begin once the filter is fitted."""
    least_interval_s: float = Field(1.0, ge=0.05, le=3600)
    """The least time between two triggers."""
    device_delay_s: float = Field(0.0, ge=0, le=0.2)
    """From the trigger to the stimulus, in your device. Each trigger is sent this much ahead."""
    text: str = Field("trigger", min_length=1, max_length=200)
    """What is sent."""

    def is_wanted(self, has_model: bool) -> bool:
        return bool(self.rhythm)
