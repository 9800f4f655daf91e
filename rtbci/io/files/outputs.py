"""What rtbci itself has written into an XDF file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.recording import Notes
from rtbci.io.files.xdf import channels_of, field_of, load_streams, rtbci_part
from rtbci.io.xdf import FORMAT_VERSION
from rtbci.signal.streams import Block


@dataclass(frozen=True)
class Outputs:
    blocks: dict[str, Block]  # by stream name, without the prefix
    about: dict[str, str]  # as `provenance` gave it
    eeg_start: float | None  # the first sample's time on the clock of `blocks`, if the file holds EEG


def read_outputs(path: str | os.PathLike[str]) -> Outputs:
    try:
        streams = load_streams(Path(path), Notes())
    except OSError as error:
        raise RtbciError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except RtbciError as error:
        raise RtbciError(f"{path}: {error}") from error
    blocks, about, eeg_start = {}, dict[str, str](), None
    for stream in streams:
        info = stream["info"]
        own = rtbci_part(stream)
        if not own:
            continue
        if int(field_of(own, "format_version")) > FORMAT_VERSION:
            raise RtbciError(f"{path} was written by a newer rtbci. Upgrade to read it.")
        about |= {key: field_of(own, key) for key in own}
        times, labels = stream["time_stamps"], [field_of(channel, "label") for channel in channels_of(stream)]
        if field_of(info, "type") == "EEG":
            eeg_start = float(times[0]) if len(times) else None
        else:
            values = np.array(stream["time_series"], object if field_of(info, "channel_format") == "string" else None)
            blocks[field_of(info, "name").rpartition("-")[2]] = Block(
                times, values.reshape(len(times), len(labels)), labels
            )
    return Outputs(blocks, about, eeg_start)
