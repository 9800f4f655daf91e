"""A marker lies on its sample live, in the recording and in pyxdf, whatever its sender does. Over real LSL."""

import subprocess
import sys
import time
from threading import Event, Thread
from types import SimpleNamespace

import mne
import numpy as np
import pytest
import pyxdf

import rtbci
from rtbci.io import lsl
from rtbci.io.discovery import Discovery, belongs_to
from rtbci.io.files.outputs import read_outputs
from rtbci.io.inlet import SenderGone
from rtbci.io.marker_inlet import MarkerInlet
from rtbci.signal.channels.columns import Channel
from tests.helpers import eeg, wait_for
from tests.io.devices import unicorn

LIGHT = {"connectivity.enabled": False, "tvar.order": 2}
pytestmark = pytest.mark.filterwarnings("ignore:.*(jumps back|time stamps show)")


def outlet(name, kind="Markers", width=1, sfreq=0, value_type="string", describe=lambda description: None):
    pylsl = lsl.load()
    info = pylsl.StreamInfo(name, kind, width, sfreq, value_type, name)
    describe(info.desc())
    return pylsl.StreamOutlet(info)


def watch_marks(rig):
    """What the pipeline is told from now on."""
    pipeline, marks = wait_for(lambda: rig.service.run).pipeline, []
    mark = pipeline.mark
    pipeline.mark = lambda at, text: (marks.append((at, text)), mark(at, text))[1]
    return marks


def recorded(rig, folder):
    rig.close()
    (path,) = folder.glob("*.xdf")
    return path, {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}


class Counting:
    """Its second channel counts the samples. Markers name the sample that they are stamped with, and go out first."""

    def __init__(self, name, offset):
        self.offset, self.marked, self.wants_marker, self._name = offset, [], False, name
        self._markers, self._count, self._origin = outlet(f"{name}-Markers"), 0, lsl.now()
        self.start()

    def start(self):
        self._eeg, self._stop = outlet(self._name, "EEG", 2, 250, "float32"), Event()
        self._thread = Thread(target=self._send)
        self._thread.start()

    def _send(self):
        self._count = int((lsl.now() - self._origin) * 250)
        while not self._stop.wait(0.02):
            due = np.arange(self._count, int((lsl.now() - self._origin) * 250))
            if len(due):
                self._count, stamps = due[-1] + 1, self._origin + due / 250 + self.offset
                if self.wants_marker:
                    self._markers.push_sample([str(due[0])], stamps[0])
                    self.marked, self.wants_marker = [*self.marked, str(due[0])], False
                self._eeg.push_chunk(np.column_stack([eeg(1)[: len(due), 0], due]), stamps.tolist())

    def kill(self):
        self._stop.set()
        self._thread.join()
        self._eeg = None


def test_markers_follow_the_eeg_through_every_change_of_its_clock(rig, tmp_path):
    sender = Counting(rig.name, time.time() - lsl.now())
    rig.senders.append(sender)
    protocol = {"feedback.value": "tvar_power/alpha:C3", "tvar.derived": ["power"], "input.labels": ["C3", "C4"]}
    marks = watch_marks(rig.serve(LIGHT | protocol | {"quality.enabled": False}, record=tmp_path))
    wait_for(sender._markers.have_consumers)
    timeline = rig.service.run.pipeline.timeline

    def mark_twice():
        for _ in range(2):  # the first comes with the very first sample of the new clock
            count, sender.wants_marker = len(sender.marked) + 1, True
            wait_for(lambda count=count: sum(text.isdigit() for _, text in marks) == count)
            wait_for(lambda since=timeline.n_received: timeline.n_received > since + 100)

    wait_for(lambda: timeline.n_received > 100)
    mark_twice()
    sender._markers.push_sample(["rtbci:start"], time.time())
    rig.until(lambda status: status.protocol.phase == "running")
    for _ in range(2):  # from 0, and from 0 again
        sender.kill()
        sender.offset = -lsl.now()
        sender.start()
        wait_for(lambda since=timeline.n_received: timeline.n_received > since + 50)
        mark_twice()
    for offset in (0, 2, 0, -2):
        sender.offset = offset
        mark_twice()

    path, streams = recorded(rig, tmp_path)
    counts, stamps = streams[rig.name]["time_series"][:, 1], streams[rig.name]["time_stamps"]
    stored, recording = streams[f"{rig.config.output.prefix}-markers"], rtbci.read(path)
    for times, markers in (
        (stamps, marks),
        (stamps, zip(stored["time_stamps"], np.ravel(stored["time_series"]), strict=True)),
        (recording.times, recording.markers),
    ):
        found = {text: counts[np.abs(times - at).argmin()] for at, text in markers if text.isdigit()}
        assert list(found.items()) == [(text, int(text)) for text in sender.marked]
    offsets = read_outputs(path).blocks["clock_offset"]
    assert stamps[0] - offsets.values[0, 0] == pytest.approx(time.time(), abs=600)


