from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import rtbci
from rtbci.decoding.ssvep.flicker import FlickerResponse
from rtbci.decoding.ssvep.looks import Looks
from rtbci.io.files import Recording
from rtbci.offline.gaze import evaluate_gaze, gaze_commands
from rtbci.offline.monitor_lag import light_lags
from rtbci.signal.channels.sphere import places
from rtbci.signal.events import FlashingAllowed, FramesDrawn, Resumed
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.helpers import eeg, pipeline, rtbci_command
from tests.paradigms.loop import attend, texts

BACK = ["O1", "Oz", "O2", "Pz"]
LOOKS = [(10, "up"), (18, "down"), (26, "left"), (34, "left"), (42, "right")]


def looking(looks=LOOKS, seconds=50):
    samples, times = eeg(seconds, 4), np.arange(250 * seconds) / 250
    for at, key in looks:
        wave = np.sin(2 * np.pi * rtbci.load_config("ssvep").ssvep.keys[key] * times) * (abs(times - at - 2) < 2)
        samples += np.outer(wave, [5, 8, 5, 1])
    return Recording.regular(samples, BACK, 250, [(at, f"target:{key}") for at, key in looks])


def test_one_look_gives_one_command_in_any_chunks():
    whole = gaze_commands(recording := looking(), rtbci.load_config("ssvep"))
    assert texts(whole) == [key for _, key in LOOKS]
    assert all(at < time < at + 4 for time, (at, _) in zip(whole.times, LOOKS, strict=True))  # during the look
    live = pipeline(names=BACK, preset="ssvep")
    parts = live.join(live.process(part) for part in np.array_split(recording.samples, 301))
    np.testing.assert_array_equal(parts["commands"].times, whole.times)
    assert parts["evidence"].labels == ["left", "right", "up", "down"]


@pytest.mark.slow
def test_the_promise_holds_with_an_alpha_peak_on_a_key():
    config = rtbci.load_config("ssvep", {"ssvep.keys": {"a": 10, "b": 13}})
    assert len(gaze_commands(Recording.regular(simulate_person(240, 5)[0], CAP, SFREQ), config).times) <= 5


@pytest.mark.slow
def test_the_promise_holds_when_real_eyes_close_with_a_key_on_their_alpha(data):
    opened, closed = (rtbci.read(data / "eegmmidb" / f"S003R0{run}.edf") for run in (1, 2))
    both = Recording.regular(np.vstack([opened.samples, closed.samples]), opened.ch_names, opened.sfreq)
    assert len(gaze_commands(both, rtbci.load_config("ssvep", {"ssvep.keys": {"a": 10.4, "b": 13}})).times) <= 2


