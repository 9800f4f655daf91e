"""Which columns of an input are used, and under what names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.errors import RtbciError, suggest
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.channels.columns import Channel, marked_bad_text, sort_columns
from rtbci.signal.channels.labels import split_reference, standard_name
from rtbci.signal.channels.positions import coordinates_of, locate
from rtbci.signal.channels.schemes import reference_of
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.channels.units import microvolts_per
from rtbci.signal.stage import SignalInfo
from rtbci.text import listing


def describe_input(channels: Sequence[Channel], sfreq: float, settings: InputSettings) -> SignalInfo:
    """Work out each column's name, kind and position, from the input's description and the settings."""
    if not 1 <= len(channels) <= MAX_CHANNELS:
        raise RtbciError(f"The input has {len(channels)} channels, and rtbci takes 1 to {MAX_CHANNELS}. Send EEG only.")
    columns = sort_columns(channels, sfreq, settings.labels)
    chosen = []
    if settings.channels != "all":
        for name in settings.channels:
            chosen += [standard_name(name).lower(), split_reference(name)[0].lower()]
    cap = [k for k, name in enumerate(columns.names) if columns.kinds[k] == "eeg" or name.lower() in chosen]
    positions = np.full((len(channels), 3), np.nan)
    notices = columns.notices
    unit_uv = 1.0
    if cap:
        named = [replace(channels[k], label=columns.names[k]) for k in cap]
        placement = locate([channel.label for channel in named], settings.montage, coordinates_of(named))
        positions[cap] = placement.positions
        notices = notices + placement.notices
        unit_uv = microvolts_per(named[0].unit) or 1.0
    marked = [name for name, channel in zip(columns.names, channels, strict=True) if channel.is_marked_bad]
    if marked:
        notices = [*notices, marked_bad_text(marked)]
    reference = columns.reference or reference_of([columns.names[k] for k in cap])
    return SignalInfo(
        columns.names, sfreq, columns.kinds, positions, notices=notices, unit_uv=unit_uv, reference=reference
    )


def find_channels(wanted: Sequence[str], names: Sequence[str], setting: str) -> list[int]:
    """The indices of `wanted` among `names`, whatever their spelling. An error names the config's `setting`."""
    positions = {name.lower(): i for i, name in enumerate(names)}
    found = []
    for name in wanted:
        spellings = name.strip(), standard_name(name), split_reference(name)[0]
        position = next((positions[one.lower()] for one in spellings if one.lower() in positions), None)
        if position is None:
            raise RtbciError(
                f"{setting} names the channel {name!r}, which is not there.{suggest(name, names)} "
                f"Choose from: {listing(names, 260)}. input.labels gives the channels other names."
            )
        if position in found:
            raise RtbciError(f"{setting} names the channel {names[position]!r} twice. Remove one.")
        found.append(position)
    return found
