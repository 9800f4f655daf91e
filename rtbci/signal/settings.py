"""Validated types that many settings share: channel names, frequencies and bands."""

from typing import Annotated

from pydantic import AfterValidator, Field

from rtbci.settings import MAX_BANDS, MAX_CHANNELS, MAX_SFREQ_HZ, MIN_SFREQ_HZ

Names = Annotated[list[str], Field(min_length=1, max_length=MAX_CHANNELS)]
Hertz = Annotated[float, Field(ge=0, le=MAX_SFREQ_HZ)]


def _ascending(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] >= edges[1]:
        raise ValueError("a band is [low, high] in Hz, with low below high")
    return edges


Band = Annotated[tuple[Hertz, Hertz], AfterValidator(_ascending)]
BandName = Annotated[str, Field(pattern=r"^[\w .+-]+$", max_length=40)]
BandTable = Annotated[dict[BandName, Band], Field(min_length=1, max_length=MAX_BANDS)]


def _zero_or_a_rate(hertz: float) -> float:
    if 0 < hertz < MIN_SFREQ_HZ:
        raise ValueError(f"it should be 0, or {MIN_SFREQ_HZ:g} or more")
    return hertz


ResampleRate = Annotated[Hertz, AfterValidator(_zero_or_a_rate)]
