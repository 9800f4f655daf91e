from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.train import train
from rtbci.offline.training.trials import PreparedRun
from rtbci.signal.stage import Host
from tests.contract import check_contract
from tests.decoding.cases import EAGER, FEW_CHANNELS, SIDES, accuracy, decoder, run, sessions, trained, unaligned
from tools.decoding.recordings import excerpt


def without_cp1(recording):
    return replace(recording, samples=recording.samples * (np.array(recording.ch_names) != "CP1"))


@cache
def trained_without_cp1():
    return train([without_cp1(excerpt(sessions()[0], 0, 160))], rtbci.load_config("default", FEW_CHANNELS), SIDES)


@pytest.fixture
def model():
    return unaligned()


@pytest.fixture
def short():
    return excerpt(sessions()[1], 0, 24)


@pytest.mark.slow
def test_live_probabilities_equal_offline_ones_in_any_chunking(model):
    recording = excerpt(sessions()[1], 0, 4)
    offline = PreparedRun(recording, model.recipe, 20)
    rows = model.predictor.probabilities(model.predictor.describe(offline.windows(np.arange(len(offline.times)))))

    def make():
        stage = decoder(model, recording)
        rows_of = lambda block: np.column_stack([block.times, block.values])  # noqa: E731
        return lambda chunk: rows_of(stage.process(chunk)["probabilities"])

    check_contract(make, recording.samples, np.column_stack([offline.times, rows]))
    assert len(rows) >= 16


def test_an_aligned_model_gives_the_same_in_any_chunking():
    recording = excerpt(sessions()[1], 0, 20)
    whole, parted = (decoder(trained().model, recording, {"decoding.rate_hz": 4}) for _ in range(2))
    parts = np.split(recording.samples, np.sort(np.random.default_rng(0).integers(0, 20 * 256, 30)))
    found = np.vstack([parted.process(part)["probabilities"].values for part in parts])
    np.testing.assert_allclose(found, run(whole, recording)[0].values, atol=1e-9)


@pytest.mark.slow
def test_a_saved_model_gives_the_cued_commands_through_the_pipeline(tmp_path):
    trained("rest", *SIDES).save(tmp_path / "model")
    recording = sessions()[1]
    blocks = rtbci.analyze(recording, rtbci.load_config("motor-imagery", {"decoding.rate_hz": 10}), tmp_path / "model")
    assert blocks["probabilities"].labels == ["rest", *SIDES]
    np.testing.assert_allclose(blocks["probabilities"].values.sum(axis=1), 1)
    cues = [marker for marker in recording.markers if marker[1] in SIDES]
    latest = np.searchsorted([time for time, _ in cues], blocks["commands"].times) - 1
    assert len(set(latest)) >= 7
    assert [cues[i][1] for i in latest] == list(blocks["commands"].values[:, 0])


def test_channels_match_by_name_in_any_order_and_spelling(model, short):
    names = [f"EEG {name.upper()}." for name in short.ch_names[::-1]]
    other = replace(short, samples=short.samples[:, ::-1], ch_names=names)
    np.testing.assert_allclose(run(decoder(model, other), other)[0].values, run(decoder(model, short), short)[0].values)


@pytest.mark.parametrize("sfreq", [80, 500])
@pytest.mark.slow
def test_another_rate_is_resampled(model, short, sfreq):
    other = Recording.regular(signal.resample_poly(short.samples, sfreq, 256), short.ch_names, sfreq)
    expected, found = run(decoder(model, short), short)[0], run(decoder(model, other), other)[0]
    assert np.abs(np.interp(expected.times, found.times, found.values[:, 0]) - expected.values[:, 0]).mean() < 0.02


