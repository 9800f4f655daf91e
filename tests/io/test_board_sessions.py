"""What the bridge makes of a board, against a stand-in for BrainFlow's session that behaves as its source says."""

from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.io.boards import bridge, catalogue
from rtbci.io.boards.catalogue import find_board
from rtbci.io.boards.clock import CounterClock
from rtbci.service.markers import TriggerChannels
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.channels.settings import InputSettings

board_shim = pytest.importorskip("brainflow.board_shim")


@pytest.mark.parametrize(
    ("name", "per_packet", "count"),
    [
        ("ganglion", 2, lambda packet: 100 + packet % 100),
        ("ganglion-native", 2, lambda packet: packet % 100),
        ("explore-plus-32-chan", 4, lambda packet: packet % 256),
        ("explore-8-chan", 16, lambda packet: packet % 256),
        ("explore-4-chan", 33, lambda packet: packet % 256),
        ("muse-2", 12, lambda packet: packet % 2**16),
        ("muse-s-athena", 2, lambda packet: packet % 256),
        ("muse-s-athena", 4, lambda packet: packet // 5 * 256 + packet % 256),
        ("brainbit-bled", 2, lambda packet: packet % 2048),
    ],
)
def test_lost_packets_of_several_samples_are_gaps_of_their_length(name, per_packet, count):
    board, rng = find_board(name), np.random.default_rng(0)
    packets = np.delete(np.arange(9000 // per_packet), [20, 98, 99, 100, 101, 150, 255, 256])
    clock = CounterClock(board.sfreq, board.counter_step, wrap=board.counter_wrap)
    truth = (per_packet * packets[:, None] + np.arange(per_packet)) / board.sfreq
    stamps = [
        clock.stamps(np.full(per_packet, float(count(packet))), 100 + times[-1] + rng.uniform(0, 0.002))
        for packet, times in zip(packets, truth, strict=True)
    ]
    assert np.abs(np.array(stamps) - 100 - truth).max() < 1 / board.sfreq


class Session:
    """Gives `rows` once the EEG is started, and then stops the bridge. Impedance rows fill as a BrainBit's do."""

    def __init__(self, board, rows, stop, ohms):
        self.board, self.rows, self.stop, self.ohms = board, rows, stop, ohms
        self.is_streaming = self.is_measuring = False
        self.commands = []

    def prepare_session(self):
        self.commands.append("connect")

    def release_session(self):
        self.is_streaming = False

    stop_stream = release_session

    def start_stream(self, *_):
        self.commands.append("start")
        self.is_streaming, self.is_measuring = True, False

    def config_board(self, command):
        if command == "nonsense":
            self.stop.set()
            raise board_shim.BrainFlowError("unable to config board", 13)
        self.commands.append(command)
        self.is_measuring = self.is_streaming and command == "CommandStartResist"

    def get_board_data_count(self):
        self.stop.set()
        return self.rows.shape[1]

    def get_board_data(self):
        rows = self.rows.copy()
        if self.is_measuring:
            rows[self.board.rows["resistance"]] = self.ohms
        return rows


def run_once(monkeypatch, board, rows=None, ohms=0.0):
    """What each outlet was given, by its type; what the bridge said; and what the board was told."""
    stop, sent, said = Event(), {}, []
    session = Session(board, np.zeros((100, 10)) if rows is None else rows, stop, ohms)
    shim = SimpleNamespace(**vars(board_shim) | {"BoardShim": lambda *_: session})
    monkeypatch.setattr(bridge, "brainflow", lambda: shim)
    monkeypatch.setattr(bridge, "_IMPEDANCE_S", 0)

    def open_outlet(info, _):
        own = sent.setdefault(info.type(), [])
        return SimpleNamespace(push_chunk=lambda rows, _: own.extend(rows), push_sample=lambda row, *_: own.append(row))

    bridge.Bridge(board, "any", {}, said.append, open_outlet).run(stop)
    return sent, " ".join(said), session.commands


@pytest.mark.live
def test_an_ant_board_gives_microvolts_and_its_triggers(monkeypatch):
    board, rows = find_board("ant-neuro-ee-214"), np.zeros((62, 40))
    rows[0] = np.arange(40)
    rows[1:57] = 25e-6
    rows[59, 10:20] = 5
    samples = np.array(run_once(monkeypatch, board, rows)[0]["EEG"])
    np.testing.assert_allclose(samples[:, :56], 25, rtol=1e-6)

    source = describe_input(list(board.channels.values()), board.sfreq, InputSettings())
    lines = TriggerChannels({k: source.ch_names[k] for k, kind in enumerate(source.types) if kind == "trigger"})
    lines.note_eeg(SimpleNamespace(received=[samples], stamps=np.arange(40.0)))
    assert lines.pull() == [(10, "5")]


@pytest.mark.live
def test_a_brainbit_measures_while_it_streams_and_nothing_is_no_measurement(monkeypatch):
    sent, said, _ = run_once(monkeypatch, find_board("brainbit"), ohms=12_000.0)
    assert sent["Impedance"] == [[12.0] * 4] and "no impedances" not in said
    sent, said, _ = run_once(monkeypatch, find_board("brainbit"), ohms=0.0)
    assert not sent["Impedance"] and "no impedances" in said and sent["EEG"]


@pytest.mark.live
def test_a_boards_commands_are_sent_before_it_starts(monkeypatch):
    cyton = find_board("cyton")
    assert run_once(monkeypatch, cyton.started_with(["x1040110X", "2"]))[2] == ["connect", "x1040110X", "2", "start"]
    sent, said, _ = run_once(monkeypatch, cyton.started_with(["nonsense"]))
    assert not sent["EEG"] and "did not take --command 'nonsense'" in said


def test_a_command_that_sets_the_rate_is_followed_or_refused():
    assert find_board("explore-8-chan").started_with(["sampling_rate:500"]).sfreq == 500
    with pytest.raises(RtbciError, match="cannot follow"):
        find_board("cyton").started_with(["~4"])


def test_a_library_for_another_processor_gets_a_remedy(monkeypatch):
    def load():
        raise OSError("libBoardController.so: cannot open shared object file")

    monkeypatch.setattr(board_shim.BoardControllerDLL, "get_instance", load)
    with pytest.raises(RtbciError, match=r"x86-64 only\. Build BrainFlow"):
        catalogue.brainflow()


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_a_live_trigger_whose_bits_switch_a_sample_apart_is_one_marker(size):
    line = np.zeros(100)
    line[10:30] = [1, *[3] * 18, 2]
    line[40:50] = [4, 5, *[7] * 8]
    line[[60, 70, 71]] = 1, 2, 4
    lines, markers = TriggerChannels({0: "Trigger"}), []
    for start in range(0, 100, size):
        rows = np.arange(start, min(start + size, 100))
        lines.note_eeg(SimpleNamespace(received=[line[rows, None]], stamps=rows.astype(float)))
        markers += lines.pull()
    assert markers == [(10, "3"), (40, "7"), (60, "1"), (70, "2"), (71, "4")]
