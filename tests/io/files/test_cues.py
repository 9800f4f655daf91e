"""Cues come from trigger lines, notes and side files, each at its own sample, and none is invented."""

import edfio
import numpy as np
import pytest

import rtbci
from tests.helpers import eeg
from tests.io.files.test_field_files import SAMPLES, TIMES, assert_cues, edf, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def pulses(rows_and_codes, n_samples=2000, width=20):
    line = np.zeros(n_samples)
    for row, code in rows_and_codes.items():
        line[row : row + width] = code
    return line


def test_a_trigger_whose_bits_switch_a_sample_apart_is_one_marker(tmp_path):
    line = pulses({250: 3, 500: 3, 750: 7, 1000: 2})
    line[[250, 520, 750, 751, 1250]] = 1, 2, 4, 5, 1
    recording = rtbci.read(table(tmp_path / "a.csv", [TIMES, SAMPLES[:, 0], line], "time,Cz,Trigger"))
    assert recording.markers == [(1, "3"), (2, "3"), (3, "7"), (4, "2"), (5, "1")]


@pytest.mark.parametrize("seconds", [np.floor(TIMES + 0.5), np.floor(TIMES + 56.5) % 60], ids=["from 0", "wrapping"])
def test_a_clock_gives_no_markers_and_two_lines_are_told_apart(tmp_path, seconds):
    columns = [seconds, SAMPLES[:, :2], pulses({250: 1, 1100: 1}), pulses({500: 1, 1500: 3})]
    recording = rtbci.read(table(tmp_path / "a.csv", columns, "ch1,ch2,ch3,ch4,ch5"), sfreq=250)
    assert_cues(recording, [(1, "ch4/1"), (2, "ch5/1"), (4.4, "ch4/1"), (6, "ch5/3")])


def test_lines_keep_plain_codes_where_nothing_can_be_confused(tmp_path):
    cues = pulses({250: 1, 1100: 2})
    for other, header, more in (
        (cues, "Trig1,Trig2", []),
        (pulses({1500: 9}), "Trig1,Trig2", [(6, "9")]),
        (pulses({1500: 1}), "Trigger,ch3", [(6, "ch3/1")]),
    ):
        path = table(tmp_path / "a.csv", [TIMES, SAMPLES[:, 0], cues, other], f"time,Cz,{header}")
        assert_cues(rtbci.read(path), [(1, "1"), (4.4, "2"), *more])


@pytest.mark.parametrize("between", ["empty", "zero", "held"])
@pytest.mark.parametrize("names", ["Attention,Meditation,Delta", "eSense,calm,power"])
def test_a_headsets_indices_are_no_eeg_and_no_markers(tmp_path, names, between):
    indices = np.random.default_rng(0).integers(1, [100, 100, 900_000], (8, 3))
    indices[0] = 0  # until the headset has contact
    lines = [f"time,raw,{names}"]
    for k, seconds in enumerate(TIMES):
        cells = {"empty": [""] * 3, "zero": [0] * 3, "held": indices[k // 250]}[between if k % 250 else "held"]
        lines.append(",".join(map(str, [seconds, round(SAMPLES[k, 0]), *cells])))
    (tmp_path / "a.csv").write_text("\n".join(lines))
    recording = rtbci.read(tmp_path / "a.csv")
    assert recording.ch_names == ["raw"] and not recording.markers


def test_cues_that_come_once_a_second_stay_markers(tmp_path):
    cues = dict(zip(range(250, 2000, 250), [1, 2, 1, 1, 2, 1, 2], strict=True))
    recording = rtbci.read(table(tmp_path / "a.csv", [TIMES, SAMPLES[:, 0], pulses(cues)], "time,ch1,ch2"))
    assert_cues(recording, [(row / 250, str(code)) for row, code in cues.items()])


@pytest.mark.parametrize("kind", [b"EDF+C", b"EDF+D"])
def test_edf_notes_that_follow_the_records_stamp_with_no_separator(tmp_path, kind):
    cues = [(2.75, "eyes closed"), (2.9, "-1"), (6.4, "eyes open"), (7.5, "+2")]
    signal = edfio.EdfSignal(SAMPLES[:, 0].copy(), 250, label="Cz", physical_dimension="uV")
    whole = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(at, None, text) for at, text in cues]).to_bytes()
    records = np.frombuffer(whole[768:], np.uint8).reshape(8, -1)
    glued = [bytes(one[:500]) + bytes(one[500:]).replace(b"\0", b"").ljust(len(one) - 500, b"\0") for one in records]
    for body in (whole[768:], b"".join(glued)):
        (tmp_path / "a.edf").write_bytes(whole[:768].replace(b"EDF+C", kind) + body)
        assert_cues(rtbci.read(tmp_path / "a.edf"), cues)


