"""Names the columns of an input, and tells the EEG from the rest, for live streams and files alike."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels.labels import Kind, is_electrode, kind_of, split_reference, standard_name
from rtbci.signal.channels.schemes import spare_inputs
from rtbci.text import listing

Labels = Sequence[str] | Mapping[str, str]

UNICORN_SFREQ = 250.0
UNICORN = (
    *("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"),
    *("Accel X", "Accel Y", "Accel Z", "Gyro X", "Gyro Y", "Gyro Z", "Battery", "Counter", "Validation"),
)

REFERENCE_TYPE = "reference"
_EARS = {"A1", "A2", "M1", "M2"}
_MIN_COMMON_REFERENCE_SHARE = 0.8  # of the labels with a reference must name the same one
_MIN_IN_A_CAP = 2  # with this many known electrodes, a name that no electrode could have is no EEG
_SIGNAL_TYPE = re.compile(r"eeg|exg|ecog|dbs|electrode|^(signal|data|raw|ref\w*|unknown|none|n/?a|\d*)$")
_OTHER_UNIT = re.compile(r"%|bpm|(deg|°)\w* ?[cf]?(/s)?|.?ohms?|mmhg|cmh2o|m?g|.?s|seconds?|hz|l/.*|m/s.*|rad.*|dbm?")
_EXTRA_INPUT = re.compile(r"(exg?|bip|dc|x|ain|na|in|io|pg)[ _-]?\d+|pol .*")
_CHANNEL = re.compile(
    r"(ch(an(nel)?)?|eeg|exg channel|electrode|\d+-[a-z]|[a-z]{0,3})[ _.-]?\d+[a-z']{0,2}|[a-z]{1,3}z'?|"
    r"(v|vertex )?ref(erence)?|[lr](m|pa|e)|.*(mast|ear)\w*( .*)?"
)
_SCHEME_NAME = re.compile(r"[a-h][1-9]\d{0,2}|\d{1,2}(z|[lr][a-f]?)|vref")  # EGI, BioSemi and ANT


@dataclass(frozen=True)
class Channel:
    """One column, as its file or its stream's description declares it."""

    label: str = ""
    type: str = ""
    unit: str = ""
    position: tuple[float, float, float] | None = None  # x right, y front, z up, in any unit
    former_label: str | None = None  # the sender's, if input.labels has been applied already
    is_marked_bad: bool = False


@dataclass(frozen=True)
class Columns:
    """The name and kind of each column of an input."""

    names: list[str]  # unique, in standard spelling
    kinds: list[Kind]
    notices: list[str]
    reference: str | None = None  # if the input declares one among its channels


def sort_columns(channels: Sequence[Channel], sfreq: float, labels: Labels | None = None) -> Columns:
    """Name the columns, with `labels` as in input.labels, and tell the EEG from the rest."""
    notices = []
    if is_unicorn(channels, sfreq) and not (isinstance(labels, Sequence) and len(labels) == len(UNICORN)):
        channels = [
            replace(channel, label=label, former_label=f"Ch{k + 1}")
            for k, (channel, label) in enumerate(zip(channels, UNICORN, strict=True))
        ]
        notices.append(
            "17 unlabelled columns at 250 Hz are taken for a Unicorn's: 8 of EEG, then motion, battery, a counter and "
            "a flag. If they are not, name all 17 in input.labels."
        )
    channels = _without_reference(channels, notices)
    if labels:
        channels = _relabelled(channels, labels)
    names, unnamed = unique_names([channel.label for channel in channels])
    declared = (name for name, one in zip(names, channels, strict=True) if REFERENCE_TYPE in one.type.lower())
    return Columns(names, _kinds(channels), notices + unnamed, next(declared, None))


def _without_reference(channels: Sequence[Channel], notices: list[str]) -> Sequence[Channel]:
    """Strip a common reference from the labels, and add to `notices` if there was one.

    `O1-CPz` is O1 where the others are measured against CPz too, or against the ears. A bipolar chain is not.
    """
    pairs = [split_reference(channel.label) for channel in channels]
    counts = Counter(second for first, second in pairs if second and is_electrode(first))
    common = {name for name, count in counts.items() if count >= max(2, _MIN_COMMON_REFERENCE_SHARE * counts.total())}
    if set(counts) <= _EARS:
        common = set(counts)
    firsts = [
        first if second in common else standard_name(one.label)
        for (first, second), one in zip(pairs, channels, strict=True)
    ]
    labelled = [first for first in firsts if first]
    if not common or len(set(labelled)) < len(labelled):
        return channels
    notices.append(f"The labels name the reference, {' and '.join(sorted(common))}, which is left out of the names.")
    stripped = []
    for channel, (first, second) in zip(channels, pairs, strict=True):
        if second in common:
            channel = replace(
                channel,
                label=first,
                former_label=channel.former_label or channel.label,
                type=REFERENCE_TYPE if first == second else channel.type,
            )
        stripped.append(channel)
    return stripped


def marked_bad_text(names: Sequence[str]) -> str:
    """The notice on channels that a file marks as bad."""
    return (
        f"Marked as bad in the file, and kept: {listing(names)}. rtbci judges each channel itself. To leave these out, "
        "list the others in input.channels."
    )


def is_unicorn(channels: Sequence[Channel], sfreq: float) -> bool:
    """True if the columns look like those of a Unicorn headset.

    g.tec's Unicorn sends its motion sensors and bookkeeping beside the EEG, and describes none of it.
    """
    is_bare = not any(channel.label.strip() or channel.type.strip() for channel in channels)
    return is_bare and len(channels) == len(UNICORN) and sfreq == UNICORN_SFREQ