def test_refuses_what_it_cannot_decode(model, short):
    with pytest.raises(RtbciError, match="lacks: C3, C4"):
        decoder(model, replace(short, ch_names=["Cz", "a", "b", *short.ch_names[3:]]))
    with pytest.raises(RtbciError, match="up to 30 Hz"):
        decoder(model, replace(short, sfreq=50.0))
    with pytest.raises(RtbciError, match=r"commands\.threshold"):
        decoder(model, short, {"commands.threshold": 0.4})
    with pytest.raises(RtbciError, match="Choose from: left, right"):
        decoder(model, short, {"commands.rest_class": "idle"})


@pytest.mark.parametrize("fault", ["spike", "nan", "short gap", "long gap", "restart"])
@pytest.mark.slow
def test_no_command_comes_from_a_window_with_a_fault(model, short, fault):
    at, samples, times = 12 * 256, short.samples.copy(), short.times.copy()
    samples[at] += {"spike": 5000, "nan": np.nan}.get(fault, 0)
    times[at:] += {"short gap": 0.1, "long gap": 0.4}.get(fault, 0)
    stage = decoder(model, short, EAGER)
    before = stage.process(samples[:at], times[:at])
    if fault == "restart":
        stage.timeline.restart()
    after = stage.process(samples[at:], times[at:])
    assert before["commands"].times[-1] > 11.8
    assert 14.95 < after["commands"].times[0] < 16.5
    assert np.isfinite(after["probabilities"].values).all()


@pytest.mark.parametrize("level", [0.0, 187_500.0])
def test_dead_channels_stop_the_commands_until_they_recover(model, short, level):
    samples, stage = short.samples.copy(), decoder(model, short, EAGER)
    samples[5 * 256 : 10 * 256, 1:3] = level
    during = stage.process(samples[: 10 * 256], None)
    assert during["commands"].times[-1] < 5.3
    assert np.isfinite(during["probabilities"].values).all()
    assert any(problem.degrades and "C3, C4" in problem.text for problem in stage.status().warnings)
    assert len(stage.process(samples[10 * 256 :])["commands"].times)
    assert stage.problems == []


def test_one_dead_channel_is_stood_in_for(model):
    broken = without_cp1(sessions()[1])
    stage = decoder(model, broken, {"decoding.rate_hz": 4})
    assert accuracy(run(stage, broken)[0], broken) >= 0.9
    assert "stand-in for CP1" in stage.problems[-1]


def test_a_channel_that_comes_alive_starts_the_alignment_again():
    recording = sessions()[1]
    stage = decoder("generic", recording, {"decoding.rate_hz": 2})
    assert stage.process(without_cp1(recording).samples[: 24 * 256])["probabilities"].valid[-1]
    later = stage.process(recording.samples[24 * 256 :])["probabilities"]
    assert not later.valid[(later.times > 30) & (later.times < 36)].any() and later.valid[-1]
    assert accuracy(later, recording, from_s=44) == 1


@pytest.mark.parametrize("recenter_s", [0, 30])
@pytest.mark.parametrize("is_mended", [False, True])
@pytest.mark.slow
def test_a_channel_that_was_dead_in_training_does_no_harm(is_mended, recenter_s):
    training = trained_without_cp1()
    assert "interpolated: CP1" in training.notes[0]
    recording = sessions()[1] if is_mended else without_cp1(sessions()[1])
    stage = decoder(training.model, recording, {"decoding.recenter_s": recenter_s, "decoding.rate_hz": 2})
    assert accuracy(run(stage, recording)[0], recording) >= 0.9


def test_a_wrong_unit_gives_no_command(model, short):
    stage = decoder(model, short, EAGER)
    assert not len(stage.process(short.samples / 1000)["commands"].times)
    assert "size in training. Check the cap, and input.unit" in stage.problems[-1]


@pytest.mark.slow
def test_recentring_undoes_a_new_days_gain(model):
    recording = sessions()[1]
    next_day = replace(recording, samples=recording.samples * np.where(np.array(recording.ch_names) == "C3", 4, 1))
    plain, adapted = (
        run(decoder(model, next_day, {"decoding.recenter_s": s, "decoding.rate_hz": 4}), next_day)[0] for s in (0, 60)
    )
    assert accuracy(plain, next_day, from_s=16) <= 0.65
    assert accuracy(adapted, next_day, from_s=16) >= 0.85


