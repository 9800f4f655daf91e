"""What a report says, from results whose course and settings are known."""

import mne
import numpy as np
import pytest

import rtbci
from rtbci.connectivity.stage import Connectivity
from rtbci.io.files import Recording
from rtbci.offline.cohort.jobs import Cohort
from rtbci.offline.cohort.work import run_job
from rtbci.offline.report.page import render
from rtbci.offline.report.summary import summarise
from rtbci.paradigms.feedback.course import played_blocks
from rtbci.simulate.person import CAP, simulate_person
from tests.decoding.cases import FEW_CHANNELS, trained
from tests.helpers import NAMES, SFREQ, SMALL, eeg
from tests.paradigms.cases import ALPHA

PROTOCOL = {
    "connectivity.enabled": False,
    "feedback.blocks": [{"kind": "baseline", "seconds": 6}, {"kind": "training", "seconds": 6}],
    "feedback.repeats": 1,
}


def appointment(folder, seconds, controls):
    """Alpha is stronger from 7 s on."""
    samples = eeg(seconds)
    times = np.arange(len(samples))[:, None] / SFREQ
    samples += 30 * np.sin(2 * np.pi * 10 * times) * (times > 7)
    raw = mne.io.RawArray(1e-6 * samples.T, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(list(controls), 0, [f"rtbci:{text}" for text in controls.values()]))
    raw.save(folder / "day_raw.fif", verbose="error")
    job = Cohort(folder, rtbci.load_config(ALPHA, PROTOCOL), None, {}).job_for(folder / "day_raw.fif")
    assert not run_job(job).error
    return summarise(job.result, rtbci.load_config(), {})


def test_a_pause_does_not_split_a_block_and_the_methods_name_the_electrodes(tmp_path):
    summary = appointment(tmp_path, 16, {1: "start", 9: "pause", 11: "start"})
    baseline, training = played_blocks(summary)
    edges = [baseline.start_s, baseline.stop_s, training.start_s, training.stop_s]
    assert edges == pytest.approx([1, 7, 7, 15], abs=0.15)
    assert training.feature > 2 * baseline.feature and training.true > 3
    page = render([summary], [])
    for expected in ("ran to its end, with 1 pause", "(alpha:Pz, alpha:O1, alpha:O2)", "Mean feature (µV²)", "offline"):
        assert expected in page


def test_an_appointment_that_was_stopped_in_its_baseline_claims_no_feedback(tmp_path):
    page = render([appointment(tmp_path, 4, {1: "start"})], [])
    assert "was stopped in block 1 of 2 (baseline). No feedback was given." in page
    assert "contingent" not in page and "Neurofeedback" not in page


@pytest.mark.slow
def test_a_file_read_in_parts_gives_the_report_of_the_whole(tmp_path, monkeypatch):
    samples, markers = simulate_person(70)
    person = Recording.regular(samples[:, -3:], CAP[-3:], 256, markers)
    person.to_mne().save(tmp_path / "p_raw.fif", verbose="error")
    blocks = [{"kind": "baseline", "seconds": 30}, {"kind": "training", "seconds": 60}]
    job = Cohort(tmp_path, rtbci.load_config("alpha", {"feedback.blocks": blocks}), None, {}).job_for(
        tmp_path / "p_raw.fif"
    )
    assert not run_job(job).error
    whole = summarise(job.result, rtbci.load_config(), {})
    for module in ("xdf", "outputs"):
        monkeypatch.setattr(f"rtbci.io.files.{module}.PART_BYTES", 80_000)
    parts = summarise(job.result, rtbci.load_config(), {})
    assert len(parts.recording.times) < len(whole.recording.times) / 3
    assert parts.seconds_recorded == pytest.approx(person.times[-1]) and not parts.pipeline.timeline.gaps
    assert parts.recording.markers == whole.recording.markers and set(markers) < set(parts.recording.markers)
    assert parts.delay == whole.delay and whole.delay.r > 0.8
    np.testing.assert_allclose(parts.links, whole.links, rtol=1e-6)
    np.testing.assert_array_equal(parts.stored_rows("feedback_truth"), whole.stored_rows("feedback_truth"))
    np.testing.assert_allclose(*(np.log(each.spectra.density[2:80]).mean(axis=0) for each in (parts, whole)), atol=0.1)


@pytest.mark.slow
def test_a_report_describes_the_model_and_does_without_a_lost_eog_calibration(tmp_path):
    names = [*FEW_CHANNELS["decoding.channels"], "VEOG"]
    info = mne.create_info(names, 250, ["eeg"] * 5 + ["eog"])
    for name in ("day_raw.fif", "blinks_raw.fif"):
        mne.io.RawArray(eeg(8, 6).T * 1e-6, info, verbose="error").save(tmp_path / name, verbose="error")
    trained().save(tmp_path / "me.npz")
    eog = {"preprocess.eog_channels": "auto", "preprocess.eog_calibration_file": str(tmp_path / "blinks_raw.fif")}
    config = rtbci.load_config("default", SMALL | eog | {"decoding.classifier": "parzen", "decoding.recenter_s": 60})
    job = Cohort(tmp_path, config, tmp_path / "me.npz", {}).job_for(tmp_path / "day_raw.fif")
    assert not run_job(job).error
    (tmp_path / "blinks_raw.fif").unlink()
    page = render([summarise(job.result, rtbci.load_config(), {})], [])
    for expected in (
        "ridge regression",
        "C3, Cz, C4, CP1, CP2",
        "last 60 s",
        "blinks_raw.fif, is not",
    ):
        assert expected in page


@pytest.mark.parametrize("is_small", [False, True])
def test_links_that_a_file_holds_are_not_computed_again(tmp_path, monkeypatch, is_small):
    samples = eeg(12)
    samples[1500] += 3000
    Recording.regular(samples, NAMES, 250).to_mne().save(source := tmp_path / "a_raw.fif", verbose="error")
    job = Cohort(tmp_path / "out", rtbci.load_config("default", SMALL), None, {}, is_small).job_for(source)
    assert not run_job(job).error
    anew, hops = summarise(source, job.config, {}), []
    process = Connectivity.process
    monkeypatch.setattr(Connectivity, "process", lambda *given: hops.append(1) or process(*given))
    stored = summarise(job.result, job.config, {})
    np.testing.assert_allclose(stored.links, anew.links, atol=1e-3)
    assert bool(hops) == is_small and stored.quality.values.tolist() == anew.quality.values.tolist()
