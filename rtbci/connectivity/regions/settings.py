"""The settings that say what the regions are. They stand in the table [connectivity]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rtbci.settings import Settings

MAX_REGIONS = 128
_PAIRED = {
    "prefrontal": ("Fp1", "Fp2"),
    "frontal": ("F3", "F4"),
    "inferior-frontal": ("F7", "F8"),
    "motor": ("C3", "C4"),
    "temporal": ("T7", "T8"),
    "parietal": ("P3", "P4"),
    "occipital": ("O1", "O2"),
}
# Each is the cortex below a 10-05 place, so no atlas is needed.
BUILT_IN = {
    **{f"{name}-left": left for name, (left, _) in _PAIRED.items()},
    "frontal-midline": "FCz",
    "parietal-midline": "Pz",
    **{f"{name}-right": right for name, (_, right) in _PAIRED.items()},
}

RegionName = Annotated[str, Field(pattern=r"^[\w.+-]+$", max_length=40)]
Millimetres = Annotated[float, Field(ge=-1000, le=1000)]
Hertz = Annotated[float, Field(ge=0, le=25_000)]


class RegionSettings(Settings):
    """The part of [connectivity] that defines the regions and the head model."""

    regions: list[RegionName] = Field(default=list(BUILT_IN), min_length=1, max_length=MAX_REGIONS)
    """The nodes of the space "regions": built-in ones, 10-05 places for the cortex below them, or names from
    coordinates or labels. Left alone, it gives way to those two."""
    coordinates: dict[RegionName, tuple[Millimetres, Millimetres, Millimetres]] = Field({}, max_length=MAX_REGIONS)
    """Your own regions, as name = [x, y, z] in MNI millimetres."""
    forward: str = ""
    """Your own MNE forward solution, a -fwd.fif file, in place of the sphere. Its regions are the labels."""
    labels: dict[RegionName, str] = Field(default={}, max_length=MAX_REGIONS)
    """Regions of the forward solution, as name = "file.label"."""
    focus_hz: tuple[Hertz, Hertz] = (6.0, 14.0)
    """Within each region, the dipole that is strongest in this band gives the signal."""

    @property
    def region_names(self) -> list[str]:
        """`regions`, or the user's own coordinates and labels if `regions` was left at its default."""
        own = [*self.coordinates, *self.labels]
        return own if own and self.regions == list(BUILT_IN) else self.regions

    def names_a_region(self, name: str) -> bool:
        """Whether `name` can only be a region. A 10-05 place could be an electrode."""
        return name.lower() in BUILT_IN or name in self.coordinates or name in self.labels

    @model_validator(mode="after")
    def _is_one_head(self) -> Self:
        if bool(self.forward) != bool(self.labels):
            raise ValueError('forward and labels go together. Set both, as in labels = { hand = "lh.hand.label" }.')
        if self.forward and self.coordinates:
            raise ValueError("coordinates belong to the sphere, which forward replaces. Make labels of them.")
        if self.focus_hz[1] - self.focus_hz[0] < 1:
            raise ValueError("focus_hz must be [low, high], and at least 1 Hz wide.")
        return self