def is_in_cap(name: str) -> bool:
    """Whether some cap's scheme has this name."""
    return is_electrode(name) or bool(_SCHEME_NAME.fullmatch(name.lower()))


def unique_names(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Standard names, with `Ch<position>` for labels that are missing or repeated; and a notice if any were."""
    names = [standard_name(label) for label in labels]
    for _ in range(2):  # T3 beside T7 are two channels: they keep their own labels
        counts = Counter(name.lower() for name in names)
        clashes = [i for i, name in enumerate(names) if not name or counts[name.lower()] > 1]
        names = [labels[i].strip() if i in clashes else name for i, name in enumerate(names)]
    taken = {name.lower() for i, name in enumerate(names) if i not in clashes}
    unnamed = []
    for i in clashes:
        is_signal = kind_of(labels[i]) in ("eeg", "eog")
        names[i] = f"Ch{i + 1}" if is_signal else f"{names[i]} {i + 1}"
        while names[i].lower() in taken:
            names[i] += "b"
        if is_signal:
            unnamed.append(names[i])
    notice = (
        f"{len(unnamed)} of {len(names)} channels have no label of their own and are named by position: "
        f"{listing(unnamed)}. Name them in input.labels."
    )
    return names, [notice] if unnamed else []


def _kinds(channels: Sequence[Channel]) -> list[Kind]:
    """Each column's kind by its label and type, and "other" for those that show another sign of being no EEG."""
    kinds = [kind_of(channel.label, channel.type) for channel in channels]
    names = [standard_name(channel.label).lower() for channel in channels]
    n_in_cap = sum(map(is_in_cap, names))
    unplaced = ["" if channel.position else name for name, channel in zip(names, channels, strict=True)]
    spare = spare_inputs(names)
    signs_of_no_eeg = (
        [not _SIGNAL_TYPE.search(channel.type.strip().lower()) for channel in channels],
        [bool(_OTHER_UNIT.fullmatch(channel.unit.strip().lower())) for channel in channels],
        [n_in_cap > 0 and bool(_EXTRA_INPUT.fullmatch(name)) for name in unplaced],
        [name in spare for name in unplaced],
        [n_in_cap >= _MIN_IN_A_CAP and not _is_channel(name) for name in unplaced],
    )
    for signs in signs_of_no_eeg:
        outs = [k for k, sign in enumerate(signs) if sign and kinds[k] == "eeg"]
        if len(outs) < kinds.count("eeg"):  # a sign that every channel bears is only the sender's habit
            kinds = ["other" if k in outs else kind for k, kind in enumerate(kinds)]
    return kinds


def _is_channel(name: str) -> bool:
    """Whether an electrode, or a pair of them, could have this name."""
    return not name or bool(_CHANNEL.fullmatch(name)) or is_electrode(re.split(r"\s*[-:/]", name)[0])


def _relabelled(channels: Sequence[Channel], labels: Labels) -> list[Channel]:
    """`channels` with input.labels applied."""
    new = _by_table(channels, labels) if isinstance(labels, Mapping) else _by_order(channels, labels)
    # To give a column an electrode's name is to say that it is EEG.
    renamed = [
        replace(channel, label=new[k], type="" if is_electrode(new[k]) else channel.type) if k in new else channel
        for k, channel in enumerate(channels)
    ]
    counts = Counter(standard_name(channel.label).lower() for channel in renamed)
    signals = [label for label in new.values() if label.strip() and kind_of(label) in ("eeg", "eog")]
    if twice := [label for label in signals if counts[standard_name(label).lower()] > 1]:
        raise RtbciError(f"With input.labels, two channels would be named {twice[0]!r}. Give each a name of its own.")
    return renamed


def _by_order(channels: Sequence[Channel], labels: Sequence[str]) -> dict[int, str]:
    """New labels by column, from a list that names all columns, or the EEG ones, or the EEG and EOG ones."""
    kinds = _kinds(channels)
    choices = [[k for k, kind in enumerate(kinds) if kind in wanted] for wanted in (kinds, ["eeg"], ["eeg", "eog"])]
    for columns in choices:
        if len(columns) == len(labels):
            return dict(zip(columns, labels, strict=True))
    of_eeg = f", of which {len(choices[1])} are EEG" if len(choices[1]) < len(channels) else ""
    raise RtbciError(
        f"input.labels has {len(labels)} names, but the input has {len(channels)} columns{of_eeg}. "
        "Give a name for each, in order, or a table from old name to new."
    )


def _by_table(channels: Sequence[Channel], labels: Mapping[str, str]) -> dict[int, str]:
    """New labels by column, from a table of old name to new."""
    present = unique_names([channel.label for channel in channels])[0]
    former = unique_names([c.label if c.former_label is None else c.former_label for c in channels])[0]
    # The sender's names outrank the present ones, so that a table that swaps two does not swap them back.
    columns = {name.lower(): k for names in (present, former) for k, name in enumerate(names)}
    new = {}
    for old, label in labels.items():
        spellings = old.strip().lower(), standard_name(old).lower(), f"ch{old.strip()}", split_reference(old)[0].lower()
        column = next((columns[spelling] for spelling in spellings if spelling in columns), None)
        if column is None:
            raise RtbciError(
                f"input.labels renames {old!r}, which is not there.{suggest(old, present)} "
                f"Choose from: {listing(present, 260)}."
            )
        new[column] = label
    return new