def test_mne_lsls_player_with_its_positions_and_one_hot_annotations(rig, tmp_path):
    cap = mne.channels.make_standard_montage("biosemi16")
    raw = mne.io.RawArray(eeg(2.02, 16).T * 1e-6, mne.create_info(cap.ch_names, 250, "eeg"), verbose="error")
    raw.set_montage(cap).rename_channels({name: f"S{k}" for k, name in enumerate(cap.ch_names)})
    raw.set_annotations(mne.Annotations([0.4, 1.2], [0, 0.5], ["left", "right"])).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    code = "import sys, mne_lsl; player = mne_lsl.player.PlayerLSL(sys.argv[1], name=sys.argv[2]).start(); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path / "a_raw.fif", rig.name], stdin=subprocess.PIPE
    ) as player:
        try:
            marks = watch_marks(rig.serve(LIGHT, record=tmp_path))
            wait_for(lambda: len(marks) >= 3)
            positions = rig.service.run.pipeline.signal.positions
            path, streams = recorded(rig, tmp_path)
        finally:
            player.kill()
    np.testing.assert_allclose(positions[cap.ch_names.index("C3")], [-0.588, 0, 0.809], atol=0.03)
    recording = rtbci.read(path)
    for at, text in recording.markers[:2]:
        row = np.abs(recording.times - at).argmin() + 1  # the player stamps its annotations a sample early
        assert np.abs(recording.samples[row] - eeg(2.02, 16)[{"left": 100, "right": 300}[text]]).max() < 1e-3
    assert {tuple(row) for row in streams[f"{rig.name}-annotations"]["time_series"]} == {(-1, 0), (0, 0.5)}
    assert recording.to_mne().info["chs"][0]["loc"][1] > 0.05


def test_a_missing_marker_stream_is_a_problem_and_the_file_keeps_every_column(rig, tmp_path):
    rig.send()
    other = outlet(f"{rig.name}-task")
    marks = watch_marks(rig.serve(LIGHT | {"input.markers": f"{rig.name}-cues"}, record=tmp_path))
    assert rig.until_problem("-cues' is not there", f"{rig.name}-task")
    for value_type, row in (("string", ["cue", "left"]), ("double64", [time.time(), 22, time.time()])):
        other = outlet(f"{rig.name}-cues", width=len(row), value_type=value_type)
        wait_for(other.have_consumers)
        other.push_sample(row)
        wait_for(lambda row=row: len(marks) == len(row) - 1)
        other = None
    assert not any("is not there" in problem for problem in rig.status.problems)
    rig.close()
    (path,) = tmp_path.iterdir()
    assert [text for _, text in marks] == [text for _, text in rtbci.read(path).markers] == ["cue left", "22"]
    rows = [list(s["time_series"][0]) for s in pyxdf.load_xdf(path)[0] if s["info"]["name"] == [f"{rig.name}-cues"]]
    assert rows == [["cue", "left"], row]


@pytest.mark.parametrize("source_id", ["script", ""])
def test_markers_sent_just_before_their_sender_ends_arrive(rig, source_id):
    pylsl = lsl.load()
    sender, discovery = (
        pylsl.StreamOutlet(pylsl.StreamInfo(rig.name, "Markers", 1, 0, "string", source_id)),
        Discovery(),
    )
    inlet = MarkerInlet(wait_for(lambda: [seen for seen in discovery.streams() if seen.name == rig.name])[0])
    inlet.open()
    sender.push_chunk([["last"], ["end"]])
    wait_for(lambda: inlet._inlet.samples_available() == 2)
    del sender
    wait_for(lambda: not any(seen.name == rig.name for seen in discovery.streams()))  # liblsl knows by now
    assert [marker.text for marker in inlet.pull()] == ["last", "end"]
    with pytest.raises(SenderGone):
        inlet.pull()


