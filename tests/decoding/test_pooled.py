"""The generic model, alignment, priors, and pooling."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from typer.testing import CliRunner

import rtbci
from rtbci.cli import app
from rtbci.decoding.alignment import Alignment, average_reference
from rtbci.decoding.classifiers import Ridge
from rtbci.decoding.features.tangent import flattened_covariances
from rtbci.decoding.model import load_model
from rtbci.io.files import Recording
from rtbci.offline.evaluate import evaluate
from rtbci.offline.train import train
from rtbci.offline.training.pool import pool
from rtbci.signal.channels.positions import locate
from rtbci.simulate.person import CAP, simulate_person
from tests.decoding.cases import EAGER, SIDES, accuracy, decoder, run, sessions, trained
from tools.decoding.recordings import excerpt, simulated

SLOWLY = {"decoding.rate_hz": 2}
FEET = ["feet", "right"]


def test_the_generic_model_needs_no_label_and_says_when_it_is_ready():
    recording = sessions()[1]
    gains = 2 ** np.random.default_rng(0).uniform(-1, 1, len(recording.ch_names))
    pipeline = decoder("generic", recording, SLOWLY | EAGER)
    early = pipeline.process(gains * recording.samples[: 14 * 256])
    assert not early["probabilities"].valid.any() and not len(early["commands"].times)
    assert (
        "not ready" in pipeline.problems[0]
        and "aligning" in pipeline.status("decoding").sections["decoder"]["withheld"]
    )
    later = pipeline.process(gains * recording.samples[14 * 256 :])["probabilities"]
    assert later.valid[later.times > 16].all() and later.labels == SIDES
    assert pipeline.status("decoding").sections["decoder"]["ready"] and pipeline.problems == []
    assert accuracy(later, recording, from_s=16) == 1


def test_the_generic_model_refuses_a_cap_without_the_motor_strip():
    for names in (["TP9", "AF7", "AF8", "TP10"], [f"Ch{i}" for i in range(8)]):
        with pytest.raises(rtbci.RtbciError, match="near C3 or C4"):
            rtbci.Pipeline(rtbci.load_config(), names, 250, "generic")


def test_the_generic_model_keeps_to_the_channels_in_use_and_off_the_forehead():
    names = ["Fp1", "F3", "F4", "T7", "C3", "Cz", "C4", "T8", "P3", "P4", "O1"]
    config = rtbci.load_config("motor-imagery", {"input.channels": [name for name in names if name != "T7"]})
    assert rtbci.Pipeline(config, names, 250, "generic").stages["decoding"].header.ch_names == names[4:-1]


def test_a_prior_on_its_own_channels_in_another_order_is_itself():
    model = load_model("generic")
    names = model.header.ch_names[::-1]
    carried = model.prior.on_cap(names, locate(names).positions).weights
    np.testing.assert_allclose(carried[..., ::-1, ::-1], model.prior.weights, atol=1e-6)
    assert "Schalk" in model.header.credit


def test_the_running_mean_is_the_riemannian_mean():
    samples = sessions()[1].samples[: 60 * 256]
    windows, alignment = samples.reshape(20, 768, -1), Alignment(samples.shape[1], [(8, 30)], 256, 120)
    for window in windows:
        alignment.learn(window, alignment.logarithms(window[None], alignment.whiteners)[0], 3)
    covariances = flattened_covariances(windows @ average_reference(11).T, [(8, 30)], 256)[:, 0]
    found, expected = np.linalg.matrix_power(alignment.whiteners[0], -2), mean_riemann(covariances)
    assert distance_riemann(found, expected) < 0.1 * np.median(distance_riemann(covariances, expected))


def test_a_held_class_does_not_fade():
    """40 s of mixed trials, then a minute of one class, cut from the middles of its trials."""
    seen, new = sessions()
    middles = [seen.samples[round((at + 0.5) * 256) :][: 7 * 128] for at, text in seen.markers if text == "left"]
    held = Recording.regular(np.vstack([new.samples[: 40 * 256], *middles]), new.ch_names, 256)
    block = run(decoder(trained().model, held, SLOWLY), held)[0]
    first, last = (block.values[(start < block.times) & (block.times < start + 8), 0].mean() for start in (43, 84))
    assert last > 0.8 and last > first - 0.1


@pytest.mark.slow
def test_a_long_lead_is_told_of():
    recording = excerpt(sessions()[0], 0, 160)
    has_moved = (recording.times[:, None] > 110) & (np.array(recording.ch_names) == "C4")
    pipeline = decoder("generic", recording, SLOWLY)
    pipeline.process(recording.samples * np.where(has_moved, 0.2, 1))
    assert "rtbci:realign" in pipeline.problems[0]


@pytest.mark.parametrize("how", ["marker", "long gap"])
@pytest.mark.slow
def test_a_cap_that_has_moved_is_aligned_afresh(how):
    recording = excerpt(sessions()[0], 0, 104)
    moved = recording.samples * np.where(
        (recording.times[:, None] > 24) & (np.array(recording.ch_names) == "C4"), 0.3, 1
    )
    pipeline = decoder("generic", recording, SLOWLY)
    pipeline.process(moved[: 56 * 256], recording.times[: 56 * 256])
    gap_s = 600 * (how == "long gap")
    if how == "marker":
        pipeline.mark(56, "rtbci:realign")
    later = pipeline.process(moved[56 * 256 :], recording.times[56 * 256 :] + gap_s)["probabilities"]
    assert not later.valid[:20].any() and pipeline.problems == []
    assert accuracy(replace(later, times=later.times - gap_s), recording, from_s=72) == 1


def test_a_blink_withholds_no_command_and_a_movement_does():
    samples, _ = simulate_person(60)
    samples[50 * 256 : 51 * 256] += 600 * np.hanning(256)[:, None] * np.linspace(0, 1, len(CAP))
    block = rtbci.Pipeline(rtbci.load_config("motor-imagery", SLOWLY), CAP, 256, "generic").process(samples)[
        "probabilities"
    ]
    assert block.valid[(block.times > 16) & (block.times < 50)].all()
    assert not block.valid[(block.times > 50.6) & (block.times < 53)].any()


@pytest.mark.parametrize("fault", ["repeats", "noise", "square"])
@pytest.mark.slow
def test_what_is_no_eeg_gives_no_command_and_is_not_learnt(fault):
    recording, rng = excerpt(sessions()[1], 0, 56), np.random.default_rng(0)
    samples, during = recording.samples.copy(), slice(20 * 256, 36 * 256)
    size = samples.std()
    samples[during] = {
        "repeats": np.tile(samples[20 * 256 - 64 : 20 * 256], (64, 1)),
        "noise": size * rng.standard_normal(samples[during].shape),
        "square": size * np.sign(np.sin(9 * recording.times[during, None])) * rng.uniform(1, 2, samples.shape[1]),
    }[fault]
    pipeline = decoder("generic", recording, SLOWLY | EAGER)
    pipeline.process(samples[: 24 * 256])
    alignment = pipeline.stages["decoding"]._alignment
    before = alignment.whiteners
    assert not len(pipeline.process(samples[24 * 256 : 36 * 256])["commands"].times)
    assert pipeline.stages["decoding"].withheld == "the signal is no EEG" and alignment.whiteners is before
    after = pipeline.process(samples[36 * 256 :])
    assert len(after["commands"].times) and accuracy(after["probabilities"], recording, from_s=40) == 1


@pytest.mark.parametrize("shape", [(12, 30), (40, 5)])
def test_ridge_is_the_mean_of_its_gaussian_process(shape):
    rng = np.random.default_rng(0)
    rows, new, weights = rng.standard_normal(shape), rng.standard_normal((4, shape[1])), rng.normal(0, 0.1, shape[1])
    labels = np.arange(shape[0]) % 2

    def kernel(some):
        return some @ rows.T / (rows**2).sum(axis=1).mean() + np.outer(some @ weights, rows @ weights) / 2

    expected = new @ weights + kernel(new) @ np.linalg.solve(
        kernel(rows) + np.eye(len(rows)), 2 * labels - 1 - rows @ weights
    )
    fitted = Ridge(np.array([-weights, weights]) / 2).learn(rows, labels)
    np.testing.assert_allclose(np.diff(fitted.scores(new))[:, 0], expected)


def test_a_persons_trials_overrule_a_prior_that_is_wrong_for_them():
    config = rtbci.load_config("motor-imagery", SLOWLY)
    swapped = train([excerpt(sessions()[0], 0, 160)], config, "left=right hand,right=left hand")
    assert swapped.model.predictor.classifier.gain_ < trained().model.predictor.classifier.gain_ - 0.5
    assert swapped.scores.accuracy >= 0.9


@cache
def people():
    return [simulated(96, FEET, seed) for seed in range(4)]


@pytest.mark.slow
def test_a_lab_pools_its_own_classes(tmp_path):
    *earlier, new = people()
    config = rtbci.load_config("motor-imagery", SLOWLY)
    model, accuracies = pool([[each] for each in earlier], config, FEET)
    assert min(accuracies) > 0.8 and model.header.beats_chance
    model.save(path := tmp_path / "lab.npz")
    assert evaluate(path, [new], config).scores.accuracy > 0.8
    with_prior = rtbci.load_config("motor-imagery", SLOWLY | {"decoding.prior": str(path)})
    assert train([new], with_prior, FEET[::-1]).model.predictor.classifier.gain_ > 1
    with pytest.raises(rtbci.RtbciError, match="knows the classes feet, right"):
        train([replace(new, markers=[(at, text[0]) for at, text in new.markers])], with_prior, "f,r")


def test_pooling_names_its_mistakes(tmp_path):
    with pytest.raises(rtbci.RtbciError, match="3 or more people"):
        pool([[people()[0]]] * 2, "motor-imagery", FEET)
    with pytest.raises(rtbci.RtbciError, match="Person 1: No recording has the marker 'left'"):
        pool([[people()[0]]] * 3, "motor-imagery", SIDES)
    result = CliRunner().invoke(app, ["pool", str(tmp_path), "--classes", "a,b", "--out", str(tmp_path / "m.npz")])
    assert "holds no recording" in str(result.exception)
