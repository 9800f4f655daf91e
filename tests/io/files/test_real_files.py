import shutil

import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.io.files import read

OPENBCI = "OpenBCI_GUI-v{}-blinks-jawClench-alpha.txt"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "shape", "sfreq", "n_eog", "n_markers", "spread_uv"),
    [
        ("Newtest17-256.bdf", (15360, 16), 256, 0, 40, 33.6),
        (OPENBCI.format(6), (22490, 8), 250, 0, 0, 2189),
        ("clock_resets.xdf", (27815, 8), 100, 0, 175, 0.289),
        ("data_2017-02-04-15_45_13.csv", (30732, 4), 256, 0, 197, 9.2),
        ("eeglab_data.set", (30504, 30), 128, 2, 154, 22.4),
        ("minimal.xdf", (9, 3), 10, 0, 9, 64.3),
        ("muselsl2.xdf", (6408, 4), 256, 0, 0, 31.5),
        ("neurofeedback.gdf", (72320, 2), 512, 0, 92, 195),
        ("sample-eeg-ant-raw.fif", (2049, 63), 1024, 2, 0, 9.4),
        ("sub-01_ses-eeg_task-rest_eeg.vhdr", (10000, 64), 5000, 2, 1, 1771),
    ],
)
@pytest.mark.slow
def test_what_each_file_holds(data, name, shape, sfreq, n_eog, n_markers, spread_uv):
    recording = read(data / "formats" / name)
    assert (recording.samples.shape, recording.sfreq) == (shape, sfreq)
    assert (recording.eog.shape, len(recording.markers)) == ((shape[0], n_eog), n_markers)
    assert np.median(recording.samples.std(axis=0)) == pytest.approx(spread_uv, rel=0.01)
    assert np.array_equal(recording.times, np.arange(shape[0]) / sfreq) == (name != "clock_resets.xdf")


def test_both_openbci_layouts_agree(data):
    old, new = (read(data / "formats" / OPENBCI.format(version)) for version in (5, 6))
    assert old.ch_names == new.ch_names
    np.testing.assert_array_equal(old.samples, new.samples)


def test_discontinuous_edf_keeps_its_pauses(data):
    recording = read(data / "formats" / "edfPlusD.edf")
    assert (len(recording.times), recording.times[-1]) == (2200, 19.995)
    assert "ECG" not in recording.ch_names


def test_a_file_without_eeg_lists_what_it_holds(data):
    with pytest.raises(RtbciError, match=r"no EEG stream.*'ctrl'"):
        read(data / "formats" / "empty_streams.xdf")


@pytest.mark.parametrize(
    "names", [["Newtest17-256.bdf"], ["neurofeedback.gdf"], ["eeglab_data.set", "eeglab_data.fdt"]]
)
def test_a_cut_off_copy_in_upper_case_yields_its_start(data, tmp_path, names):
    copies = [shutil.copyfile(data / "formats" / name, tmp_path / name.upper()) for name in names]
    copies[-1].write_bytes(copies[-1].read_bytes()[:400_001])
    with pytest.warns(UserWarning, match="cut off"):
        start = read(copies[0]).samples
    assert len(start) > 3000
    np.testing.assert_array_equal(start, read(data / "formats" / names[0]).samples[: len(start)])


def test_gdf_with_a_unit_that_mne_takes_for_volts(data, tmp_path):
    original = data / "formats" / "neurofeedback.gdf"
    content = original.read_bytes()
    (tmp_path / "a.gdf").write_bytes(content[:768].replace(b"uV", b"\xb5V") + content[768:])
    with pytest.warns(UserWarning, match="too large"):
        np.testing.assert_allclose(read(tmp_path / "a.gdf").samples, read(original).samples)
