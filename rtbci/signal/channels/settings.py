"""Settings for the input."""

from typing import Annotated, Literal

from pydantic import Field

from rtbci.settings import MAX_CHANNELS, MAX_SFREQ_HZ, MIN_SFREQ_HZ, Settings
from rtbci.signal.settings import Names


class InputSettings(Settings):
    """The table [input]: the channels, their positions and unit, and the marker streams."""

    channels: Literal["all"] | Names = "all"
    """"all" EEG channels, or names. Case, trailing dots and an "EEG " prefix do not matter. A named channel is taken
    as EEG whatever it looks like."""
    labels: list[str] | dict[str, str] = Field([], max_length=MAX_CHANNELS)
    """Names for the channels: a list in column order, of all columns or of the EEG ones, or a table from old name to
    new. Every other setting uses the new names."""
    montage: str = Field("auto", min_length=1)
    """Where the electrodes are: one of MNE's montages, such as "GSN-HydroCel-128", or a file of positions. "auto"
    takes the positions that the input declares, or else recognises the cap by its names."""
    sfreq_hz: Literal["auto"] | Annotated[float, Field(ge=MIN_SFREQ_HZ, le=MAX_SFREQ_HZ)] = "auto"
    """The true rate of a live stream that declares none, or a wrong one."""
    unit: Literal["auto", "uV", "mV", "V", "nV"] = "auto"
    """The true unit of a live stream. "auto" takes the declared one, or µV if there is none."""
    markers: str | Annotated[list[str], Field(max_length=16)] = ""
    """The marker stream to record and to learn from, or a list of them. Empty takes those that are named after the
    EEG stream, such as NAME-markers or NAME_DIN. In a list, "" stands for those."""
    clock: Literal["auto", "arrival"] = "auto"
    """"auto" trusts a live stream's stamps unless they are far from the LSL clock. "arrival" never does."""
