"""What rtbci wrote into a recording, with the settings that it ran with."""

import json
import tomllib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from rtbci import blinding
from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.delays import DELAYS, LatencyParts, late_output
from rtbci.io.files.outputs import Outputs, read_outputs
from rtbci.io.losses import LOSSES, Losses
from rtbci.paradigms.feedback.course import REWARDS, TRUTH
from rtbci.paradigms.paradigm import Account
from rtbci.pipeline.config import Config, validate
from rtbci.rhythms.stage import FITTED
from rtbci.rhythms.truth import Lag
from rtbci.signal.cues import FLASH, OTHER_SOURCE, SELECT, TARGET

UNSTARTED = "unstarted"  # the folder of a study's runs that were never started
PRACTICE = "practice"  # the folder of its runs on a simulated or replayed signal
NO_PERSON = "The signal was simulated or replayed, so no person was in the loop."
REPORTED = (
    *(TRUTH.name, FITTED.name, REWARDS, LOSSES.name, DELAYS.name),
    *("commands", "events", "latency", "markers", "probabilities", "repair", "triggers"),
)


@dataclass
class Stored:
    """One of rtbci's recordings without its EEG: the header, the settings and the narrow streams."""

    name: str
    config: Config
    stored: Outputs  # empty for anybody else's file
    delay: Lag | None = field(default=None, kw_only=True)  # of a trained feature from the brain, once it is measured
    unblind: bool = field(default=False, kw_only=True)  # whether its reader has asked for a blinded run's condition

    @staticmethod
    def read(path: Path, unblind: bool = False) -> "Stored":
        """Read one of rtbci's recordings, without its EEG."""
        stored = read_outputs(path, REPORTED)
        if "config" not in stored.about:
            raise RtbciError(f"{path} was not recorded by rtbci. Give it to `rtbci report` as a file.")
        return Stored(path.name, validate(tomllib.loads(stored.about["config"])), stored, unblind=unblind)

    @property
    def is_hidden(self) -> bool:
        """True if it is blinded and was not unblinded, so that only what `rtbci.blinding` lists may be shown."""
        return self.config.feedback.is_blinded and not self.unblind

    @property
    def is_replayed(self) -> bool:
        """True if no person was in the loop. Before release 0.3, only the sender's source_id showed that."""
        about = self.stored.about
        return "replayed" in about or about.get("source_id", "").startswith("rtbci-replay-")

    def seconds(self, stream: str) -> FloatArray:
        """The times of a stored stream, from the first sample."""
        return self.stored.blocks[stream].times - (self.stored.eeg_start or 0.0)

    def stored_rows(self, stream: str) -> np.ndarray | None:
        """The values of a stored stream, or None if it is missing or empty."""
        block = self.stored.blocks.get(stream)
        return block.values if block and len(block.times) else None

    @cached_property
    def events(self) -> list[tuple[float, str]]:
        """The run's events, as seconds from the first sample and text."""
        rows = self.stored_rows("events")
        return [] if rows is None else list(zip(self.seconds("events"), rows[:, 0], strict=True))

    @property
    def last_output_s(self) -> float:
        """When the run ended, as far as the streams that were read show it."""
        names = [name for name in self.stored.blocks if self.stored_rows(name) is not None]
        return max((float(self.seconds(name).max()) for name in names), default=0.0)

    @cached_property
    def notes(self) -> list[tuple[float, str]]:
        """The markers that the operator or another program stamped, without a paradigm's cues and flashes."""
        if (rows := self.stored_rows("markers")) is None:
            return []
        cues = {text.removeprefix(TARGET) for _, text in self.events if text.startswith(TARGET)} | {SELECT}
        return [
            (float(at), text)
            for at, text in zip(self.seconds("markers"), rows[:, 0], strict=True)
            if text not in cues and not text.startswith((FLASH, f"{SELECT}:", OTHER_SOURCE, "rtbci:"))
        ]

    @property
    def peak_hz(self) -> float | None:
        """The alpha peak of the last fit of the rhythms, if there was a clear one."""
        fits = self.stored_rows(FITTED.name)
        return None if fits is None else json.loads(fits[-1, 0])["peak_hz"]

    @property
    def losses(self) -> Losses | None:
        """What the run had lost by its end. None for a recording that did not count it."""
        rows = self.stored_rows(LOSSES.name)
        return None if rows is None else Losses.from_row(rows[-1].tolist())

    @property
    def late_output(self) -> list[str]:
        """A sentence for each cause of late output. There are none for a recording that did not measure them."""
        rows = self.stored_rows(DELAYS.name)
        delays = [] if rows is None else [LatencyParts(*row) for row in rows.tolist()]
        return late_output(delays, self.config.output.deadline_s)

    def account(self) -> Account | None:
        """The paradigm's summary of the run, if it had one. While it is hidden, unlisted columns are empty."""
        settings = self.config.paradigm
        whole: Account | None = resolve_name(settings.stage).summary(self) if settings else None
        if not whole or not self.is_hidden:
            return whole
        rows = [dict.fromkeys(row) | blinding.only(row, blinding.BLOCK_COLUMNS) for row in whole.rows]
        return Account(whole.outcome, blinding.only(whole.facts, blinding.REPORT_FACTS), rows)
