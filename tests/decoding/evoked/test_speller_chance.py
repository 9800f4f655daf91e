"""The speller measures chance on each selection, and learns nothing that noise could explain."""

import random
from functools import cache
from itertools import cycle, islice, permutations

import numpy as np
import pytest

import rtbci
from rtbci.decoding.p300.disturbances import FlashOrder
from rtbci.io.files import Recording
from rtbci.offline.speller import for_recording, selections_in, train_speller
from rtbci.paradigms.speller.flashing import flash_sets
from rtbci.paradigms.speller.known_answers import against_chance, shuffled_chance
from rtbci.paradigms.speller.questions import _checks_in
from rtbci.simulate.artifacts import coloured
from tests.decoding.evoked.test_speller import CAP, CONFIG, RESPONSE, spelt
from tests.helpers import eeg
from tests.paradigms.loop import texts
from tools.troubles import chewing, in_fixed_order, noisy_electrode, plus, without_attention

WORDS = ["yes", "table", "river", "no", "seven", "window"]


@cache
def model():
    return train_speller([spelt("B R A")], CONFIG)[0]


def with_noise_on_pz(recording):
    added, hertz = np.zeros_like(recording.samples), np.arange(0.5, 100, 0.1)
    added[:, CAP.index("Pz")] = 45 * coloured(len(added), 1, 250, hertz, 1 / hertz, np.random.default_rng(0))[:, 0]
    return plus(recording, added)


def replayed(recording, known, n_chunks=1):
    """The commands and the last status, with the wanted keys kept back."""
    speller = rtbci.Pipeline(for_recording(recording, CONFIG), recording.ch_names, recording.sfreq, known)
    for at, text in recording.markers:
        speller.mark(at, "select" if text.startswith("select") else text)
    speller.mark(recording.times[-1] - 0.1, "finished")
    blocks = speller.join(map(speller.process, np.array_split(recording.samples, n_chunks)))
    return blocks["commands"], speller.status()


@pytest.mark.slow
def test_a_noisy_electrode_types_nothing_and_is_named():
    commands, status = replayed(with_noise_on_pz(spelt("- - - - - - - -", 3)), model())
    assert not len(commands.times) and "learnt" not in status.facts
    assert "the noise on Pz" in status.sections["decoder"]["withheld"]
    assert any("The noise on Pz is far above" in problem.text for problem in status.warnings)


@pytest.mark.slow
def test_beside_a_noisy_electrode_it_spells_in_any_chunks_and_does_not_learn():
    recording = with_noise_on_pz(spelt("H I", 4))
    (whole, status), (parts, _) = (replayed(recording, model(), n_chunks) for n_chunks in (1, 333))
    assert texts(whole) == ["H", "I"]
    assert "learnt" not in status.facts
    np.testing.assert_array_equal(parts.times, whole.times)


@pytest.mark.slow
def test_looks_away_add_nothing_to_the_response_that_is_kept():
    weights = [replayed(spelt(keys, 5), None)[1].facts["learnt"].response.weight for keys in ("H", "H - - -")]
    assert weights[1] == weights[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [noisy_electrode, chewing])
def test_troubles_on_real_eeg_type_at_most_one_key_in_twenty(trouble, data, monkeypatch):
    monkeypatch.setenv("RTBCI_DATA", str(data))
    from tools.p300_files import speller

    taught, tested = speller("s8")
    known = train_speller([taught], CONFIG)[0]
    away = [trouble(without_attention(tested, seed), seed) for seed in range(4)]
    outcomes = [outcome for one in away for outcome, *_ in selections_in(one, CONFIG, known)]
    assert len(outcomes) == 20 and outcomes.count("timeout") >= 19


@pytest.mark.slow
@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_heartbeat_in_step_with_a_fixed_order_gives_no_answer_and_the_order_is_named(is_calibrated):
    beating = in_fixed_order(Recording.regular(0.4 * eeg(120, len(CAP), seed=6), CAP, 250), 1)
    commands, status = replayed(beating, model() if is_calibrated else None)
    assert not len(commands.times) and "learnt" not in status.facts
    assert "fixed order" in status.sections["decoder"]["withheld"]


@pytest.mark.slow
def test_a_calibrated_response_is_still_found_in_a_fixed_order():
    samples, markers = eeg(24, len(CAP), seed=7), [(1.5, "select:no")]
    for at, word in zip(2 + 0.125 * np.arange(160), cycle(WORDS)):
        markers.append((at, f"flash:{word}"))
        samples[round(250 * at) :][:150] += RESPONSE * (word == "no")
    assert texts(replayed(Recording.regular(samples, CAP, 250, markers), model())[0]) == ["no"]


def test_only_a_fixed_order_counts_as_fixed():
    def verdicts(groups):
        order = FlashOrder()
        for group in islice(groups, 200):
            order.add(group)
            yield order.is_fixed

    with_lost_markers = ([word] for n, word in enumerate(cycle(WORDS)) if n % 40 != 39)
    assert all(list(verdicts(with_lost_markers))[12:])
    for rows in (CONFIG.speller.keys, [WORDS[:2], WORDS[2:]]):
        assert not any(list(verdicts(flash_sets(rows, random.Random(0))))[24:])


@pytest.mark.parametrize(
    ("truths", "given"),
    [("aabb", "aabb"), ("aaabbc", "aabbcc"), ("abcabc", "cbaabb"), ("aaaaa", "aaaaa"), ("ab", "ba")],
)
def test_the_chance_of_known_answers_equals_a_count_over_all_orders(truths, given):
    counts = [sum(a == b for a, b in zip(truths, order, strict=True)) for order in permutations(given)]
    expected = np.mean(np.array(counts) >= counts[0])
    assert shuffled_chance(list(zip(truths, given, strict=True))) == pytest.approx(expected)


def test_only_a_person_who_gives_both_answers_is_above_chance():
    assert "is not shown to be above chance" in against_chance([("yes", "yes")] * 9 + [("no", "yes"), ("no", "")])
    assert "which is above chance (p = 0.014)" in against_chance([("yes", "yes"), ("no", "no")] * 4)


def test_a_recordings_known_answers_are_read_without_its_open_questions():
    events = ["target:yes", "answer:yes, 98 % sure", "trial:hit", "answer:no, 99 % sure", "trial:answered"]
    events += ["target:no", "answer:yes, 97 % sure", "trial:miss", "target:no", "trial:timeout", "answer:no answer"]
    assert _checks_in(enumerate(events)) == [("yes", "yes"), ("no", "yes"), ("no", "")]
