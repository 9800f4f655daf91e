import subprocess
import sys

import edfio
import mne
import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.io.files import read

EEG = np.random.default_rng(0).normal(0, 20, (1000, 2))


def make_raw(scale=1e-6):
    trigger = np.zeros(1000)
    trigger[300:310] = 5
    info = mne.create_info(["Fc5.", "EEG T5-REF", "VEOG", "ECG", "STI 014"], 100, ["eeg"] * 4 + ["stim"])
    raw = mne.io.RawArray([*EEG.T * scale, *EEG.T * scale, trigger], info, first_samp=700, verbose="error")
    return raw.set_annotations(mne.Annotations([2.0], [0.0], ["left"]))


def write_edf(path, unit="uV"):
    signals = [edfio.EdfSignal(EEG[:, k], 100, label=f"C{3 + k}", physical_dimension=unit) for k in range(2)]
    signals.append(edfio.EdfSignal(np.tile(EEG[:, 0], 4), 400, label="EMG chin", physical_dimension="uV"))
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(2.0, None, "left")]).write(path)
    return path


def write_brainvision(folder, markers="Mk1=Stimulus,S  1,201,1,0\n"):
    """Renamed after recording: the header still names the old files."""
    (folder / "NEW.EEG").write_bytes(EEG.astype("<f4").tobytes())
    (folder / "NEW.VMRK").write_text(f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{markers}")
    (folder / "NEW.VHDR").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=old.eeg\nMarkerFile=old.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1,µV\nCh2=C4,,1,µV\n",
        encoding="cp1252",
    )
    return folder / "NEW.VHDR"


def cut(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])


def test_a_raw_is_sorted_scaled_and_left_unchanged():
    raw = make_raw()
    recording = read(raw)
    assert (recording.ch_names, recording.eog_names) == (["FC5", "P7"], ["VEOG"])
    assert recording.markers == [(2.0, "left"), (3.0, "5")]
    np.testing.assert_allclose(recording.samples, EEG)
    np.testing.assert_array_equal(raw.get_data(), make_raw().get_data())


def test_a_million_times_too_large_is_corrected():
    with pytest.warns(UserWarning, match="too large"):
        recording = read(make_raw(scale=1))
    np.testing.assert_allclose(recording.samples, EEG)
    np.testing.assert_allclose(recording.eog, EEG[:, :1])


@pytest.mark.parametrize(("name", "unit"), [("é 1.EDF", "uV"), ("a.rec", "uv"), ("a.bdf", "")])
def test_edf_under_any_name_keeps_the_rate_of_its_eeg(tmp_path, name, unit):
    recording = read(write_edf(tmp_path / name, unit))
    assert (recording.sfreq, recording.markers) == (100, [(2.0, "left")])
    np.testing.assert_allclose(recording.samples, EEG, atol=0.01)


def test_cut_off_edf(tmp_path):
    cut(write_edf(tmp_path / "a.edf"), 1500)
    with pytest.warns(UserWarning, match="cut off"):
        np.testing.assert_allclose(read(tmp_path / "a.edf").samples, EEG[:800], atol=0.01)


def test_cut_off_fif(tmp_path):
    make_raw().save(tmp_path / "a_raw.fif", verbose="error")
    path = (tmp_path / "a_raw.fif").rename(tmp_path / "A.FIF")
    cut(path, 3000)
    with pytest.warns(UserWarning, match="cut off"):
        np.testing.assert_allclose(read(path).samples, EEG[:800], rtol=1e-6)


def test_cut_off_and_renamed_brainvision(tmp_path):
    path = write_brainvision(tmp_path)
    cut(tmp_path / "NEW.EEG", 803)
    with pytest.warns(UserWarning, match="cut off"):
        recording = read(path)
    np.testing.assert_allclose(recording.samples, EEG[:899], rtol=1e-6)
    assert recording.markers == [(2.0, "Stimulus/S  1")]


def test_a_brainvision_pause_is_a_gap(tmp_path):
    markers = "Mk1=New Segment,,1,1,0,20240305120000000000\nMk2=New Segment,,501,1,0,20240305120100000000\n"
    recording = read(write_brainvision(tmp_path, markers + "Mk3=Stimulus,S  1,601,1,0\n"))
    assert (recording.times[500], recording.markers[-1]) == (60, (61, "Stimulus/S  1"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.edf", b"", "empty"),
        ("a.edf", b"time,C3\n", "does not start as EDF"),
        ("a.edf", b"0       " + b" " * 50, "cut off"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1", "pointer"),
        ("a.fif", b"\x01" * 500, "damaged"),
        ("a.set", b"\x01" * 500, "damaged"),
        ("a.eeg", b"\x01", "a.vhdr"),
        ("a.xlsx", b"PK\x03\x04", "Save it as CSV"),
        ("a.bin", bytes(range(256)), "format is unknown"),
    ],
)
def test_refusals_name_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RtbciError, match=cause):
        read(tmp_path / name)


def test_mistakes_in_the_call(tmp_path):
    path = write_edf(tmp_path / "rest.edf")
    for wrong, options, cause in [
        (tmp_path, {}, "folder"),
        (tmp_path / "rst.edf", {}, "Did you mean 'rest.edf'"),
        (EEG, {}, "ndarray"),
        (path, {"sfreq": 0}, "--sfreq"),
        (path, {"unit": "kg"}, "--unit"),
    ]:
        with pytest.raises(RtbciError, match=cause):
            read(wrong, **options)


def test_importing_loads_no_heavy_library():
    code = "import sys, rtbci.io.files; print({'mne', 'pyxdf', 'pylsl', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
