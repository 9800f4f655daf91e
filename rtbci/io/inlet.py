"""LSL inlets: the connection to any stream, and the inlet for EEG."""

import socket
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.clock import StampClock
from rtbci.io.description import described_channels, number_of, parse_info, text_of
from rtbci.io.direct import DirectInlet, DirectOutlet
from rtbci.io.discovery import Seen
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import listing

TIMEOUT_S = 1.5
BUFFER_S = 30
_CORRECTION_EVERY_S = 1.0
_MIN_CORRECTION_S = 5e-3  # on one machine the true offset is 0, and the measured one only noise


class SenderGone(Exception):
    """The sender has ended, or does not answer."""


@dataclass(frozen=True)
class Layout:
    """The channels and the sampling rate of an EEG stream."""

    channels: list[Channel]
    sfreq: float

    @property
    def labels(self) -> list[str]:
        """The channels' labels, in order."""
        return [channel.label for channel in self.channels]

    def difference(self, other: "Layout") -> str:
        """What `other` has changed, in words; empty if nothing."""
        parts = []
        if len(other.labels) != len(self.labels):
            parts.append(f"{len(other.labels)} channels in place of {len(self.labels)}")
        if missing := [label for label in self.labels if label not in other.labels]:
            parts.append(f"no {listing(missing)}")
        if added := [label for label in other.labels if label not in self.labels]:
            parts.append(f"new {listing(added)}")
        if not parts and other.labels != self.labels:
            parts.append("its channels in another order")
        if abs(other.sfreq - self.sfreq) > 1e-3 * self.sfreq:
            parts.append(f"{other.sfreq:g} Hz in place of {self.sfreq:g} Hz")
        return "; ".join(parts)


class Inlet:
    """A connection to one stream.

    It never recovers by itself, because the caller must notice that a sender is new, and check it.
    """

    def __init__(self, seen: Seen) -> None:
        pylsl = lsl.load()
        self.seen = seen
        self._failures = pylsl.util.LostError, pylsl.util.TimeoutError
        self._inlet = self._connect()
        described = self._call(self._inlet.info, TIMEOUT_S)  # without it, a pull can hang for good
        self.info: Element = parse_info(lsl.xml_of(described))
        self.value_type = text_of(self.info, "channel_format")
        self.correction_s = 0.0  # what is added to the sender's stamps
        self._corrected_at = 0.0
        self.received = np.empty((0, seen.n_channels)), np.empty(0)  # the last chunk, untouched

    def _connect(self) -> Any:
        if isinstance(self.seen.info, DirectOutlet):
            return DirectInlet(self.seen.info)
        return lsl.load().StreamInlet(self.seen.info, max_buflen=BUFFER_S, recover=False, as_numpy=True)

    def _call(self, method: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except self._failures as error:
            raise SenderGone from error

    def open(self) -> None:
        """Start to receive, and measure the clock offset of a sender on another host."""
        self._call(self._inlet.open_stream, TIMEOUT_S)
        if self.seen.host != socket.gethostname():
            self.correction_s = self._call(self._inlet.time_correction, 2 * TIMEOUT_S)

    def pull_rows(self) -> np.ndarray:
        """The rows that have arrived, shape (n_rows, n_channels), without their stamps."""
        return self._pull(0.0, 1024)[0]

    def _pull(self, timeout_s: float, max_rows: int) -> tuple[np.ndarray, FloatArray]:
        values, stamps = self._call(self._inlet.pull_chunk, timeout_s, max_rows, min_samples=1)
        if lsl.now() - self._corrected_at > _CORRECTION_EVERY_S:
            self._corrected_at = lsl.now()
            with suppress(*self._failures):
                correction = self._inlet.time_correction(0.0)
                is_real = self.correction_s or abs(correction) > _MIN_CORRECTION_S
                self.correction_s = correction if is_real else 0.0
        self.received = values, stamps
        return values, stamps + self.correction_s


class EegInlet(Inlet):
    """An inlet for EEG. It gives float64 µV, stamped on the local LSL clock."""

    def __init__(self, seen: Seen, settings: InputSettings) -> None:
        super().__init__(seen)
        channels = described_channels(self.info)
        if settings.unit != "auto":
            channels = [replace(channel, unit=settings.unit) for channel in channels]
        self.layout = Layout(channels, seen.sfreq if settings.sfreq_hz == "auto" else settings.sfreq_hz)
        self.to_microvolts = np.array([microvolts_per(channel.unit) or 1.0 for channel in channels])
        self.clock = StampClock(settings.clock == "arrival")
        self.stamps: FloatArray = np.empty(0)  # of the last chunk, on the local clock
        self.speed = number_of(self.info, "desc/replay/speed") or 1.0  # a replay's rate is off on purpose
        self.max_pull = max(64, round(self.layout.sfreq))  # a pull that gives this many may have left some behind

    @property
    def has_samples(self) -> bool:
        """Whether samples wait to be pulled."""
        return bool(self._inlet.samples_available())

    def pull(self, timeout_s: float) -> tuple[FloatArray, FloatArray, bool]:
        """The samples that have arrived, shape (n_samples, n_channels), their stamps, and whether the clock jumped."""
        samples, stamps = self._pull(timeout_s, self.max_pull)
        if not len(stamps):
            return np.empty((0, self.seen.n_channels)), stamps, False
        self.stamps, has_jumped = self.clock.convert(stamps, lsl.now())
        return samples * self.to_microvolts, self.stamps, has_jumped
