"""Text exports: decide what each column of a table holds."""

import re
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import devices
from rtbci.io.files.clock import measure_rate
from rtbci.io.files.recording import Column, Contents, Notes, TableClock
from rtbci.io.files.table import Field, Table, is_event_list, read_table
from rtbci.io.files.time_column import find_stamps, is_time_label
from rtbci.io.files.timing import settle
from rtbci.io.marker_text import marker_text
from rtbci.settings import MIN_SFREQ_HZ
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.labels import is_electrode, kind_of, standard_name
from rtbci.signal.channels.units import microvolts_per
from rtbci.signal.cues import Marker

_COUNTER = re.compile(
    r"(sample[ _]?(index|number|id)?|counter|index|pack(age|et)[ _]?(num\w*|id|index|counter))", re.IGNORECASE
)
_EVENTS = re.compile(r"(labels?|class|annotations?|condition|elements|comments?|notes?|target|task|cue)(?![a-z])")
_BOOKKEEPING = re.compile(r"(unnamed|epoch|trial|subject|participant|session|run|block|row|frame|id|nr?)(?![a-z0-9])")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|[ _/]+([^ _/]+))")


def read_export(path: Path, sfreq: float | None, notes: Notes) -> Contents:
    """Read a text table with one row per sample."""
    table = read_table(path, notes)
    declared = devices.identify(table, path, notes)
    _name_late_markers(table)
    _merge_event_rows(table)
    fields = [column for column in table.fields if column.label or column.texts or np.isfinite(column.values).any()]
    if table.n_named and any(np.isfinite(column.values).mean() > 0.5 for column in table.fields[table.n_named :]):
        raise RtbciError(
            f"Its header names {table.n_named} columns, but its rows have {len(table.fields)}. "
            "Name every column; if the numbers have decimal commas, save it with semicolons between the columns."
        )
    _refuse_summaries(fields)
    time_field, stamps = find_stamps(fields, sfreq or declared, notes) or (None, None)
    counter = next((column.values for column in fields if _COUNTER.fullmatch(standard_name(column.label))), None)
    rate, grid = settle(len(table.line_numbers), stamps, counter, declared, sfreq, notes)
    times = grid.ticks / rate

    stated = re.search(r"\bunits?\b[\s:=,;]+(\w+)", table.preamble, re.IGNORECASE)
    fields = [column for column in fields if column is not time_field]
    columns = [_column(column, microvolts_per(stated[1]) if stated else None) for column in fields]
    markers: list[Marker] = []
    for k, (source, column) in enumerate(zip(fields, columns, strict=True)):
        kind = kind_of(column.channel.label, column.channel.type)
        if kind == "trigger":
            markers += [(float(times[row]), text) for row, text in _written_markers(source)]
        elif kind != "other" and source.texts:
            _report_text(source, column.channel.label or f"Ch{k + 1}", table, notes)
    if not columns:
        raise RtbciError("It holds only a time column. Give a table with a column for each channel.")
    contents = Contents(columns, rate, times, markers)
    if time_field is not None and stamps is not None:
        row = np.nanargmax(np.abs(stamps))
        unit_s = 1.0 if time_field.is_clock else float(stamps[row] / time_field.values[row])
        contents.clock = TableClock(grid, float(np.nanmin(stamps)), unit_s)
    return contents


def _name_late_markers(table: Table) -> None:
    """Label muse-lsl's marker column. The header lacks it, since it is written before the first marker comes."""
    for column in table.fields[table.n_named :] if table.n_named else []:
        values = column.values[np.isfinite(column.values)]
        if len(values) and np.mean(values == 0) > 0.8:
            column.label = "Marker"
            table.n_named += 1


def _refuse_summaries(fields: list[Field]) -> None:
    """Refuse a Mind Monitor file at its default interval, which keeps one sample every second or two."""
    clock = next((column.values for column in fields if column.is_clock or devices.is_unix_time(column)), None)
    if clock is None or not any(re.match("(RAW|Alpha)_TP9", column.label) for column in fields):
        return
    rate = measure_rate(clock[np.isfinite(clock)])
    if rate and rate < MIN_SFREQ_HZ and np.nanmedian(clock) < 1e10:
        raise RtbciError(
            f"It has one row every {1 / rate:.2g} s, which is no EEG signal. "
            "In Mind Monitor's settings, set the recording interval to Constant, and record again."
        )


def _written_markers(source: Field) -> list[tuple[int, str]]:
    """The row and the text of each marker that a trigger column spells out."""
    if is_event_list(source.label):  # each row has its own events, so two alike are not one that lasts
        texts = {int(row): marker_text(source.values[row]) for row in np.flatnonzero(np.nan_to_num(source.values))}
        source.values[:] = np.nan
        return [(row, marker_text(code)) for row, text in (texts | source.texts).items() for code in text.split(":")]
    onsets = [(row, text) for row, text in source.texts.items() if source.texts.get(row - 1) != text]
    return [(row, marker_text(text)) for row, text in (*source.earlier, *onsets)]


def _merge_event_rows(table: Table) -> None:
    """Move to the next sample those events that have a row of their own, with a time and a text but no sample."""
    is_event = np.zeros(len(table.line_numbers), dtype=bool)
    for column in table.fields:
        if _EVENTS.match(column.label.lower()) or kind_of(column.label) == "trigger":
            is_event[list(column.texts)] = True
    for column in table.fields:
        if not (column.is_clock or is_time_label(column.label)):
            is_event &= np.isnan(column.values)
    if is_event.any() and not is_event.all():
        table.keep(~is_event)


def _column(source: Field, microvolts: float | None) -> Column:
    """The column of a field, with the label, unit and type that its heading and its cells suggest."""
    label = re.sub(r"^RAW_(?!CQ)", "", " ".join(source.label.split()))  # Mind Monitor's prefix
    parts = _WITH_UNIT.fullmatch(label)
    if parts:
        suffix = parts[2] or parts[3] or ""
        own = None if suffix.lstrip("-").isdigit() else microvolts_per(suffix)
        if own or (parts[2] and is_electrode(parts[1])):
            label = parts[1]
            microvolts = own or microvolts
    name = standard_name(label).lower()
    is_text = len(source.texts) > np.isfinite(source.values).sum()
    if _EVENTS.match(name) or (is_text and not name):
        declared = "trigger"
    elif (is_text and not is_electrode(label)) or source.is_clock or is_time_label(name) or _BOOKKEEPING.match(name):
        declared = "other"
    else:
        declared = ""
    is_board_input = name.startswith("exg channel")
    if is_board_input or is_electrode(label):
        declared = ""
    microvolts = microvolts or (1.0 if is_board_input else None)
    return Column(Channel(label, declared), source.values, microvolts, is_board_input)


def _report_text(source: Field, label: str, table: Table, notes: Notes) -> None:
    """Warn of text in a column of samples, or refuse the table if there is much of it."""
    row, text = next(iter(source.texts.items()))
    where = f"Line {table.line_numbers[row]} has {text[:30]!r} in column {label}, which is no number"
    if len(source.texts) > max(1, 0.05 * len(source.values)):
        raise RtbciError(
            f"{where}; nor are {len(source.texts) - 1} more cells there. Save the column as plain numbers."
        )
    notes.warn(f"{where}. Such cells count as missing: {len(source.texts)}.")
