"""Sending one BrainFlow board's samples as a stream, which stays open while the board disconnects and returns."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.boards import ports
from rtbci.io.boards.catalogue import Board, brainflow
from rtbci.io.boards.clock import CounterClock
from rtbci.io.direct import OpenOutlet
from rtbci.io.marker_text import marker_text
from rtbci.io.outlet import describe_channels

# How each message about the board begins.
CONNECTED = "Connected: "
TROUBLE = "Trouble: "

_POLL_S = 0.003  # between looks at BrainFlow's buffer
_SILENT_S = 1.2  # without samples, after which the board counts as lost
_FIRST_SAMPLE_S = 5.0  # the same for the first sample
_RETRY_S = 1.0  # between attempts to connect
_BACKLOG_S = 0.05  # the wait for the rest of a backlog
_LONG_BURST_S = 0.1  # a longer usual wait for samples points to a slow USB latency timer
_BUFFER_S = 60
_IMPEDANCE_S = 5.0  # the length of an impedance measurement
_REMEDIES = {
    "BOARD_NOT_READY_ERROR": "The board does not answer. Switch it on (a Cyton to PC), and check its battery.",
    "UNABLE_TO_OPEN_PORT_ERROR": "The port or the Bluetooth adapter cannot be opened. Plug it in, and close any "
    "program that uses it.",
    "INVALID_ARGUMENTS_ERROR": "The board needs an address. Give --serial-port, or --param ip_address=ADDRESS.",
}


class ImpedanceMode(NamedTuple):
    """A board's commands that begin and end an impedance measurement, and its readings per kΩ."""

    begin: str
    end: str
    per_kohm: float
    needs_stream: bool = False  # whether it takes `begin` and `end` only while it streams


IMPEDANCE_MODES = {
    "ganglion": ImpedanceMode("z", "Z", 2.0),
    "ganglion-native": ImpedanceMode("z", "Z", 2.0),
    "brainbit": ImpedanceMode("CommandStartResist", "CommandStopResist", 1e3, needs_stream=True),
    "ant": ImpedanceMode("impedance_mode:1", "impedance_mode:0", 1e3),
}


class Bridge:
    """Streams a board's EEG, markers and impedances, and reconnects whenever the board is lost."""

    def __init__(
        self,
        board: Board,
        name: str,
        params: dict[str, Any],
        tell: Callable[[str], object],
        open_outlet: OpenOutlet = lsl.open_outlet,
    ) -> None:
        """`params` are BrainFlow's. `tell` is called with a message whenever the board's state changes."""
        self._board = board
        self._params = params
        self._tell = tell
        self._last_message = ""
        self._shim = brainflow()
        pylsl = lsl.load()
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
        """Connect, stream and reconnect until `stop` is set."""
        while not stop.is_set():
            port = self._params.get("serial_port")
            trouble = ports.port_trouble(port) if port else ""
            if not trouble:
                trouble = self._session(stop)
            self._say(TROUBLE, trouble)
            stop.wait(_RETRY_S)

    def _say(self, kind: str, words: str) -> None:
        if words and kind + words != self._last_message:
            self._last_message = kind + words
            self._tell(self._last_message)

    def _session(self, stop: Event) -> str:
        """Connect, and stream until the board is lost. Returns why that failed, or else an empty text."""
        params = self._shim.BrainFlowInputParams()
        vars(params).update(self._params)
        session = self._shim.BoardShim(self._board.number, params)
        try:
            session.prepare_session()
            if self.impedance_mode and not self._kohm:
                self._measure_impedances(session, self.impedance_mode, stop)
            refusal = self._send_commands(session)
            if refusal:
                return refusal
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
        """Measure the impedances. This comes before the EEG, as no board gives both at a time."""
        self._say(CONNECTED, f"measuring the impedances, for {_IMPEDANCE_S:g} s.")
        if mode.needs_stream:
            session.start_stream()
            session.config_board(mode.begin)
        else:
            session.config_board(mode.begin)
            session.start_stream()
        stop.wait(_IMPEDANCE_S)
        rows = session.get_board_data()[self._board.rows["resistance"][: len(self._board.labels)]]
        if mode.needs_stream:
            session.config_board(mode.end)
            session.stop_stream()
        else:
            session.stop_stream()
            session.config_board(mode.end)
        session.get_board_data()
        kohm = [float(np.median(row[row > 0])) / mode.per_kohm if (row > 0).any() else np.nan for row in rows]
        if np.isnan(kohm).all():
            self._say(CONNECTED, "the board gave no impedances. rtbci asks again when it next connects.")
        else:
            self._kohm = kohm

    def _send_commands(self, session: Any) -> str:
        """Send the user's commands, which a board forgets when it is switched off. Returns why one failed."""
        for command in self._board.commands:
            try:
                session.config_board(command)
            except self._shim.BrainFlowError as error:
                return f"The board did not take --command {command!r} ({error}). Check it in the board's manual."
        return ""

    def _pass_on(self, session: Any, stop: Event) -> None:
        """Send the board's samples until it falls silent or `stop` is set."""
        board = self._board
        port = self._params.get("serial_port")
        clock = CounterClock(board.sfreq, board.counter_step, wrap=board.counter_wrap)
        heard_at = lsl.now()
        told_at = -np.inf
        patience_s = _FIRST_SAMPLE_S
        waits: deque[float] = deque(maxlen=20)
        timer_trouble = ports.timer_trouble(port) if port else ""
        while not stop.is_set():
            time.sleep(_POLL_S)
            waited_s = lsl.now() - heard_at
            if not session.get_board_data_count():
                if waited_s > patience_s:
                    self._say(
                        TROUBLE, "The board sends nothing. Check its dongle, switch and battery. rtbci reconnects."
                    )
                    return
                continue
            # After a long wait, the rest of the backlog tells a stall from a loss.
            time.sleep(_BACKLOG_S if waited_s > 4 * _LONG_BURST_S else 0.0)
            rows = session.get_board_data()
            heard_at = lsl.now()
            patience_s = _SILENT_S
            self._push(rows, clock.stamps(rows[board.rows["package_num"][0]], heard_at))
            waits.append(waited_s)
            if heard_at - told_at > 1:
                told_at = heard_at
                is_slow = port and len(waits) > 5 and np.median(waits) > _LONG_BURST_S
                if timer_trouble or is_slow:
                    self._say(TROUBLE, timer_trouble or ports.SLOW_TIMER)
                else:
                    self._say(CONNECTED, "samples are coming.")
                if self._kohm:
                    self._impedances.push_sample(self._kohm)

    def _push(self, rows: FloatArray, stamps: FloatArray) -> None:
        """Send BrainFlow's `rows`, shape (n_rows, n_samples), as EEG and markers."""
        rows[self._board.rows_in_volts] *= 1e6
        self._eeg.push_chunk(np.ascontiguousarray(rows[list(self._board.channels)].T, np.float32), stamps.tolist())
        codes = rows[self._board.rows["marker"][0]]
        for k in np.flatnonzero(codes):
            self._markers.push_sample([marker_text(codes[k])], stamps[k])


def described(board: Board, name: str) -> Any:
    """pylsl's `StreamInfo` for the board's EEG stream."""
    info = lsl.load().StreamInfo(name, "EEG", len(board.channels), board.sfreq, "float32", f"rtbci-board-{name}")
    describe_channels(info, board.channels.values())
    info.desc().append_child("acquisition").append_child_value("model", board.name)
    if board.name == "synthetic":  # so that its recordings say that they are of no person
        info.desc().append_child("replay").append_child_value("speed", "1")
    return info
