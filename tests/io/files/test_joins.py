"""Cuts, joins, pauses and epochs: nothing may be computed across them."""

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import rtbci
from tests.helpers import NAMES, eeg, rtbci_command

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SAMPLES = eeg(40)


def raw_of(samples, onsets=(), texts="go", durations=0.0):
    raw = mne.io.RawArray(1e-6 * samples.T, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(list(onsets), durations, texts))


def gaps_of(recording):
    return (np.flatnonzero(np.diff(recording.times) > 1.5 / recording.sfreq) + 1).tolist()


def rows_of(recording):
    return [(int(np.abs(recording.times - seconds).argmin()), text) for seconds, text in recording.markers]


def eeglab_set(path, samples, events, **header):
    """`samples` is (n_samples, n_channels), and each event has a type and a latency that counts from 1."""
    samples.astype("<f4").tofile(path.with_suffix(".fdt"))
    fields = {
        "nbchan": float(len(NAMES)),
        "trials": 1.0,
        "pnts": float(len(samples)),
        "srate": 250.0,
        "xmin": 0.0,
        "xmax": (len(samples) - 1) / 250,
        "data": path.with_suffix(".fdt").name,
        "chanlocs": np.rec.fromarrays([NAMES], names="labels"),
        "event": np.rec.fromrecords(events, names="type,latency"),
    }
    savemat(path, {"EEG": fields | header}, appendmat=False)
    return path


def test_no_trial_spans_a_join_and_the_table_says_why(tmp_path):
    joined = mne.concatenate_raws([raw_of(part, [1.6, 3.6]) for part in np.split(SAMPLES, 10)])
    joined.save(tmp_path / "a_raw.fif", verbose="error")
    theirs = mne.Epochs(joined, tmin=-0.3, tmax=1.0, event_id=["go"], preload=True, verbose="error")
    rtbci_command(
        "events", tmp_path / "a_raw.fif", "--classes", "go", "--from", -0.3, "--to", 1, "--out", tmp_path / "o"
    )
    lines = (tmp_path / "o" / "trials.csv").read_text().splitlines()
    assert len(theirs) == 10
    assert any("kept" in line and "10" in line.split(",") for line in lines)
    assert any("join" in line and "9" in line.split(",") for line in lines)


def test_a_trial_in_a_bad_span_is_left_out_and_the_table_says_why(tmp_path):
    raw = raw_of(SAMPLES, [*range(2, 38, 3), 20.5], [*["go"] * 12, "BAD_cable"], [*[0] * 12, 0.2])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    rtbci_command("events", tmp_path / "a_raw.fif", "--classes", "go", "--to", 1, "--out", tmp_path / "o")
    assert "the file marks it as bad,1" in (tmp_path / "o" / "trials.csv").read_text()


def test_markers_and_bad_spans_stay_with_their_samples_across_a_join():
    first = raw_of(SAMPLES[:1000], [1, 3], ["go", "BAD_end"], [0, 1])
    second = raw_of(SAMPLES[1000:2000], [0, 2], ["first", "BAD_cable"], [0, 1])
    recording = rtbci.read(mne.concatenate_raws([first, second]))
    for one in (recording, rtbci.read(recording.to_mne())):
        assert gaps_of(one) == [1000]
        assert rows_of(one) == [(250, "go"), (750, "BAD_end"), (1000, "first"), (1500, "BAD_cable")]
        assert np.flatnonzero(np.isnan(one.as_sent()[:, 0])).tolist() == [*range(750, 1000), *range(1500, 1750)]


def test_eeglabs_boundary_is_a_gap(tmp_path):
    events = [("boundary", 0.5), ("before", 500.0), ("boundary", 500.5), ("after", 501.0)]
    recording = rtbci.read(eeglab_set(tmp_path / "a.set", SAMPLES[:2000], events))
    assert gaps_of(recording) == [500]
    assert rows_of(recording) == [(499, "before"), (500, "after")]


def test_a_stimulus_called_boundary_in_a_table_is_a_marker(tmp_path):
    rows = [f"{k / 250},{SAMPLES[k, 0]},{'boundary' if k == 500 else ''}" for k in range(1000)]
    (tmp_path / "a.csv").write_text("\n".join(["time,Cz,marker", *rows]))
    recording = rtbci.read(tmp_path / "a.csv")
    assert rows_of(recording) == [(500, "boundary")] and not gaps_of(recording)


