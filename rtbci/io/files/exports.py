"""Text exports: decide what each column of a table holds."""

import re
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files import devices
from rtbci.io.files.channels import marker_text
from rtbci.io.files.recording import Column, Contents, Marker, Notes
from rtbci.io.files.table import Field, Table, read_table
from rtbci.io.files.time_column import find_stamps, is_time_label
from rtbci.io.files.timing import settle
from rtbci.signal.labels import is_electrode, kind_of, microvolts_per, standard_name

_COUNTER = re.compile(r"(sample[ _]?(index|number|id)?|counter|index|package[ _]?num\w*)", re.IGNORECASE)
_EVENTS = re.compile(r"(labels?|class|annotations?|condition|elements|comments?|notes?|target|task|cue)(?![a-z])")
_BOOKKEEPING = re.compile(r"(unnamed|epoch|trial|subject|participant|session|run|block|row|frame|id|nr?)(?![a-z0-9])")
_CHANNEL = re.compile(r"(ch(an(nel)?)?|eeg|exg( channel)?|electrode|[a-z]{1,2})[ _.-]?\d+|ref(erence)?|[lr](m|pa)")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|[ _/]+([^ _/]+))")


def read_export(path: Path, sfreq: float | None, notes: Notes) -> Contents:
    table = read_table(path, notes)
    declared = devices.identify(table)
    _merge_event_rows(table)
    fields = [column for column in table.fields if column.label or column.texts or np.isfinite(column.values).any()]
    if table.n_named and any(np.isfinite(column.values).mean() > 0.5 for column in table.fields[table.n_named :]):
        raise RtbciError(
            f"Its header names {table.n_named} columns, but its rows have {len(table.fields)}. "
            "Name every column; if the numbers have decimal commas, save it with semicolons between the columns."
        )
    time_field, stamps = find_stamps(fields, sfreq or declared, notes) or (None, None)
    counter = next((column.values for column in fields if _COUNTER.fullmatch(standard_name(column.label))), None)
    rate, grid = settle(len(table.line_numbers), stamps, counter, declared, sfreq, notes)
    times = grid.ticks / rate

    stated = re.search(r"\bunits?\b[\s:=,;]+(\w+)", table.preamble, re.IGNORECASE)
    fields = [column for column in fields if column is not time_field]
    columns = [_column(column, microvolts_per(stated[1]) if stated else None) for column in fields]
    _keep_to_the_cap(columns)
    markers: list[Marker] = []
    for k, (source, column) in enumerate(zip(fields, columns, strict=True)):
        column.label = column.label or f"Ch{k + 1}"
        kind = kind_of(column.label, column.declared_type)
        if kind == "trigger":
            markers += [
                (float(times[row]), marker_text(text))
                for row, text in source.texts.items()
                if source.texts.get(row - 1) != text
            ]
        elif kind != "other" and source.texts:
            _report_text(source, column.label, table, notes)
    if not table.n_named:
        notes.warn("It has no header row, so its channels are named by position.")
    if not columns:
        raise RtbciError("It holds only a time column. Give a table with a column for each channel.")
    return Contents(columns, rate, times, markers)


def _merge_event_rows(table: Table) -> None:
    """Some apps give an event a row of its own, with a time and a text but no sample."""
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
    label = re.sub(r"^RAW_(?!CQ)", "", " ".join(source.label.split()))  # Mind Monitor's prefix
    if parts := _WITH_UNIT.fullmatch(label):
        suffix = parts[2] or parts[3] or ""
        own = None if suffix.lstrip("-").isdigit() else microvolts_per(suffix)
        if own or (parts[2] and is_electrode(parts[1])):
            label, microvolts = parts[1], own or microvolts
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
    return Column(label, source.values, declared, microvolts or (1.0 if is_board_input else None), is_board_input)


def _keep_to_the_cap(columns: list[Column]) -> None:
    """Beside named electrodes, a column whose name is unlike a channel's holds band power, quality or the like."""
    if sum(is_electrode(column.label) for column in columns) < 2:
        return
    for column in columns:
        name = standard_name(column.label).lower()
        is_channel = _CHANNEL.fullmatch(name) or is_electrode(re.split(r"\s*[-:]", name)[0])
        if name and not is_channel and not column.declared_type:
            column.declared_type = "other"


def _report_text(source: Field, label: str, table: Table, notes: Notes) -> None:
    row, text = next(iter(source.texts.items()))
    where = f"Line {table.line_numbers[row]} has {text[:30]!r} in column {label}, which is no number"
    if len(source.texts) > max(1, 0.05 * len(source.values)):
        raise RtbciError(
            f"{where}; nor are {len(source.texts) - 1} more cells there. Save the column as plain numbers."
        )
    notes.warn(f"{where}. Such cells count as missing: {len(source.texts)}.")
