"""Gaze keys keep their promise whatever else is in the signal, and say what is in the way."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import rtbci
from rtbci.decoding.ssvep.flicker import FlickerResponse
from rtbci.decoding.ssvep.pooling import pooling
from rtbci.io.files import Recording
from rtbci.offline.gaze import evaluate_gaze, gaze_commands, gaze_report
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.decoding.evoked.test_gaze import BACK, LOOKS, looking
from tests.helpers import eeg, pipeline
from tests.paradigms.loop import texts
from tools.troubles import looping, with_hum, with_rhythm

CONFIG = rtbci.load_config("ssvep")
# Each trouble, and the words that name it.
TROUBLES = {
    "a rhythm on a key": (partial(with_rhythm, hz=12.8, width_hz=0.08), "near 12.8 Hz"),
    "a rhythm at half of a key": (partial(with_rhythm, hz=7.2, width_hz=0.08), "near 7.2 Hz"),
    "a hum": (partial(with_hum, hz=13.6), "near 13.6 Hz"),
    "a drifting alias of the mains": (partial(with_hum, hz=14.4, uv=3, drift_hz=0.09), "near 14.4 Hz"),
}


@cache
def resting():
    return Recording.regular(simulate_person(120, 5)[0], CAP, SFREQ)


def replayed(recording, n_chunks=1, **settings):
    """The commands' block, and the problems at the end."""
    own = {f"ssvep.{name}": value for name, value in settings.items()}
    keys = pipeline(own, recording.ch_names, recording.sfreq, "ssvep")
    blocks = keys.join(map(keys.process, np.array_split(recording.samples, n_chunks)))
    return blocks, " ".join(keys.problems)


@pytest.mark.slow
@pytest.mark.parametrize("name", TROUBLES)
def test_a_wave_on_a_key_keeps_the_promise_and_is_named(name):
    trouble, words = TROUBLES[name]
    blocks, problems = replayed(trouble(resting(), 0))
    assert len(blocks["commands"].times) <= 3 and words in problems


@pytest.mark.slow
@pytest.mark.parametrize("name", TROUBLES)
def test_a_wave_on_a_key_keeps_the_promise_in_real_eeg(name, data):
    runs = [rtbci.read(data / "eegmmidb" / f"S00{person}R04.edf") for person in (2, 4)]
    assert sum(len(gaze_commands(TROUBLES[name][0](run, n), CONFIG).times) for n, run in enumerate(runs)) <= 4


def test_clean_eeg_names_no_wave():
    assert "lasting wave" not in replayed(resting())[1] + replayed(looking())[1]


def test_a_look_is_found_beside_a_hum_on_its_key_in_any_chunks():
    look = looking([(20, "right"), (30, "up")], 40)
    humming = replace(look, samples=look.samples + np.outer(np.sin(2 * np.pi * 13.6 * look.times), [9, 0, -9, 9]))
    whole, parts = (replayed(humming, n_chunks)[0] for n_chunks in (1, 313))
    assert texts(whole["commands"]) == ["right", "up"]
    np.testing.assert_array_equal(parts["commands"].times, whole["commands"].times)
    np.testing.assert_allclose(parts["evidence"].values, whole["evidence"].values, atol=1e-6)


@pytest.mark.slow
def test_a_key_that_is_used_again_and_again_does_not_become_noise():
    looks = [(10 + 6.5 * n, "right") for n in range(12)]
    assert texts(gaze_commands(looking(looks, 90), CONFIG)) == ["right"] * 12


def test_what_was_learnt_from_a_hum_is_forgotten():
    response, times = FlickerResponse([13, 17], 4, 256), np.arange(64) / 256
    learnt = []
    for n, noise in enumerate(np.random.default_rng(0).standard_normal((320, 64, 4))):
        hum = np.sin(2 * np.pi * 17 * (times + n / 4)) * (n >= 40)
        response.step(noise + np.outer(hum, [1, 0, -1, 0]), True)
        learnt.append(response._n_windows[1])
    assert learnt[120] > 3 and learnt[-1] < 0.1


def test_an_amplifier_that_loops_repeats_no_command():
    once = looking([(6, "up")], 12)
    blocks, problems = replayed(Recording.regular(np.tile(once.samples, (4, 1)), BACK, 250))
    assert texts(blocks["commands"]) == ["up"] and "keeps repeating" in problems
    assert "keeps repeating" in replayed(looping(looking([], 60), 0, 25))[1]


@pytest.mark.slow
def test_many_named_electrodes_keep_the_promise_and_find_each_look():
    names, look = [f"in{n}" for n in range(48)], looking()
    noise = np.column_stack([eeg(50, 4, seed=n) for n in range(1, 12)])
    blocks, _ = replayed(Recording.regular(np.hstack([noise, look.samples]), names, 250), channels=names)
    assert texts(blocks["commands"]) == [key for _, key in LOOKS]


@pytest.mark.slow
@pytest.mark.parametrize("n_channels", [32, 64])
def test_many_named_electrodes_keep_the_promise_in_real_eeg(n_channels, data):
    run = rtbci.read(data / "eegmmidb" / "S002R04.edf")
    assert len(replayed(run, channels=run.ch_names[-n_channels:])[0]["commands"].times) <= 3


def test_every_electrode_joins_one_pool_and_no_pool_is_empty():
    positions = np.random.default_rng(0).standard_normal((30, 3))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    positions[::4] = np.nan
    weights = pooling(positions, ["Oz", "O1", "O2", "Pz"])
    assert (np.count_nonzero(weights, axis=1) == 1).all()
    np.testing.assert_allclose(weights.sum(axis=0), np.ones(4))


@pytest.mark.parametrize("every_s", [0.25, 0.5, 1.0])
@pytest.mark.parametrize("classes", ["", "left,right,up,down"])
def test_a_cue_that_is_sent_again_and_again_is_one_trial(every_s, classes):
    markers = [(at + since, key) for at, key in LOOKS for since in np.arange(0, 4, every_s)]
    recording = replace(looking(), markers=sorted([*markers, (3.0, "lights off")]))
    scores = evaluate_gaze([recording], CONFIG, classes, 8)
    assert (scores.n_trials, scores.n_hits) == (5, 5)
    report = gaze_report(scores, CONFIG)
    assert "not used: lights off" in report and "in use were O1, Oz, O2, Pz" in report


def test_a_recording_with_unknown_cues_says_that_it_counts_as_rest():
    recording = replace(looking([], 12), markers=[(5.0, "33025")])
    report = gaze_report(evaluate_gaze([recording], CONFIG, "", 8), CONFIG)
    assert "counts as rest" in report and "not used: 33025" in report