def test_counts_a_trigger_channel_and_swapped_labels_are_the_same_live_and_recorded(rig, tmp_path):
    def describe(description):
        channels = description.append_child_value("maker", "A & B").append_child("channels")
        for label in ("C3", "C4", "Trig1"):
            channel = channels.append_child("channel").append_child_value("label", label).append_child_value("type", "")
            channel.append_child_value("unit", "microvolts").append_child_value("scaling_factor", "0.1")

    sender, swap = outlet(rig.name, "EEG", 3, 250, "int32", describe), {"input.labels": {"C3": "C4", "C4": "C3"}}
    marks = watch_marks(rig.serve(LIGHT | swap, record=tmp_path))
    wait_for(sender.have_consumers)
    codes = np.repeat([0, 1, 0, 2, 0], 100)
    stamps = lsl.now() - 2 + np.arange(500) / 250
    sender.push_chunk(np.column_stack([10 * eeg(2, 2), codes - 8_191_999]).round().astype("i4"), stamps.tolist())
    pipeline = rig.service.run.pipeline
    wait_for(lambda: len(marks) == 2 and pipeline.timeline.n_received == 500)
    assert marks == [(stamps[100], "1"), (stamps[300], "2")]
    assert pipeline.windows.newest(250)[0].std() == pytest.approx(eeg(2, 2).std(), rel=0.2)
    path, streams = recorded(rig, tmp_path)
    recording = rtbci.read(path)
    np.testing.assert_allclose(recording.samples, eeg(2, 2), atol=0.051)
    assert [(round(250 * at), text) for at, text in recording.markers] == [(100, "1"), (300, "2")]
    assert recording.ch_names == rtbci.analyze(path, rig.config)["quality"].labels[1:] == ["C4", "C3"]
    assert streams[rig.name]["info"]["desc"][0]["maker"] == ["A & B"] and b"<type />" not in path.read_bytes()
    assert all(stream["footer"]["info"]["clock_offsets"][0]["offset"] for stream in streams.values())


def test_a_unicorn_gives_eight_channels_live_and_in_mnelab(rig, tmp_path):
    rig.send(labels=[Channel()] * 17, stream_type="Data", samples=unicorn(2500))
    assert rig.serve(LIGHT, record=tmp_path).until(lambda status: status.quality.hops).input.n_channels == 8
    path = recorded(rig, tmp_path)[0]
    recording = rtbci.read(path)
    assert recording.ch_names == rig.service.closed.pipeline.ch_names
    mnextend = pytest.importorskip("mnextend", reason="mnextend needs Python 3.12")
    raw = mnextend.read_raw(path, streams=[1]).pick("eeg")
    np.testing.assert_allclose(raw.get_data().T * 1e6, recording.samples, rtol=1e-6)


def test_the_makers_marker_streams_are_taken_and_others_are_named_or_chosen(rig, tmp_path):
    own = [f"{rig.name}-DeviceTrigger", f"{rig.name}-STETriggerIn", f"{rig.name}_DIN"]
    outlets = [outlet(name, value_type="int32") for name in (*own, f"psychopy{rig.name}", f"game{rig.name}")]
    rig.send()
    rig.serve(LIGHT | {"input.markers": ["", f"game{rig.name}"]}, record=tmp_path)
    status = rig.until(
        lambda status: (
            len(status.input.marker_streams) == 4 and f"psychopy{rig.name}" in status.input.other_marker_streams
        )
    )
    assert set(status.input.marker_streams) == {*own, f"game{rig.name}"}
    marks = watch_marks(rig)
    for code, one in enumerate(outlets, 1):
        one.push_sample([code])
        one.push_sample([0])
    wait_for(lambda: len(marks) >= 5)
    assert sorted(text for _, text in rtbci.read(recorded(rig, tmp_path)[0]).markers) == ["0", "1", "2", "3", "5"]
    assert belongs_to(SimpleNamespace(name="actiCHampMarkers-17"), "actiCHamp-17")


def test_a_filtered_trigger_channel_gives_a_problem_and_no_fractions(rig):
    codes = np.convolve(np.arange(1000) % 125 < 12, [0.25, 0.5, 0.25], "same") * 2
    rig.send(labels=["C3", "C4", "Trig1"], samples=np.column_stack([eeg(4, 2), codes]))
    rig.serve(LIGHT).until_problem("Trig1", "Turn resampling off")
    marks, hops = watch_marks(rig), rig.status.quality.hops
    rig.until(lambda status: status.quality.hops > hops + 6)
    assert not marks
