import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbci.errors import RtbciError
from rtbci.io.files import read

N = 600
EEG = np.random.default_rng(0).normal(0, 20, (N, 16)).round(2)
TICKS = np.arange(N)
UNIX = 1.7e9 + TICKS / 250


def rows_of(*columns):
    return [[str(cell) for cell in row] for row in zip(*columns, strict=True)]


def text_of(*columns, top="", delimiter=","):
    return top + "".join(delimiter.join(row) + "\n" for row in rows_of(*columns))


def read_bytes(data, name="eeg.csv", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read(path, **options)


@settings(max_examples=80)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    titles=st.lists(st.sampled_from(["", "Séance 3", "# by me, today", "Subject;12", "2024-03-05"]), max_size=3),
    blanks=st.lists(st.integers(0, N), max_size=4),
    cell=st.sampled_from(["{}", '"{}"', " {} "]),
    trailing=st.booleans(),
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(encoding, line_end, marks, titles, blanks, cell, trailing):
    events = ["détente" if k == 50 else "" for k in TICKS]
    rows = [["time", "C3 (µV)", "c4 (µV)", "Marker"], *rows_of(TICKS / 250, *EEG.T[:2], events)]
    lines = [marks[0].join(cell.format(c.replace(".", marks[1])) for c in row) + marks[0] * trailing for row in rows]
    for place in blanks:
        lines.insert(place, marks[0] * (place % 4))
    recording = read_bytes(line_end.join(titles + lines).encode(encoding), "séance 1.CSV")
    np.testing.assert_array_equal(recording.samples, EEG[:, :2])
    assert (recording.ch_names, recording.sfreq, recording.markers) == (["C3", "C4"], 250, [(0.2, "détente")])


def test_utf16_without_a_byte_order_mark_is_refused_with_the_remedy():
    with pytest.raises(RtbciError, match="UTF-8"):
        read_bytes(text_of(TICKS / 250, *EEG.T[:2], top="time,C3,C4\n").encode("utf-16-le"))


@pytest.mark.parametrize("row", [0, 300])
def test_a_spreadsheets_error_in_the_first_column_is_no_comment(row):
    times = ["#DIV/0!" if k == row else k / 250 for k in TICKS]
    recording = read_bytes(text_of(times, *EEG.T[:3], top="time,C3,Cz,C4\n"))
    np.testing.assert_array_equal(recording.samples, EEG[:, :3])
    assert (recording.ch_names, recording.sfreq) == (["C3", "Cz", "C4"], 250)


@pytest.mark.filterwarnings("ignore")
@given(st.integers(1, 3000))
def test_a_cut_off_table_yields_its_whole_rows(cut):
    text = text_of(TICKS / 250, *np.char.mod("%.2f", EEG.T[:3]), top="time,C3,Cz,C4\n")[:-cut]
    n_whole = len(re.findall(r"^[\d.]+(?:,-?\d+\.\d\d){3}$", text, re.MULTILINE))
    np.testing.assert_array_equal(read_bytes(text).samples, EEG[:n_whole, :3])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=100)
@given(st.text('0123456789,;.\t\n\n -"e:Ct', max_size=200), st.sampled_from([None, 250]))
def test_any_text_is_read_or_refused_with_a_cause_of_our_own(text, sfreq):
    try:
        recording = read_bytes(text, sfreq=sfreq)
    except RtbciError as error:
        assert error.__cause__ is None
    else:
        assert len(recording.times) == len(recording.samples) and np.all(np.diff(recording.times) > 0)


@pytest.mark.parametrize(
    ("label", "stamps"),
    [
        ("Time (ms)", TICKS * 4),
        ("time", TICKS * 4),
        ("timestamp", (UNIX * 1e3).round()),
        ("timestamp", (UNIX * 1e6).round()),
        ("Zeit", TICKS / 250),
        ("when", np.datetime64("2024-03-05T23:59:59") + TICKS * np.timedelta64(4, "ms")),
    ],
)
def test_time_columns(label, stamps):
    recording = read_bytes(text_of(stamps, *EEG.T[:2], top=f"{label},C3,C4\n"))
    assert (recording.sfreq, recording.ch_names) == (250, ["C3", "C4"])
    np.testing.assert_array_equal(recording.times, TICKS / 250)


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        (text_of(*EEG.T[:2], top="C3,C4\n"), "--sfreq", {"sfreq": 250}),
        (text_of(TICKS, *EEG.T[:2], top="time,C3,C4\n"), "--sfreq", {"sfreq": 250}),
        (text_of(TICKS / 250, *EEG.T[:2] / 1000, top="time,C3,C4\n"), "--unit", {"unit": "mV"}),
    ],
    ids=["no rate", "time in steps of 1", "millivolts"],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text, option, settled):
    with pytest.raises(RtbciError, match=option):
        read_bytes(text)
    recording = read_bytes(text, **settled)
    np.testing.assert_allclose(recording.samples, EEG[:, :2])
    np.testing.assert_array_equal(recording.times, TICKS / 250)


def test_volts_are_recognised():
    with pytest.warns(UserWarning, match="volts"):
        recording = read_bytes(text_of(TICKS / 250, EEG[:, 0] / 1e6, top="time,C3\n"))
    np.testing.assert_allclose(recording.samples, EEG[:, :1])


def test_columns_that_are_not_eeg_are_told_by_their_values():
    columns = (*EEG.T[:2], UNIX, TICKS % 128, TICKS * 0, (TICKS == 100) * 3)
    recording = read_bytes(text_of(*columns, top="ch1,ch2,ch3,ch4,ch5,ch6\n"), sfreq=250)
    assert (recording.ch_names, recording.markers) == (["ch1", "ch2"], [(0.4, "3")])


