"""A file's EEG for the report, a few minutes at a time."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import welch

from rtbci.arrays import FloatArray
from rtbci.io.files import Recording, read
from rtbci.io.files.outputs import Outputs
from rtbci.io.files.reader import read_own
from rtbci.io.files.recording import Notes
from rtbci.text import listing, printable

_PIECE_S = 300


class Eeg:
    """A file's EEG, which can be iterated in pieces.

    A file of rtbci's is read again for each pass, so that its length costs no memory. Others are read whole.
    """

    def __init__(self, path: Path, stored: Outputs, options: dict[str, Any]) -> None:
        self._path = path
        self._options = (options.get("sfreq"), options.get("unit"))
        self._whole = read(path, **options) if stored.eeg_start is None or options.get("stream") else None
        if self._whole:
            self.outline = self._whole
            self.seconds = self._whole.times[-1]
            return
        notes = Notes()
        start = stored.eeg_start
        for number, part in enumerate(read_own(path, notes, *self._options)):
            self.seconds = part.times[-1]
            if not number:
                self.outline = part  # with the file's channels, and in the end all its markers and notes
        notes.issue(str(path))
        if self.outline.left_out:
            notes.add(f"Left out as not EEG: {listing(list(self.outline.left_out), 40)}.")
        blocks = [stored.blocks[name] for name in ("markers", "events") if name in stored.blocks]
        markers = [(at - start, text) for b in blocks for at, text in zip(b.times, b.values[:, 0], strict=True) if text]
        markers.sort(key=lambda marker: marker[0])
        self.outline = replace(self.outline, markers=markers, notes=list(map(printable, notes.sentences)))

    def __iter__(self) -> Iterator[Recording]:
        if whole := self._whole:
            step = round(_PIECE_S * whole.sfreq)
            yield from (whole.cropped(slice(start, start + step)) for start in range(0, len(whole.times), step))
        else:
            yield from read_own(self._path, Notes(), *self._options)


class Spectra:
    """The Welch spectrum of every column, as recorded: the median within each piece, and the mean of the pieces."""

    def __init__(self) -> None:
        self.freqs = np.empty(0)
        self._sum = np.zeros(1)
        self._n_samples = 0
        self._length = 0

    def add(self, samples: FloatArray, sfreq: float) -> None:
        """Add one piece, shape (n_samples, n_columns)."""
        self._length = self._length or min(len(samples), round(2 * sfreq))
        if len(samples) >= self._length:
            each = [welch(np.nan_to_num(x), sfreq, nperseg=self._length, average="median") for x in samples.T]
            self.freqs = each[0][0]
            self._n_samples = self._n_samples + len(samples)
            self._sum = self._sum + len(samples) * np.column_stack([density for _, density in each])

    @property
    def density(self) -> FloatArray:
        """The power spectral density, shape (n_freqs, n_columns)."""
        return self._sum / self._n_samples
