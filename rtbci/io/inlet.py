"""Receiving EEG and markers."""

import socket
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.clock import StampClock
from rtbci.io.discovery import Seen
from rtbci.signal.labels import microvolts_per
from rtbci.signal.settings import InputSettings
from rtbci.text import listing

_TIMEOUT_S = 1.5
_VALUE_TYPES = {1: "float32", 2: "double64", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}
_BUFFER_S = 30
_CORRECTION_EVERY_S = 1.0


class SenderGone(Exception):
    """The sender has ended, or does not answer."""


@dataclass(frozen=True)
class Layout:
    labels: list[str]
    types: list[str]
    sfreq: float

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


class _Inlet:
    """A connection that never recovers by itself: the caller must see that a sender is new, and check it."""

    def __init__(self, seen: Seen) -> None:
        pylsl = lsl.load()
        self.seen = seen
        self._failures = pylsl.util.LostError, pylsl.util.TimeoutError
        self._inlet = pylsl.StreamInlet(seen.info, max_buflen=_BUFFER_S, recover=False, as_numpy=True)
        self._info = self._call(self._inlet.info, _TIMEOUT_S)  # without it, a pull can hang for good
        self._correction = self._corrected_at = 0.0
        self.received = np.empty((0, seen.n_channels)), np.empty(0)  # the last chunk, untouched

    def _call(self, method: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except self._failures as error:
            raise SenderGone from error

    def open(self) -> None:
        self._call(self._inlet.open_stream, _TIMEOUT_S)
        if self.seen.host != socket.gethostname():
            self._correction = self._call(self._inlet.time_correction, 2 * _TIMEOUT_S)

    def _pull(self, timeout_s: float, most: int) -> tuple[np.ndarray, FloatArray]:
        values, stamps = self._call(self._inlet.pull_chunk, timeout_s, most, min_samples=1)
        if lsl.now() - self._corrected_at > _CORRECTION_EVERY_S:
            self._corrected_at = lsl.now()
            with suppress(*self._failures):
                correction = self._inlet.time_correction(0.0)
                # On one machine the true offset is 0, and the measured one only noise.
                self._correction = correction if self._correction or abs(correction) > 5e-3 else 0.0
        self.received = values, stamps
        return values, stamps + self._correction


class EegInlet(_Inlet):
    """Gives float64 µV on the local LSL clock."""

    def __init__(self, seen: Seen, settings: InputSettings) -> None:
        super().__init__(seen)
        described: list[tuple[str, str, str]] = []
        channel = self._info.desc().child("channels").child("channel")
        while not channel.empty() and len(described) < seen.n_channels:
            label = channel.child_value("label") or channel.child_value("name")
            described.append((label, channel.child_value("type"), channel.child_value("unit")))
            channel = channel.next_sibling("channel")
        described += [("", "", "")] * (seen.n_channels - len(described))
        labels, types, self.units = (list(column) for column in zip(*described, strict=True))
        self.layout = Layout(labels, types, seen.sfreq if settings.sfreq_hz == "auto" else settings.sfreq_hz)
        units = self.units if settings.unit == "auto" else [settings.unit] * seen.n_channels
        self.to_microvolts = np.array([microvolts_per(unit) or 1.0 for unit in units])
        self.value_type = _VALUE_TYPES[self._info.channel_format()]
        self.clock = StampClock(settings.clock == "arrival")
        self.speed = 1.0  # of a replay, whose rate is then off on purpose
        with suppress(ValueError):
            self.speed = float(self._info.desc().child("replay").child_value("speed"))

    @property
    def offset_s(self) -> float:
        """What is added to the sender's stamps."""
        return self._correction + self.clock.offset_s

    def pull(self, timeout_s: float) -> tuple[FloatArray, FloatArray, bool]:
        """Whatever has arrived: samples, stamps, and whether the sender's clock has jumped."""
        samples, stamps = self._pull(timeout_s, max(64, round(self.layout.sfreq)))
        if not len(stamps):
            return np.empty((0, self.seen.n_channels)), stamps, False
        return samples * self.to_microvolts, *self.clock.convert(stamps, lsl.now())


class MarkerInlet(_Inlet):
    def pull(self) -> list[tuple[float, str]]:
        """New markers as (stamp, text). Empty ones, and the zeros that fill a stream with a rate, are no markers."""
        values, stamps = self._pull(0.0, 256)
        markers = []
        for stamp, value in zip(stamps, values[:, 0] if len(stamps) else [], strict=True):
            text = value.decode(errors="replace").strip() if isinstance(value, bytes) else f"{value:.15g}"
            if text and not (self.seen.sfreq and text in ("0", "nan")):
                markers.append((float(stamp), text))
        return markers
