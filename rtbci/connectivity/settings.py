"""Settings for connectivity."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbci.connectivity.measures.names import PAIRWISE, Measure
from rtbci.connectivity.regions.settings import RegionSettings
from rtbci.errors import suggest
from rtbci.settings import MAX_BINS, MAX_MEMORY_S, MAX_NODES, MAX_ORDER, MAX_WINDOW_S, StageSettings
from rtbci.signal.settings import BandName, BandTable, ResampleRate

Frozen = Literal["order", "delta", "unmixing"]
Order = Annotated[int, Field(ge=1, le=MAX_ORDER)]
WindowSeconds = Annotated[float, Field(ge=0.1, le=MAX_WINDOW_S)]

_AUTO_SFREQ = 256.0
DEFAULT_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta": (12.0, 30.0),
    "gamma": (30.0, 70.0),
    "broadband": (1.0, 70.0),
}


class ConnectivitySettings(RegionSettings, StageSettings):
    """The MVAR model, its sources, and the measures that are published."""

    stage = "rtbci.connectivity.stage:Connectivity"

    enabled: bool = True
    """false leaves out all connectivity streams."""
    recipe: Literal["rtbci", "published"] = "rtbci"
    """"published" fits the window, chooses the order and tunes δ as Bagh, Kopp and Jahanian Najafabadi do."""
    window_s: WindowSeconds = 2.0
    """The stretch that each model is fitted on. The first output comes when the first window is full."""
    hop_s: float = Field(0.25, ge=0.004, le=MAX_WINDOW_S)
    """Time between outputs."""
    resample_hz: Literal["auto"] | ResampleRate = "auto"
    """"auto" decimates fast inputs to about 256 Hz. 0 keeps the input rate."""
    order: Literal["auto"] | Order = "auto"
    """Lags in the model. "auto" follows the AIC."""
    delta: Literal["auto"] | Annotated[float, Field(ge=0, le=1e12)] = "auto"
    """The ridge penalty is δ², in the units of the fitted data. "auto" tunes it on unseen samples."""
    space: Literal["sources", "sensors", "regions"] = "sources"
    """"sensors" skips the ICA. "regions" takes a beamformer for each of `regions` in its place."""
    memory_s: float = Field(30.0, ge=0.1, le=MAX_MEMORY_S)
    """The stretch that sources, regions and order are learnt from. At window_s or less, the sources come from
    each window alone."""
    anchor: float = Field(0.05, ge=0, le=100)
    """How firmly a source that the data hardly identify is held to its electrode. 0 is plain O-PICARD."""
    components: Literal["all"] | Annotated[int, Field(ge=1, le=MAX_NODES)] = "all"
    """A number reduces the channels by PCA first. The nodes are then S1 … SN."""
    measures: list[Measure] = Field(["pdc"], min_length=1, max_length=32)
    """One stream each: pdc, gpdc, dtf, ffdtf, ddtf, coh, pcoh, power, inflow, outflow, significance, trgc, psi,
    imcoh, wpli, plv."""
    publish: list[str] = Field(default=[], max_length=4096)
    """Patterns of the links to publish, such as "alpha:C3->C4" or "theta:*->Fz". Empty publishes all."""
    bands: BandTable = Field(default=DEFAULT_BANDS)
    """Each is the mean over the bins with low ≤ f < high, cut at Nyquist."""
    band_windows_s: dict[BandName, WindowSeconds] = Field(default={})
    """Bands with a window of their own, such as { delta = 10, beta = 1 }."""
    nfft: int = Field(500, ge=2, le=MAX_BINS)
    """Bins from 0 to Nyquist."""
    freeze: list[Frozen] = Field(default=[])
    """What stops adapting after freeze_after_s: any of "order", "delta" and "unmixing"."""
    freeze_after_s: float = Field(30.0, ge=0, le=86400)
    """Seconds of signal after which `freeze` takes effect."""
    backend: Literal["auto", "cpu", "cuda"] = "auto"
    """Where the models and measures are computed. "auto" takes a GPU if it agrees with the CPU and is faster."""

    @property
    def is_one_model(self) -> bool:
        """The sources come from the window's own residuals."""
        return self.recipe == "published" or self.memory_s <= self.window_s

    @property
    def has_model(self) -> bool:
        """Whether an MVAR model is fitted. Pairwise measures need none, but sources do."""
        return self.space == "sources" or not set(self.measures) <= set(PAIRWISE)

    @property
    def windows_s(self) -> list[float]:
        """Every length of window that is named."""
        return [self.window_s, *self.band_windows_s.values()]

    def rate_for(self, sfreq: float) -> float:
        """The rate of the hops' windows, for an input at `sfreq`."""
        return sfreq / max(1, round(sfreq / _AUTO_SFREQ)) if self.resample_hz == "auto" else self.resample_hz

    @model_validator(mode="after")
    def _windows_belong_to_bands(self) -> Self:
        for name in self.band_windows_s:
            if name not in self.bands:
                raise ValueError(f"band_windows_s names {name!r}, which is not in bands.{suggest(name, self.bands)}")
        if self.space == "regions" and self.components != "all":
            raise ValueError('regions are the nodes already, so components must be "all". List fewer regions.')
        return self
