"""Name the columns of exports that have no header row: OpenBCI, BrainFlow, Emotiv TestBench and Neuroelectrics."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.clock import measure_rate
from rtbci.io.files.parts import find_any_case
from rtbci.io.files.recording import Notes
from rtbci.io.files.table import Field, Table
from rtbci.signal.channels.columns import UNICORN, UNICORN_SFREQ
from rtbci.text import decode

# By the number of columns up to the time stamp: EEG channels and Hz of Ganglion, Cyton and Cyton with Daisy.
_BRAINFLOW_BOARDS = {14: (4, 200.0), 23: (8, 250.0), 31: (16, 125.0)}
_CARD_SFREQ = 250.0
_MUSE = ("TP9", "AF7", "AF8", "TP10", "Aux")
_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling|sfreq|srate|fs|time(?=:\d+hz))"
    r"\s*(?:[(\[]hz[)\]])?[\s:=,;\"]+(?:eeg_)?(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.IGNORECASE,
)


def identify(table: Table, path: Path, notes: Notes) -> float | None:
    """Label the fields of a known device's export, and return the rate that the file or the device declares."""
    if not table.n_named and re.search(r"\.easy(\.gz)?$", path.name, re.IGNORECASE):
        return _label_neuroelectrics(table, path, notes)
    rate = _stated_rate(table.preamble)
    if labels := re.search(r"labels:\s*(COUNTER [^,;\t\n\"]+)", table.preamble, re.IGNORECASE):
        _label(table, labels[1].split())
    elif re.search(r"%\s*(OpenBCI|OBCI)", table.preamble, re.IGNORECASE):
        if not table.n_named:
            _label_openbci(table)
        _drop_start_row(table)
    elif not table.n_named and (board := _brainflow_board(table.fields)):
        _label_board(table, board[0])
        return rate or board[1]
    elif _is_unicorn(table.fields):
        _label_unicorn(table)
        return rate or UNICORN_SFREQ
    elif not table.n_named and len(table.fields) > 3 and _wraps_or_counts(table.fields[0].values):
        return rate or _label_by_layout(table, notes)
    return rate or None


def _stated_rate(text: str) -> float | None:
    found = _RATE.search(text)
    return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) if found else None


def _is_unicorn(fields: list[Field]) -> bool:
    """Whether these are a Unicorn's columns, from BrainFlow or the maker's recorder. Its EEG is numbered or unnamed."""
    is_unnamed = all(re.fullmatch(r"(eeg ?\d)?", field.label.strip().lower()) for field in fields[:8])
    if not is_unnamed or not 0 <= len(fields) - len(UNICORN) <= 2:
        return False
    counter = fields[UNICORN.index("Counter")].values
    flag = fields[UNICORN.index("Validation")].values
    return bool(np.mean(np.diff(counter) == 1) > 0.5 and np.isin(flag, (0, 1)).mean() > 0.9)


def _label_unicorn(table: Table) -> None:
    """Label a Unicorn's columns.

    Further columns keep their names. Without any, they are BrainFlow's stamp and marker, or a marker alone.
    """
    further = table.fields[len(UNICORN) :]
    usual = ["Timestamp", "Marker"] if any(map(is_unix_time, further)) else ["Marker", "Other"]
    _label(table, [*UNICORN, *(field.label.strip() or name for field, name in zip(further, usual, strict=False))])


def _wraps_or_counts(values: FloatArray) -> bool:
    """Whether `values` number the packets. A number may stay the same for all samples of its packet."""
    steps = np.diff(values)
    return bool(not (values % 1).any() and steps.any() and np.isin(steps[steps != 0], (1, 2)).mean() > 0.8)


def _label_by_layout(table: Table, notes: Notes) -> float | None:
    """Label a table that begins with a packet number, and return its rate if the layout tells it.

    Any other board's rows from BrainFlow end in a stamp and a marker. Those of a Cyton's card have no time.
    """
    index, *others = table.fields
    if is_unix_time(others[-2]):
        *signals, stamps, _ = others
        is_muse = len(signals) in (4, 5) and 254 < (measure_rate(stamps.values) or 0) < 258
        names = iter(_MUSE if is_muse else _numbered())
        moves = [np.mean(np.diff(field.values) != 0) > 0.5 for field in signals]
        labels = [next(names) if is_moving else f"Aux {k}" for k, is_moving in enumerate(moves, 1)]
        _label(table, ["Package number", *labels, "Timestamp", "Marker"])
        return None
    n_whole = sum(np.isfinite(field.values).mean() > 0.9 for field in others)
    if n_whole in (8, 16) and len(others) == n_whole + 3 and index.values.max() < 256:
        _label_board(table, n_whole)
        notes.warn(
            f"It has the layout of a Cyton's card, which is written at {_CARD_SFREQ:g} Hz. --sfreq sets another rate."
        )
        return _CARD_SFREQ
    return None