@pytest.mark.parametrize(("start", "per_second"), [(1000, 1), (1.7e9, 1), (1.7e9, 1000)])
def test_side_cues_meet_their_samples_in_a_table_that_is_stamped_in_bursts(tmp_path, start, per_second):
    rows = np.delete(np.arange(5000), np.r_[2000:2500])
    arrivals = start + (rows // 10 * 10 + 9) / 250
    table(tmp_path / "a.csv", [arrivals * per_second, eeg(18)[:, :2]], "timestamp,Cz,Pz")
    cues = [251, 1007, 3333, 4500]
    lines = [f"{(start + row / 250) * per_second:.4f},go" for row in cues]
    (tmp_path / "a_events.csv").write_text("\n".join(["onset,type", *lines]))
    assert [round(250 * seconds) for seconds, _ in rtbci.read(tmp_path / "a.csv").markers] == cues


@pytest.mark.parametrize(
    ("own", "side"), [("X_ExG.csv", "X_Marker.csv"), ("EEG-7.csv", "events-7.csv"), ("raw.csv", "triggers.csv")]
)
def test_a_side_file_whose_name_differs_in_what_it_holds(tmp_path, own, side):
    table(tmp_path / own, [TIMES + 312.5, SAMPLES[:, :2]], "TimeStamp,ch1,ch2")
    (tmp_path / side).write_text("TimeStamp,Code\n313.5,sw_1\n316.5,pb_0\n")
    (tmp_path / "Y_Marker.csv").write_text("TimeStamp,Code\n314.5,other\n")
    assert_cues(rtbci.read(tmp_path / own), [(1, "sw_1"), (4, "pb_0")])


@pytest.mark.parametrize("side", ["s1_events.csv", "markers.csv"])
def test_a_side_file_that_may_be_another_runs_is_named_and_not_read(tmp_path, side):
    (tmp_path / side).write_text("onset,type\n1,left\n")
    with pytest.warns(UserWarning, match=f"{side} may hold its markers.*s1_run2_events.csv"):
        assert not rtbci.read(edf(tmp_path / "s1_run2.edf")).markers


def test_a_table_of_samples_beside_a_recording_gives_no_marker_for_each_row(tmp_path):
    table(tmp_path / "a_markers.csv", [TIMES, SAMPLES[:, 0], pulses({250: 1})], "time,Cz,marker")
    with pytest.warns(UserWarning, match="a_markers.csv looks like markers"):
        assert not rtbci.read(edf(tmp_path / "a.edf")).markers


def test_bcipys_triggers(tmp_path):
    header = "daq_type,DSI\nsample_rate,250\ntimestamp,Cz,Pz,TRG"
    path = table(tmp_path / "raw_data.csv", [np.arange(1, 2001), SAMPLES[:, :2], np.zeros(2000)], header)
    lines = ["starting_offset offset -500.5", "K prompt 501.5", "B nontarget 503.5", "K target 504", "x system 3"]
    (tmp_path / "triggers.txt").write_text("\n".join(lines))
    assert_cues(rtbci.read(path), [(1, "prompt/K"), (3, "nontarget/B"), (3.5, "target/K")])
    (tmp_path / "triggers.txt").write_text("\n".join(lines[1:]))
    with pytest.warns(UserWarning, match="triggers.txt looks like markers"):
        assert not rtbci.read(path).markers


def bci2000_speller(path, rounds):
    """A 2 × 3 keyboard, on which E is to be spelt. Each round has its codes, and those that held the target."""
    states = [(0, 0, 1)] * 20
    for codes, targets in rounds:
        for code in codes:
            states += [(code, code in targets, 2)] * 4 + [(0, 0, 2)] * 4
    states += [(0, 0, 3)] * 20
    header = (
        "BCI2000V= 1.1 HeaderLen= 0000 SourceCh= 2 StatevectorLen= 3 DataFormat= int16\r\n"
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\nStimulusType 8 0 1 0\r\nPhaseInSequence 8 0 2 0\r\n"
        "[ Parameter Definition ]\r\nSource int SamplingRate= 250 256 1 %\r\nSource list ChannelNames= 2 Cz Pz\r\n"
        "Source floatlist SourceChGain= 2 1 1\r\nApplication intlist NumMatrixColumns= 1 3\r\n"
        "Application matrix TargetDefinitions= 6 { Display } A B C D E F\r\nApplication string TextToSpell= E\r\n\r\n"
    )
    rows = (SAMPLES[k, :2].astype("<i2").tobytes() + bytes(state) for k, state in enumerate(states))
    path.write_bytes(header.replace("0000", f"{len(header):4}").encode() + b"".join(rows))
    return path


@pytest.mark.parametrize(
    "rounds",
    [
        [(range(1, 6), {2, 4}), (range(1, 6), {1, 4}), (range(1, 6), {2, 5})],
        [(range(1, 6), {1, 3})] * 3,
        [(range(1, 7), {5})] * 3,
    ],
    ids=["new groups each round", "other groups", "single keys"],
)
def test_no_flash_is_invented_for_a_speller_that_lit_no_rows_and_columns(tmp_path, rounds):
    usual = rtbci.read(bci2000_speller(tmp_path / "a.dat", [(range(1, 6), {2, 4})] * 3))
    assert {"select:E", "flash:D E F", "flash:B E"} <= {text for _, text in usual.markers}
    with pytest.warns(UserWarning, match="not the rows and columns"):
        recording = rtbci.read(bci2000_speller(tmp_path / "b.dat", rounds))
    assert recording.markers and all(text.isdigit() for _, text in recording.markers)


@pytest.mark.parametrize(
    ("per_packet", "first", "wrap"), [(2, 100, 100), (2, 0, 2048), (4, 0, 256), (16, 0, 256), (33, 0, 256)]
)
def test_a_tables_lost_packets_are_gaps_of_their_own_length(tmp_path, per_packet, first, wrap):
    packets = np.delete(np.arange(9000 // per_packet), [40, 99, 100, 101, 200, 255, 256])
    ticks = (per_packet * packets[:, None] + np.arange(per_packet)).ravel()
    arrivals = (packets + 1) * per_packet / 250 + np.random.default_rng(0).exponential(0.01, len(packets))
    by_packet = [first + packets % wrap, 1.7e9 + np.maximum.accumulate(arrivals)]
    columns = [*np.repeat(by_packet, per_packet, axis=1), eeg(36)[ticks, :2]]
    recording = rtbci.read(table(tmp_path / "a.csv", columns, "package_num,timestamp,Cz,Pz"))
    np.testing.assert_allclose(recording.times, ticks / 250)
