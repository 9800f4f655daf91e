"""Which columns of an input are used, and under what names."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rtbci.errors import RtbciError, suggest
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.labels import kind_of, standard_name
from rtbci.signal.settings import InputSettings, PreprocessSettings
from rtbci.text import listing


def unique_names(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Standard names, with `Ch<position>` for labels that are missing or repeated; and a notice if any were."""
    names = [standard_name(label) for label in labels]
    for _ in range(2):  # T3 beside T7 are two channels: they keep their own labels
        counts = Counter(name.lower() for name in names)
        clashes = [i for i, name in enumerate(names) if not name or counts[name.lower()] > 1]
        names = [labels[i].strip() if i in clashes else name for i, name in enumerate(names)]
    taken = {name.lower() for i, name in enumerate(names) if i not in clashes}
    for i in clashes:
        names[i] = f"Ch{i + 1}"
        while names[i].lower() in taken:
            names[i] += "b"
    if not clashes:
        return names, []
    return names, [
        f"{len(clashes)} of {len(names)} channels have no label of their own and are named by position: "
        f"{listing([names[i] for i in clashes])}. Set their labels in the amplifier's software."
    ]


def find_channels(wanted: Sequence[str], names: Sequence[str], setting: str) -> list[int]:
    """The positions of `wanted` among `names`, whatever their spelling."""
    positions = {name.lower(): i for i, name in enumerate(names)}
    found = []
    for name in wanted:
        position = positions.get(name.strip().lower(), positions.get(standard_name(name).lower()))
        if position is None:
            raise RtbciError(
                f"{setting} names the channel {name!r}, which is not there.{suggest(name, names)} "
                f"Choose from: {listing(names, 260)}."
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


def plan_channels(
    labels: Sequence[str], types: Sequence[str], chosen: InputSettings, preprocess: PreprocessSettings
) -> ChannelPlan:
    if not 1 <= len(labels) <= MAX_CHANNELS:
        raise RtbciError(f"The input has {len(labels)} channels, and rtbci takes 1 to {MAX_CHANNELS}. Send EEG only.")
    names, notices = unique_names(labels)
    kinds = [kind_of(label, declared) for label, declared in zip(labels, types, strict=True)]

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
    )
