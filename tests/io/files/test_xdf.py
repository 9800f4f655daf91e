import struct

import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.io.files import read

EEG = np.random.default_rng(0).normal(0, 20, (1000, 2)).astype("<f4")
STAMPS = 100 + np.arange(1000) / 250


def chunk(tag, number, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content


def stream(name, kind, rate, stamps, rows, unit=""):
    """The header and sample chunks of a stream, as a function of its number."""
    is_text = isinstance(rows[0], str)
    width = 1 if is_text else len(rows[0])
    labels = "".join(f"<channel><label>C{3 + k}</label><unit>{unit}</unit></channel>" for k in range(width))
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{width}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{labels}</channels></desc></info>"
    )
    values = [bytes([1, len(row)]) + row.encode() if is_text else np.array(row, "<f4").tobytes() for row in rows]
    samples = [struct.pack("<Bd", 8, stamp) + value for stamp, value in zip(stamps, values, strict=True)]
    batches = [samples[start : start + 100] for start in range(0, len(samples), 100)]
    return lambda n: (
        chunk(2, n, header.encode()) + b"".join(chunk(3, n, bytes([1, len(b)]) + b"".join(b)) for b in batches)
    )


def write(folder, *streams):
    path = folder / "session.XDF"
    body = b"".join(make(number) for number, make in enumerate(streams))
    path.write_bytes(b"XDF:" + body + b"".join(chunk(6, number, b"<info/>") for number in range(len(streams))))
    return path


def test_markers_of_every_kind_are_placed_by_their_stamp(tmp_path):
    path = write(
        tmp_path,
        stream("amp", "EEG", 250, STAMPS, EEG),
        stream("text", "Markers", 100, [101, 101.5, 102], ["left", "", "1"]),
        stream("codes", "Markers", 10, [100.5, 103], [[1.0], [1.0]]),
    )
    markers = [(round(seconds * 250), text) for seconds, text in read(path).markers]
    assert markers == [(125, "1"), (250, "left"), (500, "1"), (750, "1")]


@pytest.mark.filterwarnings("ignore:.*read as volts")
@pytest.mark.parametrize(("unit", "scale"), [("microvolts", 1), ("V", 1e-6), ("-3", 1e-3), ("", 1), ("uV", 1e-6)])
def test_units(tmp_path, unit, scale):
    path = write(tmp_path, stream("amp", "eeg", 250, STAMPS, EEG * scale, unit))
    np.testing.assert_allclose(read(path).samples, EEG, rtol=1e-6)


def test_two_eeg_streams_need_a_choice(tmp_path):
    path = write(tmp_path, stream("Ann", "EEG", 250, STAMPS, EEG), stream("Bob", "EEG", 250, STAMPS, -EEG))
    with pytest.raises(RtbciError, match=r"Ann.*Bob.*--stream"):
        read(path)
    np.testing.assert_array_equal(read(path, stream="bob").samples, -EEG)


def test_stamps_can_refute_the_declared_rate(tmp_path):
    with pytest.warns(UserWarning, match="declares 500 Hz.*250 Hz"):
        assert read(write(tmp_path, stream("amp", "EEG", 500, STAMPS, EEG))).sfreq == 250


def test_a_clock_that_jumps_back_starts_a_new_segment(tmp_path):
    path = write(tmp_path, stream("amp", "EEG", 250, STAMPS + 1000 * (STAMPS < 102), EEG))
    with pytest.warns(UserWarning, match="jumps back"):
        np.testing.assert_allclose(read(path).times[499:501], [1.996, 3.0])


@pytest.mark.parametrize("cut", [1, 18, 19, 500, 1728, 1730])
def test_a_cut_off_file_yields_its_whole_chunks(tmp_path, cut):
    path = write(tmp_path, stream("amp", "EEG", 250, STAMPS, EEG))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.warns(UserWarning, match="cut off"):
        np.testing.assert_array_equal(read(path).samples, EEG[: 1000 if cut <= 18 else 900])
