"""What a format's reader finds in a file, and what `read` makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self
from warnings import warn

import numpy as np

from rtbci.arrays import FloatArray, check_shape
from rtbci.signal.channels.columns import Channel
from rtbci.signal.cues import Marker
from rtbci.text import printable

if TYPE_CHECKING:
    from mne.io import RawArray

    from rtbci.io.files.clock import Grid


@dataclass(frozen=True, eq=False)
class Recording:
    """The EEG of a file. Times are seconds from the first sample."""

    samples: FloatArray = field(repr=False)
    """(n_samples, n_channels) in µV. A value that the file lacks is NaN."""
    ch_names: list[str]
    sfreq: float
    markers: list[Marker] = field(repr=False)
    """(seconds, text), sorted, on the clock of `times`."""
    times: FloatArray = field(repr=False)
    """(n_samples,), strictly increasing: k / sfreq, plus pauses and losses."""
    eog: FloatArray = field(repr=False)
    """(n_samples, n_eog) in µV."""
    eog_names: list[str]
    notes: list[str]
    """What was left out or corrected."""
    declared: list[Channel] = field(default_factory=list, repr=False)  # every column, in the file's order
    left_out: dict[str, FloatArray] = field(default_factory=dict, repr=False)  # a config may still name them
    bad_spans: list[tuple[float, float]] = field(default_factory=list, repr=False)  # as the file marks them

    @classmethod
    def regular(cls, samples: FloatArray, ch_names: list[str], sfreq: float, markers: Sequence[Marker] = ()) -> Self:
        """A recording of `samples`, shape (n_samples, n_channels) in µV, with no gaps."""
        check_shape(samples, len(ch_names))
        return cls(samples, ch_names, sfreq, list(markers), np.arange(len(samples)) / sfreq, samples[:, :0], [], [])

    def with_eog(self) -> tuple[FloatArray, list[str], list[str]]:
        """The samples, labels and types of the EEG and then the EOG."""
        samples = np.hstack([self.samples, self.eog]) if self.eog_names else self.samples
        return samples, self.ch_names + self.eog_names, ["EEG"] * len(self.ch_names) + ["EOG"] * len(self.eog_names)

    def channels(self) -> list[Channel]:
        """Every column, as the amplifier would have described it."""
        labels = self.ch_names + self.eog_names
        is_whole = all(len(values) == len(self.samples) for values in self.left_out.values())
        if is_whole and {channel.label for channel in self.declared} == {*labels, *self.left_out}:
            return self.declared
        return [Channel(label, "EEG" if label in self.ch_names else "EOG") for label in labels]

    def as_sent(self) -> FloatArray:
        """The samples of `channels`, shape (n_samples, n_columns). A bad span is NaN, so that nothing is made of it."""
        samples = self._columns().copy() if self.bad_spans else self._columns()
        for span in self.bad_spans:
            samples[slice(*np.searchsorted(self.times, span))] = np.nan
        return samples

    def _columns(self) -> FloatArray:
        labels = [channel.label for channel in self.channels()]
        if labels == self.ch_names:
            return self.samples
        columns = dict(zip(self.ch_names + self.eog_names, [*self.samples.T, *self.eog.T], strict=True)) | self.left_out
        return np.column_stack([columns[label] for label in labels])

    def cropped(self, rows: slice) -> Self:
        """The recording with only these samples. Times and markers stay as they are."""
        left_out = {name: values[rows] for name, values in self.left_out.items()}
        return replace(self, samples=self.samples[rows], times=self.times[rows], eog=self.eog[rows], left_out=left_out)

    def to_mne(self) -> "RawArray":
        """The EEG and EOG in volts, with the electrodes' positions, and the markers as annotations."""
        from rtbci.io.files.to_mne import to_raw

        return to_raw(self)


@dataclass
class Column:
    """One signal as the file stores it."""

    channel: Channel
    values: FloatArray
    microvolts: float | None = None  # per stored unit; None if the file does not say
    is_electrode: bool = False  # known from the device's layout, so kept even when it is flat


@dataclass(frozen=True)
class TableClock:
    """A table's time column, on which a file beside it may give the times of its cues."""

    grid: "Grid"
    first_s: float
    unit_s: float  # seconds per number as written


@dataclass
class Contents:
    """A file's columns, before they are sorted into EEG and the rest."""

    columns: list[Column]
    sfreq: float
    times: FloatArray
    markers: list[Marker] = field(default_factory=list)
    events: list[Marker] = field(default_factory=list)  # those markers that rtbci's own paradigm sent
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    joins: list[float] = field(default_factory=list)  # seconds at which it was cut or paused, with no gap as yet
    clock: TableClock | None = None
    holds_epochs: bool = False  # their times are made up, so no file beside them can refer to those


@dataclass
class Notes:
    """Sentences for the user. Those about corrections and damage also become warnings."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        """Add a sentence that only informs."""
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        """Add a sentence that also becomes a warning."""
        self.sentences.append(sentence)
        self.warnings.append(sentence)

    def issue(self, file: str) -> None:
        """Issue the warnings as Python warnings that name `file`."""
        for sentence in self.warnings:
            warn(printable(f"{file}: {sentence}"), stacklevel=3)
