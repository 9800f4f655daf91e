"""Files as makers' programs write them, made up here with known samples and cues."""

import warnings

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import rtbci
from tests.helpers import NAMES, eeg, pipeline
from tests.io import xdf_files
from tests.io.devices import unicorn

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*(name the reference|named by position|were not used)"
)
SAMPLES, TIMES = eeg(8), np.arange(2000) / 250
CUES = [(1.0, "1"), (3.0, "2"), (5.0, "1")]
CODES = np.zeros(2000)
CODES[[250, 750, 1250]] = 1, 2, 1


def edf(path, labels=NAMES):
    signals = zip(SAMPLES.T, labels, strict=False)
    edfio.Edf([edfio.EdfSignal(one.copy(), 250, label=name, physical_dimension="uV") for one, name in signals]).write(
        path
    )
    return path


def table(path, columns, header="", delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.6f", delimiter, header=header, comments="")
    return path


def assert_cues(recording, cues=CUES):
    assert [(round(seconds, 2), text) for seconds, text in recording.markers] == cues


@pytest.mark.parametrize("reference", ["CPz", "Pz"])
def test_labels_that_name_their_reference_are_placed(tmp_path, reference):
    places = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
    recording = rtbci.read(edf(tmp_path / "a.edf", [*(f"EEG {name}-{reference}" for name in places), "CM", "X1"]))
    assert recording.ch_names == places and set(recording.left_out) == {"CM", "X1"}
    assert "alpha:O1" in pipeline(names=recording.channels(), preset="alpha").streams["envelope"].labels


def test_a_bipolar_chain_keeps_its_names(tmp_path):
    chain = ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1"]
    assert rtbci.read(edf(tmp_path / "a.edf", chain)).ch_names == chain


def test_a_slow_index_is_left_out_by_how_it_behaves(tmp_path):
    frequencies = np.repeat([0, 7.5, 12, 0, 8.57, 10, 7.5, 12], 250)
    recording = rtbci.read(table(tmp_path / "a.csv", [TIMES, SAMPLES[:, :3], frequencies], "time,ch1,ch2,ch3,ch4"))
    assert len(recording.ch_names) == 3 and "ch4" in " ".join(recording.notes).lower()


def test_one_trial_type_with_several_values(tmp_path):
    rows = "onset\tduration\ttrial_type\tvalue\n1\t0\tstimulus\t11\n3\t0\tstimulus\t12\n5\t0\tresponse\t1\n"
    (tmp_path / "sub-01_task-a_events.tsv").write_text(rows)
    (tmp_path / "sub-01_task-a_events.json").write_text('{\n"onset": {"Units": "s"}\n}')
    recording = rtbci.read(edf(tmp_path / "sub-01_task-a_eeg.edf"))
    assert_cues(recording, [(1, "stimulus/11"), (3, "stimulus/12"), (5, "response")])


def test_cues_in_a_side_file_are_read_or_named(tmp_path):
    side, path = tmp_path / "a_intervalMarker.csv", edf(tmp_path / "a.edf")
    side.write_text("latency,duration,type,marker_value\n1.0,0,left,1\n3.0,0,right,2\n")
    assert_cues(rtbci.read(path), [(1, "left"), (3, "right")])
    side.write_text("when,what\n1,left\n")
    with pytest.warns(UserWarning, match="a_intervalMarker.csv looks like markers"):
        assert not rtbci.read(path).markers


def test_two_event_rows_in_succession(tmp_path):
    rows = [
        f"2026-01-02 10:00:{t:06.3f},{','.join(map(str, 800 + row[:4]))},"
        for t, row in zip(TIMES, SAMPLES, strict=True)
    ]
    rows[500:500] = [f"2026-01-02 10:00:02.000,,,,,/Marker/{number}" for number in (1, 2)]
    (tmp_path / "m.csv").write_text("\n".join(["TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Elements", *rows]))
    assert_cues(rtbci.read(tmp_path / "m.csv"), [(2, "/Marker/1"), (2, "/Marker/2")])


def raw_with_status(status):
    info = mne.create_info([*NAMES, "Status"], 250, ["eeg"] * 8 + ["stim"])
    return mne.io.RawArray(np.vstack([1e-6 * SAMPLES.T, status]), info, verbose="error")


def test_a_voice_key_on_the_upper_inputs_is_no_part_of_a_cue():
    status = np.full(2000, 0xFF00)
    status[500:520] += 7
    status[495:510] -= 0x100
    assert [text for _, text in rtbci.read(raw_with_status(status)).markers] == ["7"]


def test_triggers_that_a_filter_has_smeared():
    steps = np.convolve(CODES, np.ones(12))[:2000]
    with pytest.warns(UserWarning, match="Turn resampling off"):
        recording = rtbci.read(raw_with_status(np.convolve(steps, [0.25, 0.5, 0.25], "same")))
    assert_cues(recording)


@pytest.mark.parametrize("save", [savemat, lambda path, arrays: np.savez(path, **arrays)], ids=[".mat", ".npz"])
def test_plain_arrays(tmp_path, save, request):
    path = tmp_path / f"a{request.node.callspec.id}"
    save(path, {"y": SAMPLES.T, "fs": 250, "trig": CODES})
    recording = rtbci.read(path)
    np.testing.assert_allclose(recording.samples, SAMPLES)
    assert_cues(recording)
    save(path, {"one": SAMPLES, "other": 2 * SAMPLES, "fs": 250})
    with pytest.raises(rtbci.RtbciError, match=r"one \(2000 × 8\), other .*--stream"):
        rtbci.read(path)
    np.testing.assert_allclose(rtbci.read(path, stream="other").samples, 2 * SAMPLES)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", data=SAMPLES, fs=250, more=np.array([Trap()]))
    with pytest.warns(UserWarning, match="more holds Python objects"):
        rtbci.read(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


def test_the_unicorn_recorders_table(tmp_path):
    motion = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    header = [*(f"EEG {k}" for k in range(1, 9)), *motion, "Battery Level", "Counter", "Validation Indicator"]
    recording = rtbci.read(table(tmp_path / "u.csv", [unicorn(1000)], ",".join(header)))
    assert (recording.sfreq, recording.ch_names) == (250, ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"])
    with_more = table(tmp_path / "v.csv", [unicorn(1000), np.ones(1000)], ",".join([*header, "Room temperature"]))
    with warnings.catch_warnings(action="ignore"):
        assert not rtbci.read(with_more).markers


@pytest.mark.parametrize(("sfreq", "per_packet", "n_others"), [(256, 12, 0), (250, 2, 5)], ids=["Muse", "BrainBit"])
def test_brainflows_tables(tmp_path, sfreq, per_packet, n_others):
    rows = np.arange(2000)
    others = np.tile([0, 0, 0, 0, 87.0][:n_others], (2000, 1))
    columns = [(rows // per_packet + 200) % 256, SAMPLES[:, :4], others, 1.7e9 + rows / sfreq, CODES]
    recording = rtbci.read(table(tmp_path / "b.csv", columns, delimiter="\t"))
    np.testing.assert_allclose(recording.samples, SAMPLES[:, :4], atol=1e-5)
    assert round(recording.sfreq) == sfreq and [text for _, text in recording.markers] == ["1", "2", "1"]


def test_microseconds_from_any_start_and_an_impossible_rate(tmp_path):
    for start in (0, 8_123_456, 1_234_567_890, 2.2e9, 1.7e15):
        path = table(
            tmp_path / "a.csv", [np.round(start + 1e6 * np.arange(2000) / 256), SAMPLES[:, :2]], "timestamp,C3,C4"
        )
        assert rtbci.read(path).sfreq == pytest.approx(256, abs=0.01)
    with pytest.raises(rtbci.RtbciError, match="--sfreq"):
        rtbci.read(table(tmp_path / "a.csv", [3600.0 * np.arange(2000), SAMPLES[:, :2]], "time (s),C3,C4"))


def test_an_edf_with_a_date_as_its_version(tmp_path):
    path = edf(tmp_path / "a.edf")
    path.write_bytes(b"20120315" + path.read_bytes()[8:])
    np.testing.assert_allclose(rtbci.read(path).samples, SAMPLES, atol=0.01)


def test_a_cytons_card_with_motion_on_some_rows(tmp_path):
    rows = (f"{k % 256},{','.join(map(str, row))}" + ",0.02,0.5,0.8" * (k % 10 == 3) for k, row in enumerate(SAMPLES))
    (tmp_path / "card.csv").write_text("\n".join(rows))
    with pytest.warns(UserWarning, match="Cyton's card"):
        np.testing.assert_allclose(rtbci.read(tmp_path / "card.csv").samples, SAMPLES)


def test_the_bad_spans_and_channels_of_a_raw():
    raw = raw_with_status(CODES).set_annotations(mne.Annotations(4, 1, "BAD_cable"))
    raw.info["bads"] = ["C3"]
    rows = rtbci.analyze(raw, "alpha")["envelope"]
    assert (
        not rows.valid[(rows.times >= 4) & (rows.times < 5)].any()
        and rows.valid[(rows.times > 3) & (rows.times < 4)].all()
    )
    assert "Marked as bad in the file, and kept: C3" in " ".join(pipeline(names=rtbci.read(raw).channels()).problems)


def test_a_whole_gdf_whose_last_event_lies_past_its_end(data, tmp_path):
    whole = bytearray((data / "formats" / "neurofeedback.gdf").read_bytes())
    header, n_records = int.from_bytes(whole[184:192], "little"), int.from_bytes(whole[236:244], "little")
    late = (
        b"\x01"
        + (512).to_bytes(3, "little")
        + np.array([2, 513, n_records + 999], "<u4").tobytes()
        + bytes([1, 3, 2, 3])
    )
    (tmp_path / "a.gdf").write_bytes(whole[: header + 16 * n_records] + late)
    assert rtbci.read(tmp_path / "a.gdf").markers[0] == (1.0, "769")


def test_a_muse_lead_on_its_rail_is_an_electrode_and_railed(tmp_path):
    samples = SAMPLES[:, :4].copy()
    samples[:, 1] = np.where(np.arange(2000) % 900 < 800, 999.512, 900 + samples[:, 1])
    recording = rtbci.read(table(tmp_path / "m.csv", [TIMES, samples], "timestamps,TP9,AF7,AF8,TP10"))
    (made := pipeline(names=recording.channels())).process(recording.as_sent()[:1500])
    assert made.status().sections["input"]["channel_states"]["AF7"] == "railed"


def test_cues_on_another_clock_are_placed_by_their_order_in_the_file(tmp_path):
    body = xdf_files.header(0, "Muse", "EEG", 250, "float32", [f"<label>{name}</label>" for name in NAMES])
    body += xdf_files.header(1, "cues", "Markers", 0, "string", [""])
    for start in range(0, 2000, 125):
        body += xdf_files.samples(0, 1.7e9 + TIMES[start : start + 125], SAMPLES[start : start + 125])
        for seconds, text in CUES:
            body += xdf_files.samples(1, [5000 + seconds], [text]) * (start == 250 * seconds)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + body + b"".join(xdf_files.chunk(6, n, b"<info/>") for n in (0, 1)))
    with pytest.warns(UserWarning, match=r"by their order in the file, and may all be off by 0\.\d+ s"):
        markers = rtbci.read(tmp_path / "a.xdf").markers
    assert markers == [(pytest.approx(seconds, abs=0.55), text) for seconds, text in CUES]


def test_each_run_of_a_struct_has_its_own_rate_and_other_arrays_are_named(tmp_path):
    savemat(tmp_path / "a.mat", {"run10": {"X": SAMPLES, "fs": 500}, "run1": {"X": SAMPLES, "fs": 250, "y": CODES}})
    recording = rtbci.read(tmp_path / "a.mat", stream="run10.X")
    assert (recording.sfreq, recording.markers) == (500, []) and "run1.y" in " ".join(recording.notes)


def test_arrays_of_times_names_and_text_labels(tmp_path):
    more = {"ch_types": ["eeg"] * 8, "ch_names": NAMES, "labels": np.where(TIMES < 6, "left", "right")}
    np.savez(tmp_path / "a.npz", data=SAMPLES, fs=250, timestamps=1e3 * (TIMES + 10 * (TIMES > 4)), **more)
    assert rtbci.read(tmp_path / "a.npz").ch_names == NAMES
    assert_cues(rtbci.read(tmp_path / "a.npz"), [(0, "left"), (16, "right")])


def test_a_side_file_is_on_its_tables_clock_and_belongs_to_no_other(tmp_path):
    (tmp_path / "s1_events.csv").write_text("onset,type\n21,left\n")
    for name, cues in (("s1_eeg.csv", [(1, "left")]), ("s1.2.csv", [])):
        recording = rtbci.read(table(tmp_path / name, [TIMES + 20, SAMPLES[:, :3]], "time,C3_A2,C4_A1,O1"))
        assert_cues(recording, cues)
        assert recording.ch_names == ["C3", "C4", "O1"]
