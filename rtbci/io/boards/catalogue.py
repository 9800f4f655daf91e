"""BrainFlow's boards: what each of their rows holds, and how each is reached."""

import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from rtbci.errors import RtbciError, suggest
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.labels import standard_name

INSTALL = "Boards need BrainFlow. In rtbci's folder, run: pip install '.[boards]'"
_ON_A_PORT = re.compile(r"cyton(-daisy)?|ganglion|.*-bled|freeeeg\d+|ironbci.*|neuropawn.*|shimmer3")
_ON_THE_NETWORK = re.compile(r".*wifi|galea.*|notion.*|crown|biolistener")
# Where a packet counter does not wrap at a power of two above its values. An Athena counts in its lowest byte.
_COUNTER_WRAPS = {"ganglion": 100, "ganglion-native": 100, "muse-s-athena": 256}
_ANT = "ant-neuro"  # its SDK gives volts, which BrainFlow passes on, and the trigger port as the first other row
# BrainFlow's name for some rows, and their label, type and unit. A row that has two meanings takes the first.
_ROWS = {
    "eog": ("EOG", "EOG", "microvolts"),
    "ecg": ("ECG", "ECG", "microvolts"),
    "emg": ("EMG", "EMG", "microvolts"),
    "accel": ("Accel", "Accelerometer", ""),
    "gyro": ("Gyro", "Gyroscope", ""),
    "rotation": ("Rotation", "Misc", ""),
    "magnetometer": ("Mag", "Misc", ""),
    "ppg": ("PPG", "PPG", ""),
    "eda": ("EDA", "EDA", ""),
    "temperature": ("Temperature", "Temperature", ""),
    "battery": ("Battery", "Battery", "%"),
    "resistance": ("Impedance", "Impedance", ""),
    "analog": ("Analog", "Misc", ""),
    "other": ("Other", "Misc", ""),
    "package_num": ("Counter", "Counter", ""),
}


@dataclass(frozen=True)
class Board:
    """A board that BrainFlow supports, and what each row of its data holds."""

    name: str
    number: int
    sfreq: float
    rows: dict[str, list[int]]  # by BrainFlow's names
    channels: dict[int, Channel]  # by row, the EEG first
    commands: tuple[str, ...] = ()  # for BrainFlow's `config_board`, before each start

    @property
    def labels(self) -> list[str]:
        """The names of the EEG inputs."""
        return [self.channels[row].label for row in self.rows["eeg"]]

    @property
    def needs_port(self) -> bool:
        """Whether the board is reached through a serial port."""
        return bool(_ON_A_PORT.fullmatch(self.name))

    @property
    def uses_network(self) -> bool:
        """Whether the board is reached over the network."""
        return bool(_ON_THE_NETWORK.fullmatch(self.name))

    @property
    def counter_step(self) -> int:
        """How much the packet counter rises at a time. A Daisy's sample is two packets."""
        return 2 if "daisy" in self.name else 1

    @property
    def counter_wrap(self) -> int | None:
        """The value at which the packet counter wraps, or None if that is a power of two above its values."""
        return _COUNTER_WRAPS.get(self.name)

    @property
    def rows_in_volts(self) -> list[int]:
        """The rows that BrainFlow does not give in µV."""
        return self.rows["eeg"] + self.rows.get("emg", []) if self.name.startswith(_ANT) else []

    def started_with(self, commands: Sequence[str]) -> "Board":
        """The board as it is after these commands, which may set its rate."""
        sfreq = self.sfreq
        for command in commands:
            rate = re.fullmatch(r"sampling_rate:([1-9]\d{1,4})", command)
            if rate:
                sfreq = float(rate[1])
            elif not command.strip() or "~" in command or "sampling_rate" in command:
                raise RtbciError(
                    f"--command {command!r} is empty, or sets a rate that rtbci cannot follow. Leave it out, or give "
                    "sampling_rate:HZ if the board takes that."
                )
        return replace(self, sfreq=sfreq, commands=tuple(commands))

    def labelled(self, labels: Sequence[str]) -> "Board":
        """The board with these names for its EEG inputs. `-` is an input with no electrode on it."""
        if not labels:
            return self
        if len(labels) != len(self.labels):
            raise RtbciError(
                f"{self.name} has {len(self.labels)} inputs, not {len(labels)}. Name each, with - for none."
            )
        names = [standard_name(label) for label in labels if label != "-"]
        if not names or len({name.lower() for name in names}) < len(names):
            raise RtbciError("Two inputs have the same name, or none has any. Give each electrode its own.")
        own = {}
        for row, label in zip(self.rows["eeg"], labels, strict=True):
            if label == "-":
                own[row] = Channel(f"Not used {row}", "Misc")
            else:
                own[row] = replace(self.channels[row], label=standard_name(label))
        return replace(self, channels=self.channels | own)


def brainflow() -> Any:
    """BrainFlow's `board_shim` module, with its library loaded and its log turned off."""
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()  # the first call loads its library
    except ImportError as error:
        raise RtbciError(INSTALL) from error
    except OSError as error:
        raise RtbciError(
            f"BrainFlow's library cannot be loaded on this {platform.machine()} machine ({error}). On Linux, its "
            "package is built for x86-64 only. Build BrainFlow from its source, as its manual describes, or run "
            "`rtbci board --network` on another PC."
        ) from error
    return board_shim


@cache
def boards() -> dict[str, Board]:
    """The boards that give EEG, by name."""
    shim = brainflow()
    found = {}
    for known in shim.BoardIds:
        with suppress(shim.BrainFlowError):
            described = shim.BoardShim.get_board_descr(known.value)
            if "eeg_channels" in described:
                name = known.name.lower().replace("_board", "").replace("_", "-")
                found[name] = _board(name, known.value, described)
    return dict(sorted(found.items()))


def find_board(name: str) -> Board:
    """The board with this name, in rtbci's spelling or in BrainFlow's."""
    key = name.lower().replace("_board", "").replace("_", "-")
    if key not in boards():
        raise RtbciError(f"There is no board {name!r}.{suggest(key, boards())} `rtbci board` lists them.")
    return boards()[key]


def _board(name: str, number: int, described: dict[str, Any]) -> Board:
    rows = {
        key.rpartition("_channel")[0]: value if isinstance(value, list) else [value]
        for key, value in described.items()
        if "_channel" in key
    }
    if "eeg_names" in described:
        labels = described["eeg_names"].split(",")
    else:
        labels = [f"Ch{k + 1}" for k in range(len(rows["eeg"]))]
    channels = {
        row: Channel(standard_name(label), "EEG", "microvolts") for row, label in zip(rows["eeg"], labels, strict=True)
    }
    for kind, (label, stream_type, unit) in _ROWS.items():
        if kind == "other" and name.startswith(_ANT):
            channels[rows["other"][0]] = Channel("Trigger", "Trigger")
        own = [row for row in rows.get(kind, ()) if row not in channels]
        ends = "XYZ" if len(own) == 3 and kind in ("accel", "gyro", "magnetometer") else range(1, len(own) + 1)
        for row, end in zip(own, ends, strict=True):
            channels[row] = Channel(f"{label} {end}" if len(own) > 1 else label, stream_type, unit)
    return Board(name, number, float(described["sampling_rate"]), rows, channels)
