from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from rtbci.cli import app
from rtbci.decoding.channels import choose_channels
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.evaluate import decode, evaluate
from rtbci.offline.train import _folds, fit_folds, train
from rtbci.offline.training.decoder_report import evaluation_report, training_report
from rtbci.offline.training.preparation import as_recordings, prepare
from rtbci.offline.training.saving import save_training, training_destination
from rtbci.pipeline.config import load_config
from rtbci.signal.channels.positions import locate
from tests.decoding.cases import FEW_CHANNELS, SIDES, sessions, trained
from tools.decoding.recordings import excerpt, simulated

QUICK = {"decoding.channels": ["C3", "Cz", "C4"], "decoding.tvar.orders": [1, 4], "decoding.tvar.generations": 3}


@pytest.mark.slow
def test_accuracy_rises_after_the_cue_and_holds_on_new_trials():
    scores = trained().scores
    assert scores.accuracy >= 0.95
    assert scores.over_time[0.0] < 0.75 < scores.over_time[3.0]
    assert trained().model.header.decoding.mirrored
    assert trained("rest", *SIDES).scores.accuracy > 0.9
    assert scores.p_value == 0.01
    evaluation = evaluate(trained().model, [sessions()[1]])
    assert (evaluation.scores.accuracy, evaluation.scores.n_trials, evaluation.notes) == (1, 10, [])


@pytest.mark.parametrize("preset", ["kalman-tvar", "connectivity-filter"])
@pytest.mark.slow
def test_the_papers_presets_tell_four_classes(preset):
    classes = [*SIDES, "feet", "tongue"]
    config = load_config(preset, QUICK | {"decoding.resample_hz": 64})
    training = train([simulated(256, classes, seed=2)], config, classes)
    assert training.scores.accuracy > 0.65
    assert ("order 4" if preset == "kalman-tvar" else "stable (pole radius") in training_report(training)


@pytest.mark.slow
def test_shuffled_labels_score_at_chance_though_every_choice_could_overfit():
    recording, rng = sessions()[0], np.random.default_rng(0)
    greedy = {
        "decoding.features": ["bandpower", "csp"],
        "decoding.information_share": 0.2,
        "decoding.best_time": True,
        "decoding.channels": ["C3", "Cz", "C4", "CP1", "CP2", "FC1"],
    }
    config = load_config("default", greedy | {"decoding.classifier": "lda", "decoding.train_at_s": [3.5, 3.75]})
    markers = list(zip(np.arange(1.0, 236, 4), rng.permutation(SIDES * 30)[:59], strict=True))
    training = train([replace(recording, markers=markers)], config, SIDES)
    assert 0.3 < training.scores.accuracy <= training.scores.chance_bound
    assert "no better than chance" in training_report(training)
    evaluation = evaluate(training.model, [excerpt(sessions()[1], 0, 24)])
    assert evaluation.commands.n_hits + evaluation.commands.n_wrong + evaluation.commands.n_false == 0
    assert "no better than chance in training" in evaluation_report(evaluation)


@pytest.mark.slow
def test_a_score_that_shuffled_labels_reach_too_is_no_better_than_chance():
    header, _, trials, _ = prepare([sessions()[0]], load_config("motor-imagery", QUICK), SIDES)
    held_out = fit_folds(header, trials)[1]
    assert held_out.p_value(30) == 0.01 and held_out.p_value(15) > 0.2
    assert not replace(trained().scores, p_value=0.06).beats_chance


@pytest.mark.parametrize("source", ["eyes", "muscles"])
@pytest.mark.slow
def test_the_report_warns_of_what_else_gives_the_class_away(source):
    recording, rng = excerpt(sessions()[0], 0, 128), np.random.default_rng(0)
    is_left = sum(
        (at + 0.2 < recording.times) & (recording.times < at + 4) for at, text in recording.markers if text == "left"
    )
    noise = rng.standard_normal((len(is_left), 2))
    extra = noise + (50 * is_left[:, None] * [1, -1] if source == "eyes" else 3 * is_left[:, None] * noise)
    names = [*recording.ch_names, "F7", "F8"]
    wider = Recording.regular(np.hstack([recording.samples, extra]), names, 256, recording.markers)
    report = training_report(train([wider], load_config("motor-imagery", QUICK | {"decoding.rate_hz": 4}), SIDES))
    assert report.count("Warning: the") == 1 and f"Warning: the {source}" in report


