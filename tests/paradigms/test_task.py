"""The cued bar and the cursor."""

import numpy as np
import pytest

import rtbci
from rtbci.offline.train import train
from rtbci.paradigms.score import Score
from rtbci.paradigms.task.paradigm import directions
from rtbci.signal.events import Published
from rtbci.signal.streams import LOST, Chunk
from tests.decoding.cases import trained
from tests.helpers import pipeline


def played(answer, markers=(), **settings):
    """The score and the events, for a decoder that says `answer(target)`: the probability of right, and validity."""
    config = rtbci.load_config("motor-imagery", {f"task.{key}": value for key, value in settings.items()})
    model = trained().model
    made, events, target = rtbci.Pipeline(config, model.header.ch_names, 256, model), [], None
    for time, text in markers:
        made.mark(time, text)
    chunk = Chunk(np.zeros((1, 5)), np.zeros(1), np.zeros(1, np.uint8), np.zeros(5, np.uint8))
    for time in np.arange(0, 80, 0.05):
        right, is_valid = answer(target)
        row = made.streams["probabilities"].block(np.array([time]), np.array([1 - right, right]), is_valid)
        made.send(Published({"probabilities": row}, time))
        found = made.stages["task"].process(chunk)
        target = None if (place := int(found["task"].values[0, 2])) < 0 else place
        events += zip(found["events"].times, found["events"].values[:, 0], strict=True) if "events" in found else []
    return made.status().sections["protocol"], events


def test_a_certain_decoder_hits_in_the_set_time_and_earns_a_bit_a_trial():
    status, events = played(lambda target: (float(target or 0), True), kind="cursor", trials=8)
    score = status["task"]
    assert (status["phase"], score["hits"], score["seconds_to_hit"]) == ("finished", 8, pytest.approx(3, abs=0.11))
    assert score["bits_per_minute"] == pytest.approx(60 / 6, rel=0.03)
    assert sorted(text for _, text in events if text in ("left", "right")) == ["left"] * 4 + ["right"] * 4
    assert Score.of(2, events).bits_per_minute == pytest.approx(score["bits_per_minute"], abs=0.005)


def test_a_trial_that_is_paused_or_skipped_is_void_and_another_takes_its_place():
    controls = [(4, "rtbci:pause"), (5, "rtbci:skip"), (6, "rtbci:start"), (10, "rtbci:skip")]
    status, events = played(lambda target: (float(target or 0), True), controls, kind="cursor", trials=2)
    ends = [(round(time), text) for time, text in events if text.startswith(("void", "trial", "finished"))]
    assert ends == [(4, "void:pause"), (10, "void:skip"), (16, "trial:hit"), (22, "trial:hit"), (22, "finished")]
    assert (status["task"]["hits"], status["task"]["timeouts"]) == (2, 0)


@pytest.mark.parametrize(
    ("kind", "answer", "expected"),
    [
        ("cursor", lambda target: (1.0, True), (4, 4, 0)),
        ("cursor", lambda target: (0.55 if target else 0.45, True), (0, 0, 8)),
        ("bar", lambda target: (0.55 if target else 0.45, True), (8, 0, 0)),
    ],
    ids=["stuck", "weak", "weak bar"],
)
def test_outcomes(kind, answer, expected):
    score = played(answer, kind=kind, trials=8)[0]["task"]
    assert (score["hits"], score["misses"], score["timeouts"]) == expected
    assert bool(score["bits_per_minute"]) == (score["hits"] == 8)


@pytest.mark.parametrize("kind", ["bar", "cursor"])
def test_a_trial_with_dead_leads_is_void(kind):
    status, events = played(lambda target: (float(target or 0), target is None), kind=kind, trials=8)
    assert {text for _, text in events if text.startswith(("void", "trial"))} == {"void:bad signal"}
    assert not status["task"]["hits"] + status["task"]["misses"] + status["task"]["timeouts"]


def test_bit_rates_and_directions():
    assert Score(2, hits=8, misses=2, seconds=60).bits_per_minute == pytest.approx(2.781, abs=1e-3)  # 1 - H(0.2)
    assert Score(2, hits=1, misses=9, seconds=60).bits_per_minute == 0
    assert directions(["right_hand", "feet"]).tolist() == [[1, 0], [0, -1]]
    assert np.allclose(directions(["a", "b", "c"]).sum(axis=0), 0)
    assert "task" not in pipeline({"task.kind": "cursor"}).streams


@pytest.mark.slow
def test_a_real_recording_steers_the_cursor_and_swapped_cues_do_not(data):
    runs = [rtbci.read(data / "eegmmidb" / f"S007R{run}.edf") for run in ("04", "08", "12")]
    model, scores = train(runs[:2], "motor-imagery", "T1=left,T2=right").model, []
    config = rtbci.load_config("motor-imagery", {"task.kind": "cursor", "task.cues": "markers"})
    for names in ({}, {"T1": "T2", "T2": "T1"}):
        made = rtbci.Pipeline(config, runs[2].channels(), runs[2].sfreq, model)
        for time, text in runs[2].markers:
            made.mark(time, names.get(text, text))
        events = made.process(runs[2].as_sent())["events"]
        scores.append(Score.of(2, zip(events.times, events.values[:, 0], strict=True)))
    assert scores[0].hits >= 10 and scores[0].bits_per_minute > 2 and scores[1].hits <= 3


def test_a_decoder_whose_rows_are_lost_does_not_keep_the_task_from_pausing():
    model = trained().model
    made = rtbci.Pipeline(rtbci.load_config("motor-imagery", {"task.kind": "bar"}), model.header.ch_names, 256, model)
    made.mark(2.0, "rtbci:pause")
    for time in range(1, 5):
        made.send(Published({"probabilities": LOST}, time))
    events = made.stages["task"].process(Chunk(np.zeros((1, 5)), np.zeros(1), np.zeros(1, int), np.zeros(5)))["events"]
    assert events.times.round(6).tolist() == [1, 2] and events.values[:, 0].tolist() == ["rtbci:start", "rtbci:pause"]