def _numbered() -> Iterator[str]:
    return (f"Ch{k}" for k in count(1))


def _label_neuroelectrics(table: Table, path: Path, notes: Notes) -> float | None:
    """Label an .easy file, and return the rate that its .info file states.

    It holds the EEG in nanovolts, perhaps an accelerometer and one more input, a marker, and the time in milliseconds.
    """
    beside = find_any_case(path.with_name(re.sub(r"\.easy(\.gz)?$", ".info", path.name, flags=re.IGNORECASE)))
    info = decode(beside.read_bytes(), beside.name) if beside else ""
    names = re.findall(r"^\s*Channel \d+: *(.*?)\s*$", info, re.MULTILINE)
    n_signals = len(table.fields) - 2
    if not names:
        n_channels = next((count for count in (32, 20, 8) if n_signals - count in (0, 1, 3, 4)), n_signals)
        names = [f"Ch{k + 1}" for k in range(n_channels)]
        notes.warn("No .info file beside it names its channels, so they are named by position.")
    if not 0 < len(names) <= n_signals:
        raise RtbciError(f"Its .info file names {len(names)} channels, but its rows hold {n_signals}. Copy both again.")
    unit = re.search(r"^EEG units: *([nuµm]?V)", info, re.MULTILINE)
    labels = [f"{name} ({unit[1] if unit else 'nV'})" for name in names]
    _label(table, [*labels, *(f"Aux {k + 1}" for k in range(n_signals - len(names))), "Marker", "Timestamp"])
    return _stated_rate(info)


def is_unix_time(column: Field) -> bool:
    """Whether the values are times since 1970, in seconds or a thousandth, millionth or billionth of one."""
    known = column.values[np.isfinite(column.values)]
    middle = float(np.median(known)) if len(known) else 0.0
    return any(9e8 < middle / 1000**power < 5e9 for power in range(4))


def _label(table: Table, labels: list[str]) -> None:
    for column, label in zip(table.fields, labels + ["Other"] * len(table.fields), strict=False):
        column.label = label
    table.n_named = len(table.fields)


def _label_openbci(table: Table) -> None:
    stated = re.search(r"Number of channels\s*=\s*(\d+)", table.preamble, re.IGNORECASE)
    n_signals = sum(not (column.is_clock or is_unix_time(column)) for column in table.fields[1:])
    n_channels = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n <= n_signals), default=n_signals)
    if n_channels > n_signals:
        raise RtbciError(f"It declares {n_channels} channels, but its rows hold {n_signals} values. Export it again.")
    _label_board(table, n_channels)


def _label_board(table: Table, n_channels: int) -> None:
    """Label an OpenBCI board's columns.

    They are an index, the EEG, auxiliary inputs, time stamps, and in newer files a marker after the first stamp.
    """
    labels = ["Sample Index", *(f"EXG Channel {k}" for k in range(n_channels))]
    for column in table.fields[len(labels) :]:
        if column.is_clock or is_unix_time(column):
            labels.append("Timestamp (Formatted)" if column.is_clock else "Timestamp")
        else:
            labels.append("Marker" if labels[-1] == "Timestamp" else f"Aux {len(labels) - n_channels - 1}")
    _label(table, labels)


def _brainflow_board(fields: list[Field]) -> tuple[int, float] | None:
    """The number of EEG channels and the rate, if these are BrainFlow's columns for an OpenBCI board."""
    for n_columns, board in _BRAINFLOW_BOARDS.items():
        if len(fields) - n_columns in (0, 1) and is_unix_time(fields[n_columns - 1]):
            return board if np.all((fields[0].values >= 0) & (fields[0].values < 256)) else None
    return None


def _drop_start_row(table: Table) -> None:
    """Drop the row of zeros with which the OpenBCI GUI starts some files."""
    eeg = np.array([column.values[:2] for column in table.fields if column.label.upper().startswith("EXG")])
    if eeg.ndim == 2 and eeg.shape[1] == 2 and not eeg[:, 0].any() and eeg[:, 1].any():
        table.keep(np.arange(len(table.line_numbers)) > 0)
