"""A finding keeps the size, sign and time of what was planted, and is told once."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.events.design import Design
from rtbci.offline.events.report import findings
from rtbci.offline.events.spectrogram import spectrogram
from rtbci.simulate.head import Head, unconnected_brain
from tests.helpers import STANDARD_19
from tests.offline.events.test_events import SPAN, analysed, passing, person
from tools.decoding.recordings import recording
from tools.findings import with_wave

pytestmark = pytest.mark.slow
NO_LINKS = rtbci.load_config("regions", {"connectivity.enabled": False})


def cued_brain(seed, n_cues=80, sfreq=128):
    head = Head(STANDARD_19, seed=seed)
    cues = [(3.0 + 3 * i, str(text)) for i, text in enumerate(np.random.default_rng(seed).choice(["a", "b"], n_cues))]
    samples = 0.5 * unconnected_brain(head, 3 * n_cues + 5, sfreq=sfreq, seed=seed)
    return Recording.regular(samples, STANDARD_19, sfreq, cues)


def parietal_pattern():
    shares = {"Pz": 1.0, "Cz": 0.8, "P3": 0.8, "P4": 0.8, "C3": 0.5, "C4": 0.5, "O1": 0.4, "O2": 0.4, "Fz": 0.3}
    return np.array([shares.get(name, 0.0) for name in STANDARD_19])


@pytest.mark.parametrize("sfreq", [128, 1000])
def test_a_slow_wave_keeps_its_size_and_time_and_is_one_finding(sfreq):
    run = cued_brain(0, sfreq=sfreq)
    run = replace(run, samples=run.samples + 20_000)
    span = {"start_s": -0.5, "stop_s": 2.0}
    plain, planted = (
        rtbci.events(one, "a,b", NO_LINKS, **span) for one in (run, with_wave(run, "a", parietal_pattern()))
    )
    evoked = planted.to_mne("eeg", "a")
    added = 1e6 * (evoked.get_data("Pz") - plain.to_mne("eeg", "a").get_data("Pz"))[0]
    assert added.max() == pytest.approx(10, rel=0.03) and added.min() > -0.4
    assert evoked.times[added.argmax()] == pytest.approx(0.45, abs=0.006)
    for contrast in ("a-b", "a"):
        (found,) = passing(planted, "eeg", contrast)
        assert found.sign == 1 and found.start_s < 0.45 < found.stop_s
        assert {"Pz", "P3", "P4"} <= {found.label, *found.extent.split(", ")}


def test_the_slow_wave_of_a_field_file_on_three_electrodes(data):
    with pytest.warns(UserWarning, match="Links are left out"):
        results = rtbci.events(data / "field" / "73-slow-positive-wave.edf", "1,2", start_s=-0.5, stop_s=1.5)
    assert [(one.label, one.sign) for one in passing(results, "eeg", "2")] == [("Pz", 1)]
    assert 1e6 * results.to_mne("eeg", "2").crop(0.4, 0.5).get_data("Pz").mean() == pytest.approx(10, rel=0.15)


def test_three_electrodes_give_the_response_and_power_with_a_note_on_links(tmp_path):
    with pytest.warns(UserWarning, match="Links are left out. Regions need"):
        results = rtbci.events(person(0, names=("Fz", "Cz", "Pz")), "a,b", **SPAN)
    assert set(results.measures) == {"eeg", "power", "wavelet_power", "tvar_power"}
    results.save(tmp_path / "out")
    assert "Links are left out" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_real_response_is_mne_s(data):
    raw = mne.io.read_raw(data / "formats" / "eeglab_data.set", preload=True, verbose="error")
    config = rtbci.load_config("default", {"connectivity.enabled": False, "quality.enabled": False})
    ours = rtbci.events(raw, "square", config, start_s=-0.25, stop_s=1.0).to_mne("eeg", "square")
    filtered = raw.copy().filter(0.1, None, verbose="error")
    theirs = mne.Epochs(filtered, event_id=["square"], tmin=-0.25, tmax=1.0, verbose="error").average()
    # Only rtbci takes out the hum.
    found, expected = (one.filter(None, 30, verbose="error").get_data("Pz")[0] for one in (ours, theirs))
    assert np.abs(found - expected).max() < 0.03 * np.abs(expected).max()


def test_a_theta_burst_is_no_beta_finding():
    run = cued_brain(1)
    since = run.times[:, None] - [time for time, text in run.markers if text == "a"]
    burst = (np.exp(-0.5 * ((since - 1.0) / 0.2) ** 2) * np.sin(2 * np.pi * 5 * since)).sum(axis=1)
    run.samples[:, STANDARD_19.index("C3")] += 25 * burst
    results = rtbci.events(run, "a,b", NO_LINKS, start_s=-0.8, stop_s=2.0, channels=["C3"])
    (found,) = passing(results, "wavelet_power")
    hertz = [float(label.split()[0]) for label in (found.label, *found.extent.split(", "))]
    assert hertz[0] in (4, 5, 6) and max(hertz) < 10
    assert not [one for one in results.clusters if one.measure == "tvar_power"]
    assert "beta" not in " ".join(f"{one.label} {one.extent}" for one in passing(results, "power"))


def test_one_link_in_several_bands_is_one_finding():
    results = analysed([person(seed, 16, 16, coupling=1.0) for seed in range(8)])
    (found,) = passing(results, "trgc")
    assert {found.label, found.extent} == {"alpha:C3->C4", "beta:C3->C4"}
    assert any("a-b is up at" in line and "and 1 more" in line for line in findings(results))


def test_effects_at_other_times_or_far_apart_stay_apart():
    run, at = cued_brain(2), {name: np.array(STANDARD_19) == name for name in ("O1", "F4")}
    for name, peak_s in (("O1", 0.4), ("F4", 0.4), ("O1", 1.5)):
        run = with_wave(run, "a", at[name], size_uv=30, peak_s=peak_s, sd_s=0.08)
    config = rtbci.load_config("default", {"connectivity.enabled": False})
    found = passing(rtbci.events(run, "a,b", config, start_s=-0.5, stop_s=2.0), "eeg")
    assert sorted((one.label, one.start_s > 1) for one in found if one.p < 0.01) == [
        ("F4", False),
        ("O1", False),
        ("O1", True),
    ]


def test_copies_are_refused_however_they_were_cut_or_scaled():
    run = person(0)
    copy = replace(run, samples=np.round(3 * run.samples, 1)).cropped(slice(0, -2000))
    with pytest.raises(rtbci.RtbciError, match="Runs 1 and 3 hold the same EEG"):
        analysed([[run, person(1), copy]])
    with pytest.raises(rtbci.RtbciError, match="1 and 3 hold the same EEG, so one person would count as two"):
        analysed([run, person(1), copy])


def test_unfiltered_epochs_keep_the_trials_that_their_raw_keeps():
    run = cued_brain(3, n_cues=30, sfreq=200)
    hum = np.outer(np.sin(2 * np.pi * 50.03 * run.times), np.linspace(100, 300, 19))
    raw = replace(run, samples=run.samples + hum + 5000).to_mne()
    cut = mne.Epochs(raw, tmin=-0.5, tmax=1.5, baseline=None, preload=True, verbose="error")
    from_epochs, from_raw = rtbci.epochs(cut), rtbci.epochs(raw, "a,b", start_s=-0.5, stop_s=1.5)
    assert len(from_epochs) == len(from_raw) == 30
    one, other = (epochs.apply_baseline(verbose="error").get_data() for epochs in (from_epochs, from_raw))
    assert np.std(one - other) < 0.1 * np.std(other)


def test_real_unfiltered_epochs_with_strong_hum(data):
    raw = recording(7, 4).to_mne()
    cut = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-1.5, tmax=4, baseline=None, preload=True, verbose="error")
    with pytest.warns(UserWarning, match="of 15 trials were kept"):
        assert abs(len(rtbci.epochs(cut)) - len(rtbci.epochs(raw, "T1,T2"))) <= 2


def test_people_at_different_rates_meet_at_the_lowest_in_any_order():
    slow, other = person(0), person(1)
    fast = Recording.regular(resample_poly(other.samples, 2, 1), other.ch_names, 200, other.markers)
    for people in ([slow, fast], [fast, slow]):
        with pytest.warns(UserWarning, match=r"The rates differ \(100, 200 Hz\)"):
            assert analysed(people).to_mne("eeg", "a").info["sfreq"] == 100


def test_a_jump_that_the_slow_filter_carries_into_a_trial_leaves_it_out():
    run = person(0)
    run.samples[round(41.7 * 100) :, 0] += 3000  # between two trials
    evoked = analysed([run]).to_mne("eeg", "a"), analysed([run]).to_mne("eeg", "b")
    assert max(np.abs(one.data).max() for one in evoked) < 25e-6


def test_a_spectrogram_tells_of_the_trials_that_it_left_out():
    samples = lfilter([5], [1, -0.9], np.random.default_rng(0).standard_normal((16_000, 2)), axis=0)
    samples[4100:4120] += 3000
    run = Recording.regular(samples, ["C3", "C4"], 100, [(float(time), "go") for time in range(4, 156, 6)])
    result = spectrogram(run, Design({"go": "go"}, rtbci.load_config(), -1.0, 3.0))
    assert result.account == f"{result.n_trials} of 26 trials were kept. {26 - result.n_trials} left out: an artifact."
    assert 22 < result.n_trials < 26
