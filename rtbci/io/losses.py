"""What a run has lost, by cause. The status, the recording, the summary and the report all take it from here."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

from rtbci.signal.streams import Stream


@dataclass(frozen=True)
class Losses:
    """The EEG and the output that a run has lost. Each figure counts from the start of the run."""

    unsent_s: float = 0.0
    """EEG that never arrived from the amplifier."""
    unread_s: float = 0.0
    """EEG that LSL's buffer dropped while this PC stood still."""
    unwritten_s: float = 0.0
    """EEG that the disk did not take."""
    unprocessed_s: float = 0.0
    """EEG that was read, and recorded, but that the stages skipped because this PC fell behind."""
    skipped_hops: int = 0
    withheld_rows: int = 0
    """Rows of output that were too old to send."""
    unwritten_rows: int = 0
    """Rows of output that the disk did not take."""

    @classmethod
    def from_row(cls, row: Sequence[float]) -> "Losses":
        """The losses in a row of the stream `LOSSES`."""
        values: list[Any] = [
            int(value) if field.type is int else value for field, value in zip(fields(cls), row, strict=False)
        ]
        return cls(*values)

    def as_row(self) -> tuple[float, ...]:
        """The figures as a row of the stream `LOSSES`."""
        return astuple(self)

    def of_signal(self) -> list[str]:
        """A sentence for each way in which EEG was lost or skipped."""
        causes = (
            (self.unsent_s, "never arrived from the amplifier"),
            (self.unread_s, "were lost while this PC stood still"),
            (self.unwritten_s, "are missing from the recording, as the disk did not take them"),
            (self.unprocessed_s, "were read in full but gave no output, as this PC fell behind"),
        )
        return [f"{seconds:.2f} s of EEG {cause}." for seconds, cause in causes if seconds > 0]

    def of_output(self) -> list[str]:
        """A sentence for each way in which output was lost."""
        causes = (
            (self.skipped_hops, "Hops skipped as late"),
            (self.withheld_rows, "Rows of output withheld as late"),
            (self.unwritten_rows, "Rows of output that the disk did not take"),
        )
        return [f"{cause}: {count}." for count, cause in causes if count]


LOSSES = Stream.labelled("loss_counts", [field.name for field in fields(Losses)])  # a row whenever one has changed
