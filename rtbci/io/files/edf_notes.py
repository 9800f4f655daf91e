"""The annotations of EDF+ and BDF+ files, and the time at which each data record starts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.edf import EdfHeader, is_annotations, signal_bytes
from rtbci.text import decode_field

_STAMP = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d*\.?\d*))?")  # an onset, and perhaps a duration
_UNLIKE_A_TEXT = re.compile(rb"\.\d{3}|\x15")


@dataclass(frozen=True)
class EdfNote:
    """One annotation."""

    onset_s: float
    duration_s: float
    text: str


def read_notes(path: Path, header: EdfHeader) -> tuple[FloatArray, list[EdfNote]]:
    """When the data records start, and the annotations. Both are in seconds from the first record."""
    signals = [signal_bytes(path, header, k) for k, label in enumerate(header.labels) if is_annotations(label)]
    starts = []
    found = []
    for record in range(header.n_records):
        notes = list(_notes_in(b"\x00".join(signal[record].tobytes() for signal in signals)))
        if header.is_discontinuous and not notes:
            raise RtbciError(f"It is discontinuous, but data record {record + 1} has no start time. Export it again.")
        if notes and (header.is_discontinuous or not notes[0].text):
            starts.append(notes[0].onset_s)
        else:
            starts.append(0.0)  # a continuous file can do without
        found += [note for note in notes if note.text]

    kept = []
    of_channels = set()
    for note in found:
        text, _, channel = note.text.partition("@@")  # MNE writes a note once for each channel that it concerns
        if channel not in header.labels:
            text = note.text
        elif (note.onset_s, text) in of_channels:
            continue
        else:
            of_channels.add((note.onset_s, text))
        kept.append(EdfNote(note.onset_s - starts[0], note.duration_s, text))
    return np.array(starts) - starts[0], kept


def _notes_in(record: bytes) -> Iterator[EdfNote]:
    """The notes of one data record. The first has no text, and gives the record's own time.

    A list is a stamp and its texts, and should end in NUL. Nihon Kohden leaves that out, so that the next stamp
    stands among the texts.
    """
    for annotation_list in filter(None, record.split(b"\x00")):
        first, *texts = annotation_list.split(b"\x14")[:-1] or [b""]
        stamp = _STAMP.fullmatch(first.strip())
        if not stamp:
            continue
        follows_stamp = True
        lacks_ends = False
        for k, text in enumerate(texts):
            inner = None if follows_stamp or k == len(texts) - 1 else _STAMP.fullmatch(text)
            if inner and (lacks_ends or not texts[k - 1] or _UNLIKE_A_TEXT.search(text)):
                stamp = inner
                follows_stamp = True
                lacks_ends = True
                continue
            follows_stamp = False
            duration_s = float(stamp[2]) if (stamp[2] or b"").strip(b".") else 0.0
            onset_s = float(stamp[1])
            yield EdfNote(onset_s, duration_s, decode_field(text).strip())
