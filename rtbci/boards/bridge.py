"""One board as a stream, which stays while the board comes and goes."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.boards import ports
from rtbci.boards.catalogue import Board, brainflow
from rtbci.boards.clock import CounterClock
from rtbci.io import lsl
from rtbci.io.direct import OpenOutlet
from rtbci.io.marker_text import marker_text
from rtbci.io.outlet import describe_channels

CONNECTED, TROUBLE = "Connected: ", "Trouble: "
_POLL_S, _SILENT_S, _FIRST_SAMPLE_S, _RETRY_S, _BACKLOG_S = 0.003, 1.2, 5.0, 1.0, 0.05
_LONG_BURST_S, _BUFFER_S, _IMPEDANCE_S = 0.1, 60, 5.0
_REMEDIES = {
    "BOARD_NOT_READY_ERROR": "The board does not answer. Switch it on (a Cyton to PC), and check its battery.",
    "UNABLE_TO_OPEN_PORT_ERROR": "The port or the Bluetooth adapter cannot be opened. Plug it in, and close any "
    "program that uses it.",
    "INVALID_ARGUMENTS_ERROR": "The board needs an address. Give --serial-port, or --param ip_address=ADDRESS.",
}


class ImpedanceMode(NamedTuple):
    begin: str
    end: str
    per_kohm: float


IMPEDANCE_MODES = {
    "ganglion": ImpedanceMode("z", "Z", 2.0),
    "ganglion-native": ImpedanceMode("z", "Z", 2.0),
    "brainbit": ImpedanceMode("CommandStartResist", "CommandStopResist", 1e3),
    "ant": ImpedanceMode("impedance_mode:1", "impedance_mode:0", 1e3),
}


class Bridge:
    def __init__(
        self,
        board: Board,
        name: str,
        params: dict[str, Any],
        tell: Callable[[str], object],
        open_outlet: OpenOutlet = lsl.open_outlet,
    ) -> None:
        """`params` are BrainFlow's. `tell` hears each change, in words."""
        self._board, self._params, self._tell, self._told = board, params, tell, ""
        self._shim, pylsl = brainflow(), lsl.load()
        self._eeg = open_outlet(described(board, name), _BUFFER_S)
        marker_info = pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"{name}/markers")
        self._markers = open_outlet(marker_info, _BUFFER_S)
        self.impedance_mode = IMPEDANCE_MODES.get("ant" if board.name.startswith("ant-") else board.name)
        self._kohm: list[float] = []
        if self.impedance_mode:
            info = pylsl.StreamInfo(f"{name}-impedance", "Impedance", len(board.labels), 0, "float32", f"{name}/kohm")
            describe_channels(
                info, (replace(board.channels[row], type="Impedance", unit="kohms") for row in board.rows["eeg"])
            )
            self._impedances = open_outlet(info, _BUFFER_S)

    def run(self, stop: Event) -> None:
        while not stop.is_set():
            port = self._params.get("serial_port")
            self._say(TROUBLE, (ports.port_trouble(port) if port else "") or self._session(stop))
            stop.wait(_RETRY_S)

    def _say(self, kind: str, words: str) -> None:
        if words and kind + words != self._told:
            self._told = kind + words
            self._tell(self._told)

    def _session(self, stop: Event) -> str:
        """From connecting until the board is lost. Returns why it could not begin."""
        params = self._shim.BrainFlowInputParams()
        vars(params).update(self._params)
        session = self._shim.BoardShim(self._board.number, params)
        try:
            session.prepare_session()
            if self.impedance_mode and not self._kohm:
                self._measure_impedances(session, self.impedance_mode, stop)
            session.start_stream(round(_BUFFER_S * self._board.sfreq))
            self._pass_on(session, stop)
        except self._shim.BrainFlowError as error:
            code = str(error).partition(":")[0]
            return _REMEDIES.get(code, f"BrainFlow says {error}. Check the board, and its page in BrainFlow's manual.")
        finally:
            with suppress(self._shim.BrainFlowError):  # an unplugged board cannot be told to stop
                session.release_session()
        return ""

    def _measure_impedances(self, session: Any, mode: ImpedanceMode, stop: Event) -> None:
        """Once, ahead of the EEG, as no board gives both at a time."""
        self._say(CONNECTED, f"measuring the impedances, for {_IMPEDANCE_S:g} s.")
        session.config_board(mode.begin)
        session.start_stream()
        stop.wait(_IMPEDANCE_S)
        rows = session.get_board_data()[self._board.rows["resistance"][: len(self._board.labels)]]
        session.stop_stream()
        session.config_board(mode.end)
        session.get_board_data()
        self._kohm = [float(np.median(row[row > 0])) / mode.per_kohm if (row > 0).any() else np.nan for row in rows]

    def _pass_on(self, session: Any, stop: Event) -> None:
        board, port = self._board, self._params.get("serial_port")
        clock = CounterClock(board.sfreq, 1 + ("daisy" in board.name), 12 if board.name.startswith("muse") else 1)
        heard_at, patience_s, waits, told_at = lsl.now(), _FIRST_SAMPLE_S, deque[float](maxlen=20), -np.inf
        timer = ports.timer_trouble(port) if port else ""
        while not stop.is_set():
            time.sleep(_POLL_S)
            waited_s = lsl.now() - heard_at
            if not session.get_board_data_count():
                if waited_s > patience_s:
                    return self._say(
                        TROUBLE, "The board sends nothing. Check its dongle, switch and battery. rtbci reconnects."
                    )
                continue
            time.sleep(_BACKLOG_S * (waited_s > 4 * _LONG_BURST_S))  # the rest of a backlog tells a stall from a loss
            rows, heard_at, patience_s = session.get_board_data(), lsl.now(), _SILENT_S
            self._push(rows, clock.stamps(rows[board.rows["package_num"][0]], heard_at))
            waits.append(waited_s)
            if heard_at - told_at > 1:
                told_at, is_slow = heard_at, port and len(waits) > 5 and np.median(waits) > _LONG_BURST_S
                self._say(
                    *((TROUBLE, timer or ports.SLOW_TIMER) if timer or is_slow else (CONNECTED, "samples are coming."))
                )
                if self._kohm:
                    self._impedances.push_sample(self._kohm)
        return None

    def _push(self, rows: FloatArray, stamps: FloatArray) -> None:
        self._eeg.push_chunk(np.ascontiguousarray(rows[list(self._board.channels)].T, np.float32), stamps.tolist())
        codes = rows[self._board.rows["marker"][0]]
        for k in np.flatnonzero(codes):
            self._markers.push_sample([marker_text(codes[k])], stamps[k])


def described(board: Board, name: str) -> Any:
    info = lsl.load().StreamInfo(name, "EEG", len(board.channels), board.sfreq, "float32", f"rtbci-board-{name}")
    describe_channels(info, board.channels.values())
    info.desc().append_child("acquisition").append_child_value("model", board.name)
    if board.name == "synthetic":  # so that its recordings say that they are of no person
        info.desc().append_child("replay").append_child_value("speed", "1")
    return info
