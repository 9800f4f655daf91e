"""Real files against readers that share no code with rtbci's own: channels, rate, µV and markers."""

import re

import edfio
import mne
import numpy as np
import pytest
import pyxdf
from scipy.io import loadmat

from rtbci.io.files import read

pytestmark = pytest.mark.filterwarnings("ignore")


def changes(line, rest=0):
    return [(row, f"{line[row]:g}") for row in np.flatnonzero((np.diff(line, prepend=rest) != 0) & (line != rest))]


def by_mne(path, **options):
    """For formats that only MNE reads. It still checks all that rtbci does afterwards."""
    raw = (mne.io.read_raw_cnt if options else mne.io.read_raw)(path, preload=True, verbose="error", **options)
    rows = raw.time_as_index(raw.annotations.onset - raw.first_time, use_rounding=True)
    markers = list(zip(rows, raw.annotations.description, strict=True))
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        markers += changes(raw.get_data([name])[0]) if kind == "stim" else []
    return raw.ch_names, raw.info["sfreq"], raw.get_data().T * 1e6, markers


def by_edfio(path):
    file = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
    size = max(len(signal.data) for signal in file.signals)
    signals = [signal for signal in file.signals if len(signal.data) == size]
    status = [signal.digital & 0xFFFF for signal in signals if signal.label == "Status"]
    samples = np.transpose([s.data * {"mV": 1e3, "V": 1e6}.get(s.physical_dimension, 1) for s in signals])
    markers = changes(status[0], status[0][0]) if status else [(None, note.text) for note in file.annotations]
    return [signal.label for signal in signals], signals[0].sampling_frequency, samples, markers


def by_pyxdf(path):
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    eeg = next(stream for stream in streams if stream["info"]["type"] == ["EEG"])
    texts = [stream for stream in streams if stream["info"]["channel_format"] == ["string"]]
    markers = [
        (np.abs(eeg["time_stamps"] - stamp).argmin(), row[0])
        for stream in texts
        for stamp, row in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]
    channels = (eeg["info"].get("desc") or [None])[0]
    names = [c["label"][0] for c in channels["channels"][0]["channel"]] if channels and channels["channels"] else None
    return names, float(eeg["info"]["nominal_srate"][0]), eeg["time_series"], markers


def by_numpy(path):
    if path.suffix == ".easy":
        rows = np.loadtxt(path)
        names = re.findall(r"Channel \d: (\w+)", path.with_suffix(".info").read_text())
        return names, 1000 / np.diff(rows[:, -1]).mean(), rows[:, :8] / 1000, changes(rows[:, -2])
    if path.suffix == ".csv":
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        return ["TP9", "AF7", "AF8", "TP10"], 256, rows[:, 1:5], changes(rows[:, -1])
    rows = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    return [f"EXG Channel {k}" for k in range(8)], 250, rows[rows.any(axis=1)], []


def by_bci2kreader(path):
    reader = pytest.importorskip("BCI2kReader.BCI2kReader")
    with reader.BCI2kReader(str(path)) as file:
        signals, states = file.readall()
        return None, file.samplingrate, signals.T, changes(states["StimulusCode"][0])


def by_mffpy(path):
    import mffpy

    reader = mffpy.Reader(str(path))
    samples = reader.get_physical_samples_from_epoch(reader.epochs[0])["EEG"][0]
    (event,) = mffpy.XML.from_file(str(path / "Events_Calibration.xml")).events
    row = (event["beginTime"] - reader.startdatetime).total_seconds() * 250
    return (
        [*(f"E{k}" for k in range(1, 257)), "Vertex Reference"],
        reader.sampling_rates["EEG"],
        samples.T,
        [(row, event["code"])],
    )