def bdf(path, status):
    signals = [
        edfio.BdfSignal(SAMPLES[:5000, k].copy(), 250, label=NAMES[k], physical_dimension="uV") for k in range(4)
    ]
    signed = np.where(status >= 2**23, status - 2**24, status).astype(float)
    signals.append(edfio.BdfSignal(signed, 250, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(signals).write(path)
    return path


@pytest.mark.parametrize("model_bits", [0, 0b1000_0100 << 16], ids=["Mk1", "Mk2"])
def test_a_biosemis_pause_is_a_gap_and_a_lost_cms_is_invalid(tmp_path, model_bits):
    status = np.full(5000, model_bits + (1 << 20))
    status[np.r_[:250, 2000:2250]] += 1 << 16
    status[3000:3500] -= 1 << 20
    status[np.r_[1000:1005, 4000:4005]] += 7
    with pytest.warns(UserWarning, match="CMS electrode was out of range for 2 s"):
        recording = rtbci.read(bdf(tmp_path / "a.bdf", status))
    assert gaps_of(recording) == [2000]
    assert rows_of(recording) == [(1000, "7"), (4000, "7")]
    assert np.flatnonzero(np.isnan(recording.as_sent()[:, 0])).tolist() == list(range(3000, 3500))


@pytest.mark.parametrize("rest", [0, 2**24 - 1])
def test_another_makers_status_channel_gives_no_gap_or_bad_span(tmp_path, rest):
    status = np.full(5000, rest)
    status[np.r_[1000:1005, 4000:4005]] = 7
    recording = rtbci.read(bdf(tmp_path / "a.bdf", status))
    assert rows_of(recording) == [(1000, "7"), (4000, "7")]
    assert not gaps_of(recording) and not recording.bad_spans


def test_a_brainvision_segment_without_a_date_follows_a_gap(tmp_path):
    mne.export.export_raw(tmp_path / "a.vhdr", raw_of(SAMPLES[:2000]), verbose="error")
    with (tmp_path / "a.vmrk").open("a") as file:
        file.write("Mk7=New Segment,,1,1,0\nMk8=New Segment,,1001,1,0\nMk9=Stimulus,S  1,1501,1,0\n")
    recording = rtbci.read(tmp_path / "a.vhdr")
    assert gaps_of(recording) == [1000] and rows_of(recording)[-1] == (1500, "Stimulus/S  1")


def test_a_file_of_epochs_is_read_and_an_average_is_named(tmp_path):
    epochs = mne.Epochs(raw_of(SAMPLES, [2, 5, 9]), tmin=-0.2, tmax=0.6, baseline=None, preload=True, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    recording = rtbci.read(tmp_path / "a-epo.fif")
    np.testing.assert_allclose(recording.samples[201:402], SAMPLES[1200:1401], atol=1e-3)
    assert gaps_of(recording) == [201, 402] and rows_of(recording) == [(50, "go"), (251, "go"), (452, "go")]
    epochs.average().save(tmp_path / "a-ave.fif", verbose="error")
    with pytest.raises(rtbci.RtbciError, match="evoked data, and no recording"):
        rtbci.read(tmp_path / "a-ave.fif")


def test_eeglabs_epochs_are_read(tmp_path):
    epoch = np.rec.fromrecords([(1.0, "a", 0.0), (2.0, "b", 0.0)], names="event,eventtype,eventlatency")
    header = {"trials": 2.0, "pnts": 201.0, "xmin": -0.2, "xmax": 0.6, "epoch": epoch}
    recording = rtbci.read(eeglab_set(tmp_path / "a.set", SAMPLES[:402], [("a", 51.0), ("b", 252.0)], **header))
    np.testing.assert_allclose(recording.samples, SAMPLES[:402], atol=1e-3)
    assert gaps_of(recording) == [201] and rows_of(recording) == [(50, "a"), (251, "b")]


def test_a_set_that_states_no_samples_gives_those_of_its_data_file(tmp_path):
    path = eeglab_set(tmp_path / "a.set", SAMPLES[:2000], [("a", 251.0), ("b", 1001.0)], pnts=0.0, xmax=0.0)
    with pytest.warns(UserWarning, match="states 0 samples. The 2000"):
        recording = rtbci.read(path)
    np.testing.assert_allclose(recording.samples, SAMPLES[:2000], atol=1e-3)
    assert rows_of(recording) == [(250, "a"), (1000, "b")]
