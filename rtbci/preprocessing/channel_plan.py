"""Which of the input's channels are processed, and which serve as the reference or as EOG."""

from dataclasses import dataclass

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.preprocessing.settings import PreprocessSettings
from rtbci.signal.channels.plan import find_channels
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.stage import SignalInfo
from rtbci.text import listing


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


def plan_channels(source: SignalInfo, chosen: InputSettings, preprocess: PreprocessSettings) -> ChannelPlan:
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
