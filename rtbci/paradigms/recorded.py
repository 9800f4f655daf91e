"""What a paradigm may read of a recording, to write its summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.rhythms.truth import Lag
from rtbci.signal.streams import Block

if TYPE_CHECKING:
    from rtbci.pipeline.config import Config


class RecordedOutputs(Protocol):
    """The streams in a recording by their names, and the fields of its header."""

    @property
    def blocks(self) -> Mapping[str, Block]: ...

    @property
    def about(self) -> Mapping[str, str]: ...


class RecordedRun(Protocol):
    """One of rtbci's recordings, with the settings that it ran with. Times are in seconds from the first sample."""

    config: "Config"
    delay: Lag | None  # of the trained feature from the brain, if it has been measured

    @property
    def stored(self) -> RecordedOutputs: ...

    @property
    def events(self) -> list[tuple[float, str]]:
        """The paradigm's events, with their times."""

    @property
    def last_output_s(self) -> float:
        """When the run ended."""

    @property
    def peak_hz(self) -> float | None:
        """The person's alpha peak, if a clear one was found."""

    def seconds(self, stream: str) -> FloatArray:
        """The times of a stream's rows."""

    def stored_rows(self, stream: str) -> np.ndarray | None:
        """A stream's values, or None if it has none."""