def test_a_lamp_that_is_off_its_frequency_but_keeps_its_phase_is_found_sooner():
    def seconds_to_see(turns):
        times, response, found = np.arange(64) / 256, FlickerResponse([13, 17], 4, 256), []
        for n, noise in enumerate(np.random.default_rng(0).standard_normal((24 * 40, 64, 4))):
            wave = np.sin(2 * np.pi * (17.05 * (times + n / 4) + turns[n // 40])) * (n % 40 >= 20)
            found.append(response.step(noise + np.outer(0.22 * wave, [1, 1, 0.5, 0]), True)[1] > 2)
        return (~np.reshape(found, (24, 40))[8:, 20:]).cumprod(axis=1).sum(axis=1).mean() / 4

    assert seconds_to_see(np.zeros(24)) < 0.85 * seconds_to_see(np.random.default_rng(1).random(24)) < 3


def test_with_independent_steps_the_looks_are_a_plain_hidden_markov_model():
    steps, looks = np.random.default_rng(0).normal(0, 2, (40, 3)), Looks(3, 5)
    moves = np.block([[0.99, np.full(3, 0.01 / 3)], [np.full((3, 1), 0.2 / 12), np.eye(3) * 11 / 12 + 0.8 / 36]])
    chances = np.array([1.0, 0, 0, 0])
    for n, step in enumerate(steps):
        chances = chances @ moves * np.exp([0, *step])
        chances /= chances.sum()
        recent = np.vstack([np.zeros((4, 3)), steps])[n : n + 5]
        odds = looks.step(recent[::-1].cumsum(axis=0)[::-1].T)
        np.testing.assert_allclose(expit(odds), chances[1:], rtol=1e-6)


def test_a_dense_cap_gives_the_usual_electrodes():
    names = [name for name in places() if not name.endswith("h") and name not in ("T3", "T4", "T5", "T6")][:200]
    names = list(dict.fromkeys(["Oz", "O1", "O2", "PO7", "PO8", "P3", "P4", "Pz", "Cz", "Fz", *names]))
    for preset, wanted in {"ssvep": {"Oz", "O1", "O2", "PO7", "PO8"}, "speller": {"Cz", "P3", "P4", "PO7"}}.items():
        assert wanted <= set(pipeline(names=names, preset=preset).status().sections["job"]["electrodes"])


@pytest.mark.parametrize("fault", ["gap", "clench"])
def test_a_look_that_is_interrupted_is_still_one_look(fault):
    look = looking([(10, "left"), (14, "left")], 22)
    is_faulty = abs(look.times - 14) < 0.4
    samples = look.samples + 8 * is_faulty[:, None] * eeg(22, 4, seed=1)
    kept = ~is_faulty if fault == "gap" else slice(None)
    assert texts(pipeline(names=BACK, preset="ssvep").process(samples[kept], look.times[kept])["commands"]) == ["left"]


def test_a_hum_that_begins_is_not_repeated_for_ever_and_is_named():
    keys, times = pipeline(names=BACK, preset="ssvep"), np.arange(250 * 80) / 250
    hum = np.sin(2 * np.pi * 13.6 * times) * (times > 10)
    commands = texts(keys.process(eeg(80, 4) + np.outer(hum, [9, 12, 9, 3]))["commands"])
    assert commands == ["right"] * 4  # as for a look that is held
    assert "near 13.6 Hz, largest at Oz, is in the way of the key 'right'" in " ".join(keys.problems)


def test_nothing_is_selected_in_a_pause():
    paused = pipeline(names=BACK, preset="ssvep")
    paused.mark(15, "rtbci:pause"), paused.mark(40, "rtbci:start")
    assert texts(paused.process(looking().samples)["commands"]) == ["up", "right"]


@pytest.mark.parametrize(("hertz", "reason"), [(10.2, "too close"), (20, "harmonics"), (49, "mains"), (70, "reach")])
def test_bad_keys_are_refused_with_a_choice_that_is_taken(hertz, reason):
    with pytest.raises(rtbci.RtbciError, match=reason) as refusal:
        rtbci.load_config("ssvep", {"ssvep.keys": {"a": 10, "b": hertz}})
    better = float(str(refusal.value).partition("Try ")[2].split()[0])
    assert rtbci.load_config("ssvep", {"ssvep.keys": {"a": 10, "b": better}}).ssvep.keys == {"a": 10, "b": better}


def may_flash(blocks):
    return '"may_flash":true' in texts(blocks["scene"])[-1]


def test_flicker_needs_leave_and_a_screen_and_does_not_begin_again_by_itself():
    keys = pipeline({"ssvep.keys": {"a": 10, "b": 33}}, BACK, preset="ssvep")

    def after(event):
        keys.send(event)
        return may_flash(keys.process(eeg(1, 4)))

    assert not after(FramesDrawn(60)) and not after(FlashingAllowed())
    assert "reach of a screen of 60 Hz" in " ".join(keys.problems)
    assert after(FramesDrawn(144))
    assert not after(FramesDrawn(0)) and not after(FramesDrawn(144))
    keys.mark(0, "rtbci:start")
    assert not may_flash(keys.process(eeg(1, 4)))
    assert after(Resumed(0, keys.status().sections["protocol"]["stop"]["number"]))


def test_dropped_frames_void_the_trial():
    keys = pipeline({"ssvep.task": "test"}, BACK, preset="ssvep")
    keys.send(FramesDrawn(60)), keys.send(FlashingAllowed())
    keys.process(eeg(3, 4))
    keys.send(FramesDrawn(60, 2))
    assert not texts(keys.process(eeg(0.5, 4))["events"])
    keys.send(FramesDrawn(60, 60))
    assert "dropped frames" in texts(keys.process(eeg(0.5, 4))["events"])[0]


@pytest.mark.slow
@pytest.mark.parametrize("watches", [True, False])
def test_the_cued_test_scores_only_who_watches(watches):
    keys = pipeline({"ssvep.task": "test", "ssvep.trials": 8, "ssvep.flashes": "external"}, CAP, SFREQ, "ssvep")
    hits = texts(attend(keys, 90, watches=watches)["events"]).count("trial:hit")
    assert hits >= 7 if watches else hits <= 1


@pytest.mark.slow
def test_evaluate_scores_a_recording_and_shifted_cues_fail(tmp_path):
    (recording := looking()).to_mne().save(tmp_path / "keys_raw.fif", verbose="error")
    assert "right in 100% and wrong in 0%" in rtbci_command("evaluate", "ssvep", tmp_path / "keys_raw.fif").stdout
    shifted = replace(recording, markers=[(at, "target:down") for at in (10, 26, 42)])
    assert evaluate_gaze([shifted], rtbci.load_config("ssvep"), "", 6).n_wrong == 3


@pytest.mark.parametrize("gain", [1, -300])
def test_a_photodiode_gives_the_planted_lag(gain):
    times, onsets, rng = np.arange(30000) / 1000, 1 + 2.013 * np.arange(12), np.random.default_rng(0)
    light, noise = (abs(times[:, None] - onsets - 0.053) < 0.03).sum(axis=1), 0.05 * rng.standard_normal(30000)
    np.testing.assert_allclose(light_lags(times, gain * (light + noise), onsets), 0.023, atol=0.0015)
    with pytest.raises(rtbci.RtbciError, match="does not follow"):
        light_lags(times, noise, onsets)


def test_nothing_is_selected_after_the_end_or_from_pickup_on_a_dead_input():
    own = {"ssvep.task": "test", "ssvep.trials": 1, "ssvep.trial_s": 2, "ssvep.flashes": "external"}
    (ended := pipeline(own, BACK, preset="ssvep")).mark(15, "rtbci:start")
    assert not texts(ended.process(looking().samples)["commands"])
    assert not texts(pipeline(names=BACK, preset="ssvep").process(looking().samples / 500)["commands"])