def by_brainvision_text(path):
    header = path.read_text(encoding="utf-8", errors="replace")
    channels = re.findall(r"^Ch\d+=([^,]+),[^,]*,([\d.e-]*)", header, re.MULTILINE)
    rows = np.fromfile(path.with_suffix(".eeg"), "<i2" if "INT_16" in header else "<f4")
    rows = rows.reshape(-1, len(channels) + (path.suffix == ".ahdr"))[:, : len(channels)]
    notes = re.findall(
        r"^Mk\d+=(?!New)([^,]+),([^,]*),(\d+)", path.with_suffix(f".{path.suffix[1]}mrk").read_text(), re.M
    )
    sfreq = 1e6 / float(re.search(r"SamplingInterval=([\d.]+)", header)[1])
    markers = [(int(position) - 1, f"{kind}/{text}") for kind, text, position in notes]
    return [name for name, _ in channels], sfreq, rows * [float(step or 1) for _, step in channels], markers


def by_ants_own_export(path):
    return *by_brainvision_text(path.with_suffix(".vhdr"))[:3], []  # only the export notes the impedance checks


def by_matlab(path):
    if path.with_suffix(".fdt").exists():
        file = loadmat(path, simplify_cells=True)["EEG"]
        names, events = [c["labels"] for c in file["chanlocs"]], [(e["latency"], e["type"]) for e in file["event"]]
        samples = np.fromfile(path.with_suffix(".fdt"), "<f4").reshape(-1, len(names))
    else:
        from pymatreader import read_mat

        file = read_mat(path)["EEG"]
        names, samples = file["chanlocs"]["labels"], file["data"].T
        events = zip(file["event"]["latency"], file["event"]["type"], strict=True)
    return (
        names,
        file["srate"],
        samples,
        [(at - 1, text if isinstance(text, str) else f"{text:g}") for at, text in events],
    )


FILES = {
    "Newtest17-256.bdf": (by_edfio, 16),
    "edfPlusD.edf": (by_edfio, None),
    "OpenBCI_GUI-v5-blinks-jawClench-alpha.txt": (by_numpy, 8),
    "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (by_numpy, 8),
    "data_2017-02-04-15_45_13.csv": (by_numpy, 4),
    "demo_recording.easy": (by_numpy, 8),
    "clock_resets.xdf": (by_pyxdf, 8),
    "minimal.xdf": (by_pyxdf, 3),
    "muselsl2.xdf": (by_pyxdf, 4),
    "eeg1_2.dat": (by_bci2kreader, 64),
    "eeglab_data.set": (by_matlab, 30),
    "test_raw_hdf5.set": (by_matlab, 256),
    "sub-01_ses-eeg_task-rest_eeg.vhdr": (by_brainvision_text, 64),
    "test_CA_208.vhdr": (by_brainvision_text, 63),
    "test_VAmp.ahdr": (by_brainvision_text, 6),
    "test_CA_208.cnt": (by_ants_own_export, 63),
    "test_egi_pns.mff": (by_mffpy, 257),
    "neurofeedback.gdf": (by_mne, 2),
    "sample-eeg-ant-raw.fif": (by_mne, 63),
    "testdata.nedf": (by_mne, 32),
    "scan41_short.cnt": (lambda path: by_mne(path, data_format="int16"), 126),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_a_file_agrees_with_another_reader(data, name):
    other_reader, n_eeg = FILES[name]
    recording = read(data / "formats" / name)
    names, sfreq, samples, markers = other_reader(data / "formats" / name)
    lower = [name.lower() for name in names or [f"Ch{k + 1}" for k in range(samples.shape[1])]]
    columns = [lower.index(name.lower()) for name in recording.ch_names + recording.eog_names]
    assert recording.sfreq == sfreq and n_eeg in (None, len(recording.ch_names))
    np.testing.assert_allclose(np.hstack([recording.samples, recording.eog]), samples[:, columns], rtol=1e-5, atol=0.01)
    ours = [(np.abs(recording.times - at).argmin(), text) for at, text in recording.markers]
    assert sorted(text for _, text in ours) == sorted(text for _, text in markers)
    if markers and markers[0][0] is not None:
        # The stamps in clock_resets.xdf stray by several samples, and rtbci smooths them.
        reach = 6 if name == "clock_resets.xdf" else 1
        np.testing.assert_allclose(sorted(row for row, _ in ours), sorted(row for row, _ in markers), atol=reach)
