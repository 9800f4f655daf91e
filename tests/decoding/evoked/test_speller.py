import json
import random
from dataclasses import replace
from functools import cache
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.decoding.p300.model import load_response
from rtbci.io.files import Recording
from rtbci.offline.speller import selections_in, train_speller
from rtbci.paradigms.speller.flashing import flash_sets
from rtbci.paradigms.speller.language import Language, word_counts
from rtbci.signal.events import FlashingAllowed, FramesDrawn, Onset
from rtbci.simulate.speller import Attention, typical_response
from tests.helpers import eeg, pipeline, rtbci_command
from tests.paradigms.loop import texts

CAP, CONFIG = ["Fp1", "Cz", "Pz", "P3", "O1", "O2"], rtbci.load_config("speller")
RESPONSE = 1.5 * typical_response(CAP, 250)
BCI2000 = Path(__file__).parents[4] / "shared" / "data" / "p300" / "bp2calib.dat"


@cache
def spelt(keys, seed=0, is_blinking=False):
    """Eighteen seconds of flashes for each key. `-` looks away."""
    samples, markers = eeg(20 * len(keys.split()) + 2, len(CAP), seed=seed), []
    sets = flash_sets(CONFIG.speller.keys, random.Random(seed))
    response = np.outer(np.hanning(150), [40, 0, 0, 0, 0, 0]) if is_blinking else RESPONSE
    for n, key in enumerate(keys.split()):
        markers.append((1.5 + 20 * n, f"select:{key}"))
        for at, lit in zip(2 + 20 * n + 0.12 * np.arange(150), sets, strict=False):
            markers.append((at, f"flash:{' '.join(lit)}"))
            samples[round(250 * at) :][:150] += response * (key in lit)
    return Recording.regular(samples, CAP, 250, markers)


def run(recording, n_chunks=1, **settings):
    speller = pipeline(
        {f"speller.{k}": v for k, v in {"flashes": "markers", **settings}.items()}, CAP, preset="speller"
    )
    for at, text in recording.markers:
        speller.mark(at, "select" if text.startswith("select") else text)
    return speller.join(map(speller.process, np.array_split(recording.samples, n_chunks)))


@pytest.mark.slow
def test_it_spells_with_no_calibration_in_any_chunks_and_types_nothing_during_a_look_away():
    whole, parts = (run(spelt("H X back - E word1 pause Q pause Z"), n) for n in (1, 777))
    assert texts(whole["commands"]) == ["H", "X", "back", "E", "word1", "pause", "Q", "pause", "Z"]
    np.testing.assert_array_equal(parts["commands"].times, whole["commands"].times)
    assert texts(whole["events"])[-1] == "text:HER Z"


@pytest.mark.slow
def test_a_model_is_quicker_serves_other_eeg_and_stays_silent_on_reversed_time(tmp_path):
    model, report = train_speller([spelt("B R A")], CONFIG)
    assert "3 of 3" in report and "could explain" not in report
    model.save(tmp_path / "me.npz")
    for stored in (tmp_path / "me.npz", Path(__file__).with_name("version-3.npz")):
        ((outcome, seconds, _),) = selections_in(spelt("Q", 1), CONFIG, load_response(stored))
        assert outcome == "hit" and seconds < selections_in(spelt("Q", 1), CONFIG, None)[0][1]
    backwards = replace(spelt("A B C D", 2), samples=spelt("A B C D", 2).samples[::-1])
    assert {outcome for outcome, *_ in selections_in(backwards, CONFIG, model)} == {"timeout"}
    with pytest.raises(rtbci.RtbciError, match="speller's model"):
        rtbci.Pipeline(rtbci.load_config("motor-imagery"), CAP, 250, tmp_path / "me.npz")


def test_the_report_tells_of_blinks():
    assert "could explain" in train_speller([spelt("B R A", 0, True)], CONFIG)[1].partition("Muscles")[0]


@pytest.mark.skipif(not BCI2000.exists(), reason="needs the real recordings")
@pytest.mark.slow
def test_bci2000s_own_file(tmp_path):
    markers = [text for _, text in rtbci.read(BCI2000).markers if text.startswith("select")]
    assert markers == [f"select:{key}" for key in "AH71K"]
    assert "5 of 5" in rtbci_command("train", BCI2000, "--config", "speller", "--out", tmp_path / "m.npz").stdout
    assert "5 of 5 hit" in rtbci_command("evaluate", tmp_path / "m.npz", BCI2000).stdout


def test_flashes_light_no_neighbours_and_no_key_twice_running():
    sets = list(islice(flash_sets(CONFIG.speller.keys, random.Random(0)), 300))
    assert not any(set(a) & set(b) for a, b in pairwise(sets)) and not any({"A", "B"} <= set(one) for one in sets)
    assert all(40 < sum(key in one for one in sets) < 60 for key in CONFIG.speller.choices)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_labs_own_text_sets_the_prior_and_leaves_every_key_within_reach(encoding, tmp_path):
    (tmp_path / "own.txt").write_text("Café, café.\r\nCab", encoding=encoding)
    language = Language(word_counts(str(tmp_path / "own.txt")), keys := CONFIG.speller.choices)
    shares = dict(zip(keys, language.shares("A CA", {}), strict=True))
    assert shares["F"] > shares["B"] > shares["Q"] > 0.001 and language.suggestions("C") == ["café", "cab"]


@pytest.mark.slow
def test_questions_get_an_answer_or_none_and_known_ones_are_held_against_chance():
    asking, person, samples = pipeline(names=CAP, preset="yes-no"), Attention(RESPONSE, 250), eeg(200, len(CAP))
    asking.send(FramesDrawn(60)), asking.send(FlashingAllowed())
    for question in (*["check=yes Is snow white?"] * 5, "ask=In pain?", "ask=Asleep?"):
        assert asking.mark(0, f"rtbci:{question}")
    events, scene = [], {}
    for n, chunk in enumerate(np.split(samples, 1000)):
        if sets := scene.get("flashes", {}).get("sets"):
            asking.send(FramesDrawn(60, 0, (Onset(scene["part"], scene["flashes"]["first"], n / 5),)))
            person.hear(f"flash:{sets[0][0]}" * ("Asleep" not in scene["typed"]))
        blocks = asking.process(chunk + person.next(50))
        events += texts(blocks["events"])
        person.see(scene := json.loads(shown[-1]) if (shown := texts(blocks["scene"])) else scene)
        assert not scene["target"]
    answers = [text.partition(",")[0] for text in events if text.startswith("answer:")]
    assert answers == ["answer:yes"] * 6 + ["answer:no answer"]
    note = asking.status().sections["protocol"]["note"]
    assert "5 right" in note and "is not shown to be above chance (p = 1). Every true answer was 'yes'" in note
