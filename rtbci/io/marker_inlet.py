"""The LSL inlet for markers.

A marker stream is often silent, so silence tells nothing about the connection.
"""

import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from rtbci.io import lsl
from rtbci.io.description import described_channels
from rtbci.io.direct import DirectOutlet
from rtbci.io.discovery import Seen
from rtbci.io.inlet import BUFFER_S, TIMEOUT_S, Inlet, SenderGone
from rtbci.io.marker_text import MarkerStream

_ASK_EVERY_S = 1.0
_ANSWER_S = 2.0
_DRAIN_S = 0.1


@dataclass(frozen=True)
class ReceivedMarker:
    """A marker as it arrived, before it is placed on the EEG's clock."""

    text: str
    raw: float  # the sender's stamp
    own: float  # with LSL's correction
    arrival: float
    row: np.ndarray  # every column, as it was sent
    info: Element  # of its stream


class MarkerInlet(Inlet):
    """An inlet for markers. It notices when the sender ends, and still gives that sender's last markers."""

    def __init__(self, seen: Seen) -> None:
        super().__init__(seen)
        self._texts = MarkerStream(described_channels(self.info), seen.sfreq, seen.type, seen.name)
        self._watcher = super()._connect()  # it is told at once when the sender ends
        self._is_gone = False
        self.skips: list[tuple[float, str]] = []  # stamps and texts that have come another way
        self._probe: Any = None  # an inlet that waits for the description, to prove that the sender is in reach
        self._asked_at = time.monotonic()
        self.is_in_doubt = False  # the network was down, so the sender may have given this connection up

    def _connect(self) -> Any:
        if isinstance(self.seen.info, DirectOutlet):
            return super()._connect()
        # Unless it may recover, liblsl throws away what it holds when a sender ends. We close it before it recovers.
        make = partial(lsl.load().StreamInlet, max_buflen=BUFFER_S, recover=True, as_numpy=True)
        if not self.seen.source_id and self.seen.host == socket.gethostname():
            # Only a stream with a source_id may recover. It can be lent one, where its address is known.
            xml = lsl.with_field(lsl.xml_of(self.seen.info), "source_id", "rtbci-lent")
            inlet = make(lsl.info_from(lsl.with_field(xml, "v4address", "127.0.0.1")))
            with suppress(*self._failures):
                if inlet.info(TIMEOUT_S).uid() == self.seen.uid:
                    return inlet
        return make(self.seen.info)

    def open(self) -> None:
        """Start to receive."""
        self._call(self._watcher.info, TIMEOUT_S)
        self._call(self._inlet.open_stream, TIMEOUT_S)
        try:
            self._call(self._watcher.open_stream, TIMEOUT_S)
            super().open()
        except SenderGone:  # it may have sent its one marker already
            self._is_gone = True

    def pull(self) -> list[ReceivedMarker]:
        """New markers. Once the sender has ended and all of its markers are given, this raises `SenderGone`."""
        try:
            self._call(self._watcher.pull_chunk, 0.0, 1024)
        except SenderGone:
            self._is_gone = True
        self._check_connection()
        rows, own = self._pull(_DRAIN_S if self._is_gone else 0.0, 1024)
        if self._is_gone and not len(own):
            raise SenderGone
        raw = self.received[1]
        arrival = lsl.now()
        return [
            ReceivedMarker(text, float(raw[k]), float(own[k]), arrival, rows[k].copy(), self.info)
            for k, text in self._texts.read(own, rows)
            if (raw[k], text) not in self.skips
        ]

    def _check_connection(self) -> None:
        """Ask the sender for its description now and then, without waiting. liblsl sets no keepalive."""
        waited = time.monotonic() - self._asked_at
        if self._probe is None and waited > _ASK_EVERY_S:
            self._probe = super()._connect()
            self._asked_at = time.monotonic()
            waited = 0.0
        if self._probe is not None:
            try:
                self._probe.info(0.0)
                self._probe = None
            except self._failures:
                if waited > _ANSWER_S:
                    self._probe = None
                    self.is_in_doubt = True