@pytest.mark.slow
def test_cues_teach_what_the_model_never_saw():
    seen = sessions()[0]
    few = train([excerpt(seen, 0, 96)], rtbci.load_config("motor-imagery", FEW_CHANNELS), SIDES).model
    opposite = dict(zip(SIDES, SIDES[::-1], strict=True))
    swapped = replace(seen, markers=[(time, opposite.get(text, text)) for time, text in seen.markers])
    stage = decoder(few, swapped, {"decoding.learn_from_cues": True, "decoding.rate_hz": 4})
    for marker in swapped.markers:
        stage.mark(*marker)
    probabilities = run(stage, swapped)[0]
    assert accuracy(probabilities, excerpt(swapped, 0, 40)) <= 0.2
    assert accuracy(probabilities, swapped, from_s=160) >= 0.9


def test_late_markers_teach_the_same_as_early_ones(model, short):
    numbered = replace(model, header=model.header.model_copy(update={"markers": {"1": "left", "2": "right"}}))
    early, late = (decoder(numbered, short, {"decoding.learn_from_cues": True}) for _ in range(2))
    for time, text in [(4.0, "1"), (12.0, "right"), (13.0, ""), (14.0, "other")]:
        early.mark(time, text)
    found = [late.process(short.samples[:1100], None)]
    late.mark(4.0, 1.0)
    found.append(late.process(short.samples[1100:3150], None))
    late.mark(12.0, np.int32(2))
    found.append(late.process(short.samples[3150:], None))
    np.testing.assert_allclose(np.vstack([f["probabilities"].values for f in found]), run(early, short)[0].values)
    early, late = early.stages["decoding"], late.stages["decoding"]
    assert (early.learner.n_learnt, early.unknown_markers, late.unknown_markers) == (2, 2, 0)


@pytest.mark.slow
def test_connectivity_is_decided_in_the_hop_lane(short):
    config = rtbci.load_config("default", FEW_CHANNELS | {"decoding.features": ["connectivity", "bandpower"]})
    model = train([excerpt(sessions()[0], 0, 96)], config, SIDES).model
    every, live = run(decoder(model, short), short)[0], Host(age_s=lambda time: 0.0)
    hurried = rtbci.Pipeline(rtbci.load_config().only(), short.channels(), short.sfreq, model, host=live)
    assert accuracy(every, short) == 1
    assert list(hurried.feed(short.samples, None)) == []
    (decided,) = hurried.work("sample")
    np.testing.assert_allclose(decided["probabilities"].values, every.values[-1:])
    assert list(hurried.work("sample")) == []


@pytest.mark.slow
def test_the_model_keeps_its_eog_regression_and_reference(tmp_path):
    def with_eyes(recording):
        eyes = 100 * np.sin(2 * np.pi * np.outer(recording.times, [2.0, 11.0])).sum(axis=1, keepdims=True)
        leak = np.linspace(0, 1, len(recording.ch_names))
        return replace(recording, samples=recording.samples + eyes * leak, eog=eyes, eog_names=["VEOG"])

    overrides = FEW_CHANNELS | {"preprocess.eog_channels": "auto", "preprocess.reference": ["fc1"]}
    train([with_eyes(excerpt(sessions()[0], 0, 96))], rtbci.load_config("motor-imagery", overrides), SIDES).save(
        tmp_path / "m.npz"
    )
    clean = excerpt(sessions()[1], 0, 16)
    still = replace(clean, eog=np.zeros((len(clean.times), 1)), eog_names=["VEOG"])
    moving, resting = (run(decoder(tmp_path / "m.npz", each), each)[0] for each in (with_eyes(clean), still))
    assert np.abs(moving.values - resting.values).mean() < 0.03
    with pytest.raises(RtbciError, match="lacks: VEOG"):
        decoder(tmp_path / "m.npz", clean)
