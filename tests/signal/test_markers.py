import numpy as np
import pytest

from rtbci.io.marker_text import MarkerStream, TriggerLine
from rtbci.signal.channels.columns import Channel

PULSES = {100: 1, 300: 2, 500: 1, 700: 2}
EXPECTED = [(row, str(code)) for row, code in PULSES.items()]


def line(rest, adds, width):
    values = np.full(900, float(rest))
    for row, code in PULSES.items():
        values[row : row + width] = code + rest * adds
    return values


def whole(values):
    reader = TriggerLine()
    reader.learn(values)
    return reader.decode(values)


def live(values, size):
    reader = TriggerLine()
    return [(k + row, text) for k in range(0, len(values), size) for row, text in reader.follow(values[k : k + size])]


@pytest.mark.parametrize("width", [1, 20])
@pytest.mark.parametrize("adds", [True, False])
@pytest.mark.parametrize("rest", [0, -1, -8_191_999, -32_768, 255, 65_280, 0x130000])
@pytest.mark.slow
def test_each_code_once_whatever_the_line_rests_at(rest, adds, width):
    values = line(rest, adds, width)
    assert whole(values) == live(values, 1) == live(values, 7) == live(values, 900) == EXPECTED


def test_an_amplifiers_state_bits_are_no_code():
    values = line(-8_191_999, True, 20)
    values[400:] += 1 << 20
    assert whole(values) == live(values, 7) == EXPECTED


def test_a_port_that_reports_its_release_as_zero():
    values = line(-1, False, 1)
    values[[row + 5 for row in PULSES]] = 0
    assert whole(values) == live(values, 7) == EXPECTED


def test_a_file_that_begins_inside_a_pulse():
    assert whole(line(-8_191_999, True, 20)[105:]) == [(0, "1"), (195, "2"), (395, "1"), (595, "2")]


def test_a_line_that_holds_each_state_and_one_with_negative_codes():
    assert [text for _, text in whole(np.repeat([1.0, 2, 1, 3], 100))] == ["1", "2", "1", "3"]
    assert [text for _, text in whole(np.repeat([0.0, -1, 0, 1, 0], 100))] == ["-1", "1"]


@pytest.mark.parametrize(
    ("labels", "kind", "row", "text"),
    [
        (["MarkerTime", "MarkerValue", "CurrentTime"], "Markers", [1.7e9, 22, 1.7e9], "22"),
        (["", "", ""], "Markers", [1.7e9, 22, 1.7e9], "22"),
        (["", "", ""], "Markers", [12.25, 22, 12.26], "22"),
        (["", ""], "Markers", [5000.125, 3], "3"),
        (["", ""], "Markers", [3, 0], "3 0"),
        (["", ""], "Markers", [b"cue", b"left"], "cue left"),
        (["", ""], "Markers", [b"", b"left"], "left"),
        (["T0", "T1", "T2"], "annotations", [0, 4.1, 0], "T1"),
        (["1", "2"], "annotations", [0, -1], "2"),
        (["left"], "annotations", [-1], "left"),
        (["left", "right"], "Markers", [0, 1], "right"),
        (["code", "trial"], "Markers", [7, 0], "7"),
        ([""], "Markers", [0], "0"),
    ],
)
def test_a_row_as_text(labels, kind, row, text):
    reader = MarkerStream([Channel(label) for label in labels], 0, kind)
    rows = np.array([row], object if isinstance(row[0], bytes) else float)
    assert reader.read(np.array([5000.125]), rows) == [(0, text)]


@pytest.mark.parametrize("size", [1, 10, 900])
@pytest.mark.parametrize("rest", [0, -1])
def test_a_sampled_marker_stream_is_a_trigger_line(rest, size):
    reader, stamps, rows = MarkerStream([Channel()], 250), np.arange(900) / 250, line(rest, False, 20)[:, None]
    chunks = [(k, reader.read(stamps[k : k + size], rows[k : k + size])) for k in range(0, 900, size)]
    assert [(k + row, text) for k, found in chunks for row, text in found] == EXPECTED


def test_a_declared_rate_does_not_merge_events():
    reader = MarkerStream([Channel()], 100)
    assert [reader.read(np.array([k / 5]), np.ones((1, 1))) for k in range(3)] == [[(0, "1")]] * 3
