"""Reading the output streams that rtbci has recorded in an XDF file."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.description import text_of
from rtbci.io.files.recording import Notes
from rtbci.io.files.xdf_streams import PART_BYTES, RecordedStream, load_parts
from rtbci.io.files.xdf_version_1 import recover_clocks
from rtbci.io.xdf import FORMAT_VERSION, VALUE_TYPES
from rtbci.signal.streams import Block
from rtbci.signal.validity import VALIDITY


@dataclass(frozen=True)
class Outputs:
    """The output streams of one recording."""

    blocks: dict[str, Block]  # by stream name, without the prefix
    about: dict[str, str]  # as `provenance` gave it
    eeg_start: float | None  # the first sample's time on the clock of `blocks`, if the file holds EEG
    damage: tuple[str, ...] = ()


def read_outputs(path: str | os.PathLike[str], names: Collection[str] | None = None) -> Outputs:
    """Read the outputs in a recording of rtbci's: all of them, or only those in `names`."""
    pieces: defaultdict[str, list[Block]] = defaultdict(list)
    about: dict[str, str] = {}
    eeg_start = None
    notes = Notes()
    for stream in _own_streams(Path(path), names, notes):
        version = stream.about.get("format_version", "")
        if not version.isdecimal() or int(version) > FORMAT_VERSION:
            raise RtbciError(f"{path} was written by a newer rtbci. Upgrade to read it.")
        about |= stream.about
        times = stream.stamps
        if not stream.output:
            if eeg_start is None and len(times):
                eeg_start = float(times[0])
        elif names is None or stream.output in names:
            pieces[stream.output].append(_block(stream))
    blocks = {name: _joined(pieces.pop(name)) for name in list(pieces)}
    return Outputs(_with_validity(blocks), about, eeg_start, tuple(notes.warnings))


def output_parts(path: Path, names: Collection[str]) -> Iterator[tuple[str, Block]]:
    """Read these streams a part at a time, so that their length costs no memory. No row is marked as invalid."""
    for stream in _own_streams(path, names, Notes()):
        if stream.output in names and len(stream.stamps):
            yield stream.output, _block(stream)


def _block(stream: RecordedStream) -> Block:
    labels = [channel.label for channel in stream.channels]
    values = np.array(stream.rows, VALUE_TYPES.get(text_of(stream.info, "channel_format"), object))
    return Block(stream.stamps, values.reshape(len(stream.stamps), len(labels)), labels)


def _own_streams(path: Path, names: Collection[str] | None, notes: Notes) -> Iterator[RecordedStream]:
    def wants(stream: RecordedStream) -> bool:
        if stream.output:
            return names is None or stream.output in names
        return stream.about.get("format_version") == "1"  # whose markers are placed by the EEG's stamps

    try:
        for streams in load_parts(path, notes, wants, PART_BYTES):
            recover_clocks(streams, Notes())
            yield from (stream for stream in streams if stream.about)
    except OSError as error:
        raise RtbciError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except RtbciError as error:
        raise type(error)(f"{path}: {error}") from error


def _joined(blocks: list[Block]) -> Block:
    times = np.concatenate([block.times for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    return Block(times, values, blocks[0].labels)


def _with_validity(blocks: dict[str, Block]) -> dict[str, Block]:
    """Mark each row as valid or not. `name=0` and `name=1` in the stream `validity` hold from their own time on."""
    changes = blocks.get(VALIDITY.name)
    if changes is None:
        return blocks
    for name, block in blocks.items():
        is_own = np.isin(changes.values[:, 0], [f"{name}=0", f"{name}=1"])
        if is_own.any():
            states = np.append(changes.values[is_own, 0] == f"{name}=1", False)  # the last is for rows before any
            newest = np.searchsorted(np.maximum.accumulate(changes.times[is_own]), block.times + 1e-9) - 1
            blocks[name] = replace(block, valid=states[newest])
    return blocks
