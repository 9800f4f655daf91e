"""Which columns of an input are used, and under what names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.channels.columns import Channel, marked_bad_text, sort_columns
from rtbci.channels.labels import split_reference, standard_name
from rtbci.channels.positions import coordinates_of, locate
from rtbci.channels.schemes import reference_of
from rtbci.channels.settings import InputSettings
from rtbci.channels.units import microvolts_per
from rtbci.errors import RtbciError, suggest
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.stage import SignalInfo
from rtbci.text import listing

if TYPE_CHECKING:
    from rtbci.preprocessing.settings import PreprocessSettings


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


@dataclass(frozen=True)
class ChannelPlan:
    """The columns to take from the input, in order: outputs, channels only needed as reference, then EOG."""

    columns: list[int]
    names: list[str]  # of `columns`
    n_outputs: int
    n_eeg: int
    reference: list[int]  # positions in `columns`
    eog: list[int]  # positions in `columns`
    left_out: list[str]
    notices: list[str]
    positions: FloatArray  # of `columns`
    unit_uv: float
    zero_by_design: str | None = None  # the recording's own reference


def plan_channels(source: SignalInfo, chosen: InputSettings, preprocess: "PreprocessSettings") -> ChannelPlan:
    """Choose the EEG, reference and EOG columns of `source`, which is as `describe_input` gives it."""
    assert source.positions is not None
    names = source.ch_names
    kinds = source.types
    notices = list(source.notices)

    if chosen.channels == "all":
        outputs = [i for i, kind in enumerate(kinds) if kind == "eeg"]
    else:
        outputs = find_channels(chosen.channels, names, "input.channels")
    if not outputs:
        raise RtbciError(f"None of the channels looks like EEG: {listing(names)}. Name the EEG in input.channels.")

    if isinstance(preprocess.reference, list):
        reference = find_channels(preprocess.reference, names, "preprocess.reference")
    else:
        reference = outputs if preprocess.reference == "average" else []
    if len(outputs) == 1 and reference == outputs:
        raise RtbciError("One channel referenced to itself is zero. Set preprocess.reference to another, or to 'none'.")

    if isinstance(preprocess.eog_channels, list):
        eog = find_channels(preprocess.eog_channels, names, "preprocess.eog_channels")
    else:
        eog = [i for i, kind in enumerate(kinds) if kind == "eog" and preprocess.eog_channels == "auto"]
    if preprocess.eog_channels == "auto" and not eog:
        raise RtbciError(f"No channel is labelled as EOG: {listing(names)}. Name some in preprocess.eog_channels.")
    if chosen.channels == "all":
        # Regressed out of itself, a channel would be flat.
        outputs = [i for i in outputs if i not in eog]
        reference = [i for i in reference if i not in eog]
    elif both := [names[i] for i in eog if i in outputs]:
        raise RtbciError(f"{listing(both)} cannot be both EEG and EOG. Remove them from input.channels.")

    eeg = list(dict.fromkeys(outputs + reference))
    columns = eeg + eog
    left_out = [name for i, name in enumerate(names) if i not in columns and chosen.channels == "all"]
    if left_out:
        notices.append(f"Left out as not EEG: {listing(left_out)}. To use any, list the channels in input.channels.")
    return ChannelPlan(
        columns=columns,
        names=[names[i] for i in columns],
        n_outputs=len(outputs),
        n_eeg=len(eeg),
        reference=[eeg.index(i) for i in reference],
        eog=list(range(len(eeg), len(columns))),
        left_out=left_out,
        notices=notices,
        positions=source.positions[columns],
        unit_uv=source.unit_uv,
        zero_by_design=source.reference,
    )