def test_distinct_channels_never_merge_and_a_flat_electrode_stays():
    with pytest.warns(UserWarning, match="position"):
        recording = read_bytes(text_of(*EEG.T[:5], TICKS * 0, top="T3,T7,T4,Cz,Cz,Pz\n"), sfreq=250)
    assert recording.ch_names == ["T3", "T7", "T8", "Ch4", "Ch5", "Pz"]


def test_text_in_a_channel_is_reported_with_its_line():
    column = ["#VALUE!" if k == 9 else value for k, value in enumerate(EEG[:, 1])]
    with pytest.warns(UserWarning) as caught:
        recording = read_bytes(text_of(EEG[:, 0], column, top="C3,C4\n"), sfreq=250)
    assert "Line 11 has '#VALUE!'" in str(caught[0].message)
    assert np.argwhere(np.isnan(recording.samples)).tolist() == [[9, 1]]


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(("n_channels", "rate"), [(4, 200), (8, 250), (16, 125)])
@pytest.mark.parametrize("n_clocks", [0, 1, 2])
def test_old_openbci_gui(n_channels, rate, n_clocks, decimal):
    clocks = [[f"12:00:{k / rate:06.3f}" for k in TICKS], (1.5e12 + TICKS * 1000 / rate).astype(int)]
    body = text_of(TICKS % 256, *EEG.T[:n_channels], *EEG.T[:3] / 100, *clocks[:n_clocks], delimiter=", ")
    top = f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {rate}.0 Hz\n%First Column = SampleIndex\n"
    recording = read_bytes(top + body.replace(".", decimal), "OpenBCI-RAW.txt")
    np.testing.assert_array_equal(recording.samples, EEG[:, :n_channels])
    np.testing.assert_array_equal(recording.times, TICKS / rate)


@pytest.mark.parametrize(("n_channels", "n_other", "rate"), [(4, 8, 200), (8, 13, 250), (16, 13, 125)])
def test_brainflow(n_channels, n_other, rate):
    columns = (TICKS % 256, *EEG.T[:n_channels], *EEG.T[:n_other], 1.7e9 + TICKS / rate, (rate == TICKS) * 2.0)
    recording = read_bytes(text_of(*columns, delimiter="\t"))
    np.testing.assert_array_equal(recording.samples, EEG[:, :n_channels])
    assert (recording.sfreq, recording.markers) == (rate, [(1.0, "2")])


@pytest.mark.parametrize(
    "top",
    [
        "title:a, start timestamp:1700000000.0, headset type:EPOCX, sampling rate:eeg_128;mot_64, samples:600\n"
        "Timestamp,EEG.Counter,EEG.AF3,EEG.T7,EEG.RawCq,MarkerIndex,MarkerValueInt,CQ.AF3,POW.AF3.Theta\n",
        "title:a, recorded:21.11.17 16.17.43, sampling:128, subject:b, "
        "labels:COUNTER INTERPOLATED AF3 T7 RAW_CQ GYROX MARKER SYNC CQ_AF3, chan:9, units:emotiv\n",
    ],
    ids=["EmotivPRO", "TestBench"],
)
def test_emotiv(top):
    first = (1.7e9 + TICKS / 128, TICKS % 128) if "Timestamp" in top else (TICKS % 128, TICKS * 0)
    event = TICKS == 64
    recording = read_bytes(text_of(*first, *EEG.T[:3] + 4200, event * 1, event * 7, *EEG.T[:2], top=top))
    assert (recording.ch_names, recording.sfreq, recording.markers) == (["AF3", "T7"], 128, [(0.5, "7")])
    np.testing.assert_allclose(recording.samples, EEG[:, :2] + 4200)


def test_each_column_has_its_own_decimal_mark():
    commas = np.char.replace(np.char.mod("%.3f", EEG[:, 0]), ".", ",")
    grouped = [f"{value + 4200:,.2f}" for value in EEG[:, 1]]
    recording = read_bytes(text_of(UNIX, commas, grouped, top="time;C3;C4\n", delimiter=";"))
    np.testing.assert_allclose(recording.samples, EEG[:, :2] + [0, 4200])


def test_a_mark_that_could_be_either_is_refused():
    column = [f"{value + 4200:,.0f}" for value in EEG[:, 0]]
    with pytest.raises(RtbciError, match=r"column 2.*thousands"):
        read_bytes(text_of(UNIX, column, top="time;C3\n", delimiter=";"))


@pytest.mark.parametrize(("units", "scale"), [("s,mV,mV", 1000), ("[s],[µV],[µV]", 1), (",-,-", 1)])
def test_a_row_of_units_below_the_header(units, scale):
    recording = read_bytes(text_of(TICKS / 250, *EEG.T[:2] / scale, top=f"time,C3,C4\n{units}\n"))
    assert recording.ch_names == ["C3", "C4"]
    np.testing.assert_allclose(recording.samples, EEG[:, :2])


def test_an_event_in_a_row_of_its_own_is_no_sample():
    text = text_of(TICKS / 250, *EEG.T[:3], top="TimeStamp,RAW_TP9,RAW_AF7,Delta_TP9,Elements\n")
    recording = read_bytes(text.replace("\n1.0,", "\n1.0,,,,blink\n1.0,"))
    np.testing.assert_array_equal(recording.samples, EEG[:, :2])
    assert (recording.ch_names, recording.markers) == (["TP9", "AF7"], [(1.0, "blink")])


def test_channels_in_rows_are_refused():
    with pytest.raises(RtbciError, match="Transpose"):
        read_bytes(text_of(*EEG), sfreq=250)