def test_the_patterns_show_the_opposite_hand_area(tmp_path):
    training = trained()
    assert [training.model.header.ch_names[i] for i in training.patterns[:, 0].argmin(axis=1)] == ["C4", "C3"]
    assert "Warning" not in training_report(training)
    save_training(training, "", training_destination(tmp_path / "me.npz"))
    assert (tmp_path / "me-report.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_model_keeps_its_cleaning():
    config = load_config("motor-imagery", {"clean.enabled": True, "decoding.rate_hz": 2})
    model, new = train([excerpt(sessions()[0], 0, 96)], config, SIDES).model, excerpt(sessions()[1], 0, 56)
    burst = np.outer((new.times > 50) & (new.times < 50.4), np.array(new.ch_names) == "C3") * np.random.default_rng(
        0
    ).standard_normal((len(new.times), 1))
    spoilt, live = (
        replace(new, samples=new.samples + 15 * new.samples.std() * burst),
        load_config("default", {"decoding.rate_hz": 2}),
    )
    without = replace(model, header=model.header.model_copy(update={"clean": False}))
    errors = [
        np.abs(decode(m, spoilt, live)[0].values - decode(m, new, live)[0].values).max() for m in (model, without)
    ]
    assert model.header.clean and errors[0] < errors[1] / 3


def test_a_second_copy_is_refused_however_it_was_cut_and_rounded():
    first, second = excerpt(sessions()[0], 0, 80), excerpt(sessions()[0], 80, 160)
    hum = 100 * np.sin(2 * np.pi * 50 * first.times)[:, None]
    as_recordings([replace(each, samples=each.samples + hum) for each in (first, second)])
    copy = excerpt(sessions()[0], 7, 90)
    with pytest.raises(RtbciError, match="given twice"):
        as_recordings([first, replace(copy, samples=np.round(1.1 * copy.samples))])


def test_three_recordings_are_split_by_run():
    runs = [excerpt(sessions()[0], start, start + 80) for start in (0, 80, 160)]
    header, _, trials, _ = prepare(runs, load_config("default", QUICK), SIDES)
    folds, _ = _folds(trials, header)
    assert [(set(trials.run_of[seen]), set(trials.run_of[unseen])) for seen, unseen in folds] == [
        ({1, 2}, {0}),
        ({0, 2}, {1}),
        ({0, 1}, {2}),
    ]


def test_no_fold_learns_from_samples_of_its_held_out_trials():
    crowded = replace(sessions()[1], markers=[(4.0 + i, SIDES[i % 2]) for i in range(60)])
    header, _, trials, _ = prepare([crowded], load_config("default", QUICK), SIDES)
    for seen, unseen in _folds(trials, header)[0]:
        assert np.abs(trials.cue_times[seen, None] - trials.cue_times[unseen]).min() >= 4


def test_spoilt_and_cut_off_trials_are_left_out_and_counted():
    recording = excerpt(sessions()[0], 0, 119)
    samples = recording.samples.copy()
    samples[22 * 256] = 5000
    _, _, trials, notes = prepare([replace(recording, samples=samples)], load_config("default", QUICK), SIDES)
    assert (len(trials.labels), trials.n_bad, trials.n_incomplete, len(notes)) == (13, 1, 1, 2)


@pytest.mark.parametrize(
    ("classes", "overrides", "message"),
    [
        ("left,rigth", {}, "Did you mean 'right'"),
        ("left=a,right=a", {}, "two or more classes"),
        ("left=,right=b", {}, "marker=class"),
        ("1=a,1.0=b", {}, "twice"),
        ("left,right", {}, "has 2 usable trials"),
        ("left,right", {"decoding.channels": ["Oz"]}, "'Oz', which is not there"),
        ("left,right", {"decoding.bands.gamma": [40, 70]}, "'gamma' reaches 70 Hz"),
    ],
)
def test_mistakes_are_named(classes, overrides, message):
    with pytest.raises(RtbciError, match=message):
        train([excerpt(sessions()[0], 0, 32)], load_config("motor-imagery", overrides), classes)


def test_a_flat_recording_is_refused_even_without_quality_checks():
    recording = excerpt(sessions()[0], 0, 96)
    with pytest.raises(RtbciError, match="are flat"):
        train(
            [replace(recording, samples=0 * recording.samples)],
            load_config("default", {"quality.enabled": False}),
            SIDES,
        )


@pytest.mark.slow
def test_scores_that_would_flatter_are_refused_or_marked():
    with pytest.raises(RtbciError, match="given twice"):
        train([sessions()[0]] * 2, "motor-imagery", SIDES)
    seen = excerpt(sessions()[0], 0, 96)
    model = train([seen], load_config("motor-imagery", FEW_CHANNELS), SIDES).model
    assert "flatters" in evaluate(model, [seen], load_config("default", {"decoding.rate_hz": 2})).notes[0]


def test_evaluate_takes_other_markers_or_none():
    recording = excerpt(sessions()[1], 0, 24)
    renamed = replace(recording, markers=[(time, text[:2]) for time, text in recording.markers])
    assert evaluate(trained().model, [renamed], classes="le=left,ri=right").scores.accuracy == 1
    assert "all counts as rest" in evaluation_report(evaluate(trained().model, [renamed]))
    with pytest.raises(RtbciError, match="no decision"):
        evaluate(trained().model, [excerpt(recording, 3, 5)])


def test_sensorimotor_channels_never_include_the_forehead():
    cap = ["Fp1", "F3", "Fz", "C3", "Cz", "C4", "T7", "Pz", "O1"]
    assert choose_channels("sensorimotor", cap, locate(cap).positions) == (["C3", "Cz", "C4", "T7", "Pz"], [])
    names, notes = choose_channels("sensorimotor", ["Ch1", "Ch2"], np.full((2, 3), np.nan))
    assert names == ["Ch1", "Ch2"]
    assert "may learn eye" in notes[0]


@pytest.mark.slow
def test_the_padding_at_the_end_of_a_file_is_no_fault_of_the_cap():
    def padded(whole):
        samples = np.vstack([whole.samples, np.zeros((2 * round(whole.sfreq), len(whole.ch_names)))])
        return Recording.regular(samples, whole.ch_names, whole.sfreq, whole.markers)

    first, second = sessions()
    assert prepare([padded(first)], load_config("motor-imagery", FEW_CHANNELS), SIDES)[3] == trained().notes
    assert evaluate(trained().model, [padded(second)]).notes == evaluate(trained().model, [second]).notes


@pytest.mark.slow
def test_the_commands_on_real_recordings(data, tmp_path):
    first, second, third = (str(data / "eegmmidb" / f"S007R{run:02}.edf") for run in (4, 8, 12))
    model = str(tmp_path / "me.npz")
    training = CliRunner().invoke(app, ["train", first, second, "--classes", "T1=[b]left,T2=right", "--out", model])
    evaluation = CliRunner().invoke(app, ["evaluate", model, third, "--set", "decoding.rate_hz=5"])
    for result in (training, evaluation):
        assert result.exit_code == 0
        assert all(text in result.stdout for text in ("is better than chance", "[b]left", "kappa", "over time"))


def test_train_never_overwrites_a_recording(tmp_path):
    (tmp_path / "run.edf").write_text("precious")
    result = CliRunner().invoke(app, ["train", "other.edf", "--classes", "a,b", "--out", str(tmp_path / "run.edf")])
    assert "is not replaced" in str(result.exception) and (tmp_path / "run.edf").read_text() == "precious"
