"""What real amplifiers send, on plain arrays. The cases that need LSL are under service/."""

from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.io.description import described_channels
from rtbci.signal.channels.units import microvolts_per
from rtbci.signal.streams import ChannelState
from rtbci.simulate.network import link_auc, simulate_network
from tests.helpers import NAMES, SFREQ, SMALL, assert_finite, between, eeg, matrices, off_diagonal, pipeline
from tests.paradigms.cases import ENVELOPE

AVERAGE = {**SMALL, "preprocess.reference": "average"}


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([""] * 8, [f"Ch{i}" for i in range(1, 9)]),
        ([*NAMES[3:], "T7", "", ""], [*NAMES[3:], "T7", "Ch7", "Ch8"]),
        (["EEG"] * 8, [f"Ch{i}" for i in range(1, 9)]),
    ],
)
def test_missing_labels_become_positions(labels, names):
    made = pipeline(names=labels)
    assert made.ch_names == names
    assert sum("named by position" in problem for problem in made.problems) == 1
    with pytest.raises(rtbci.RtbciError, match=r"'C3'.*Ch7, Ch8"):
        pipeline({"input.channels": ["C3"]}, names=labels)


def test_labels_match_whatever_their_spelling():
    labels = ["Fc5.", "cz", "EEG C3-REF", "Fp1 ", "T5"]
    assert pipeline(names=labels).ch_names == ["FC5", "Cz", "C3", "Fp1", "P7"]
    assert pipeline({"input.channels": ["t5", "EEG FC5", "C3.."]}, names=labels).ch_names == ["P7", "FC5", "C3"]
    assert pipeline(names=["T3", "T7"]).ch_names == ["T3", "T7"]


def not_eeg(n_samples):
    k = np.arange(n_samples)
    return np.column_stack([1.7e9 + k / SFREQ, k % 128, 0 * k, 255.0 * (k % 500 > 490)])


def test_columns_that_are_no_eeg_are_left_out_by_name():
    samples, labels = eeg(5), [*NAMES, "Timestamp", "Counter", "AUX1", "Trigger"]
    made = pipeline(AVERAGE, labels)
    found = made.process(np.hstack([samples, not_eeg(len(samples))]))
    np.testing.assert_array_equal(found["pdc"].values, pipeline(AVERAGE).process(samples)["pdc"].values)
    assert any("Timestamp, Counter, AUX1, Trigger" in problem for problem in made.problems)
    assert pipeline({"input.channels": ["C3", "AUX1"]}, labels).ch_names == ["C3", "AUX1"]


def test_columns_that_are_no_eeg_are_found_by_their_values():
    samples = eeg(20)
    made = pipeline(
        {**AVERAGE, "connectivity.space": "sensors", "connectivity.delta": 50}, [f"E{i}" for i in range(12)]
    )
    found = made.process(np.hstack([samples, not_eeg(len(samples))]))
    expected = pipeline({**AVERAGE, "connectivity.space": "sensors", "connectivity.delta": 50}).process(samples)
    assert list(found["quality"].values[-1]) == [1, *[0] * 8, 5, 5, 1, 5]
    np.testing.assert_allclose(matrices(found["pdc"], 12)[-1, :, :8, :8], matrices(expected["pdc"], 8)[-1], atol=1e-3)
    assert not matrices(found["pdc"], 12)[-1, :, 8:].any()


@pytest.mark.parametrize("change", [lambda x: x * 1e-6, lambda x: x * 1e3, lambda x: x + 4200, lambda x: x - 180_000])
def test_scale_and_offset_change_no_feature(change):
    samples = eeg(6)
    expected, found = pipeline(SMALL).process(samples), pipeline(SMALL).process(change(samples))
    assert found["quality"].values[:, 0].all()
    for name in ("tvar", "pdc"):
        np.testing.assert_allclose(found[name].values, expected[name].values, atol=2e-3)


def test_volts_called_microvolts_draw_a_warning():
    for scale, warns in ((1e-6, True), (1.0, False)):
        made = pipeline(SMALL)
        made.process(eeg(3) * scale)
        assert any("volts" in problem for problem in made.problems) == warns


def test_bursts_give_the_features_of_even_delivery():
    samples, k = eeg(8), np.arange(2000)
    found = pipeline(SMALL).process(samples, k // 12 * 0.047 + k % 12 * 1e-4 - 3e-4 * (k % 17 == 0))
    for name, block in pipeline(SMALL).process(samples).items():
        np.testing.assert_array_equal(found[name].values, block.values)


def test_short_gaps_are_bridged_and_no_window_spans_a_long_one():
    samples, times = eeg(30), np.arange(7500) / SFREQ
    kept = ~((np.arange(7500) % 1250 >= 1238) | ((times >= 16) & (times < 18)))
    made = pipeline(SMALL)
    found = made.process(samples[kept], times[kept])
    timeline = made.timeline
    assert (timeline.gaps, timeline.lost_samples) == (6, 5 * 12 + 500)
    assert len(between(found["pdc"], 0, 16)) == 57
    assert len(between(found["pdc"], 16, 19.99)) == 0
    assert len(between(found["pdc"], 19.99, 20.3)) == 2
    assert found["quality"].values[:, 0].all()


def test_non_numbers_leave_the_output_usable():
    simulation = simulate_network(8, 25, seed=1)
    samples = simulation.samples.copy()
    samples[0, 0], samples[700, 1], samples[900, 2], samples[1100, 3] = np.nan, np.nan, np.inf, 1e300
    samples[np.arange(len(samples)) % 600 > 587] = np.nan
    found = pipeline({"connectivity.nfft": 64}, simulation.ch_names, 256).process(samples)
    assert_finite(found)
    assert found["quality"].values[:, 0].mean() > 0.8
    assert link_auc(matrices(found["pdc"], 8)[-8:, 5].mean(axis=0), simulation.links_before) > 0.95


def test_stamps_that_jump_back_start_a_segment():
    times = np.arange(2000) / SFREQ
    found = pipeline(SMALL).process(eeg(8), np.where(times < 4, 5000, 4000) + times)["pdc"]
    np.testing.assert_allclose(found.times[[8, 9]], [5003.996, 4005.996])


@pytest.mark.parametrize("quality", [True, False])
@pytest.mark.parametrize("fault", ["average reference", "bridge"])
@pytest.mark.slow
def test_lost_rank_is_reported_and_invents_no_link(fault, quality):

    samples = 20 * np.random.default_rng(0).standard_normal((6250, 8))
    if fault == "bridge":
        samples[:, 4] = samples[:, 2]
    else:
        samples = (samples - samples.mean(axis=1, keepdims=True)).astype(np.float32)
    made = pipeline(
        {"quality.enabled": quality, "connectivity.measures": ["pdc", "ddtf", "coh"], "connectivity.nfft": 64}
    )
    found = made.process(samples)
    assert_finite(found)
    assert made.stages["connectivity"].models.sources.rank == 7
    assert off_diagonal(matrices(found["pdc"], 8)[20:]).max() < 0.25
    assert np.abs(made.unmixing).max() < 1
    assert (found["quality"].values[-1, 5] == ChannelState.BRIDGED) == (quality and fault == "bridge")


@pytest.mark.parametrize(("level", "state"), [(0.0, ChannelState.FLAT), (187_500.0, ChannelState.RAILED)])
@pytest.mark.parametrize("channels", [[2], list(range(8))])
@pytest.mark.slow
def test_dead_channels_are_named_left_out_and_recovered(level, state, channels):
    samples = eeg(55)
    samples[1250:8750, channels] = level
    made = pipeline(AVERAGE)
    during, problems = made.process(samples[:8000]), made.problems
    after = made.process(samples[8000:])
    assert_finite(during)
    assert_finite(after)
    assert (between(during["quality"], 6, 32)[:, 1:][:, channels] == state).all()
    assert any("C3" in problem for problem in problems)
    assert (between(during["quality"], 9, 32)[:, 0] == (len(channels) == 1)).all()
    assert not matrices(during["pdc"], 8)[-1, :, 2].any()
    assert (between(after["quality"], 46, 55) == [1, *[0] * 8]).all()
    assert matrices(after["pdc"], 8)[-1, :, 2].all()
    assert off_diagonal(matrices(after["pdc"], 8)[-8:]).max() < 0.5


def test_a_bad_channel_does_not_reach_the_others_through_the_reference():
    samples, fixed = eeg(14), {**AVERAGE, "connectivity.space": "sensors", "connectivity.delta": 50}
    noisy = samples.copy()
    noisy[500:, 7] *= 30
    found = pipeline(fixed).process(noisy)
    expected = pipeline(fixed, NAMES[:7]).process(samples[:, :7])
    assert found["quality"].values[-1, 8] == ChannelState.NOISY
    np.testing.assert_allclose(matrices(found["pdc"], 8)[-1, :, :7, :7], matrices(expected["pdc"], 7)[-1], atol=1e-3)


def add_artifact(kind, samples, at, sfreq):
    if kind == "spike":
        samples[at, 3] += 5000
    elif kind == "blink":
        samples[at : at + 80, :2] += 15 * samples.std() * np.hanning(80)[:, None]
    else:
        muscle = signal.sosfilt(signal.butter(2, 30, "highpass", fs=sfreq, output="sos"), eeg(1, sfreq=sfreq), axis=0)
        samples[at : at + len(muscle)] += 10 * muscle


@pytest.mark.parametrize("kind", ["spike", "blink", "clench"])
@pytest.mark.slow
def test_artifacts_are_flagged_and_poison_nothing(kind):
    simulation = simulate_network(8, 26, seed=2)
    spoilt = simulation.samples.copy()
    add_artifact(kind, spoilt, 20 * 256, 256)
    clean_run, spoilt_run = (pipeline({"connectivity.nfft": 64}, simulation.ch_names, 256) for _ in range(2))
    expected, found = clean_run.process(simulation.samples), spoilt_run.process(spoilt)
    assert expected["quality"].values[:, 0].all()
    assert not between(found["quality"], 20.2, 20.5)[:, 0].any()
    assert len(found["pdc"].times) == len(expected["pdc"].times)
    back = 23.5 if kind == "clench" else 22.7
    assert between(found["quality"], back, 26)[:, 0].all()
    assert np.abs(between(found["pdc"], back, 26) - between(expected["pdc"], back, 26)).mean() < 0.02
    assert np.abs(between(found["tvar"], back, 26) - between(expected["tvar"], back, 26)).mean() < 0.03
    np.testing.assert_allclose(spoilt_run.unmixing, clean_run.unmixing, atol=0.08 * clean_run.unmixing.max())


def test_closing_the_eyes_is_no_artifact():
    samples = eeg(20) / 2
    samples[2500:, 6:] += 60 * np.sin(2 * np.pi * 10 * np.arange(2500) / SFREQ)[:, None]
    assert (pipeline(SMALL).process(samples)["quality"].values == [1, *[0] * 8]).all()


@pytest.mark.parametrize("quality", [True, False])
@pytest.mark.slow
def test_zeros_then_a_sine_then_eeg(quality):
    sine = 50 * np.sin(2 * np.pi * 10 * np.arange(2500) / SFREQ)[:, None] * np.ones(8)
    simulation = simulate_network(8, 45, seed=3, sfreq=SFREQ)
    made = pipeline({"quality.enabled": quality, "connectivity.nfft": 64, "connectivity.measures": ["pdc", "dtf"]})
    found = made.process(np.vstack([np.zeros((5000, 8)), sine, simulation.samples]))
    assert_finite(found)
    assert link_auc(matrices(found["pdc"], 8)[-8:, 5].mean(axis=0), simulation.links_before) > 0.95


def test_gaussian_sources_keep_their_names_and_signs():
    made, rng = pipeline(SMALL), np.random.default_rng(0)
    mixing = np.eye(8) + 0.2 * rng.random((8, 8))
    made.process(20 * rng.standard_normal((2500, 8)) @ mixing)
    first = made.unmixing
    for _ in range(40):
        made.process(20 * rng.standard_normal((250, 8)) @ mixing)
        assert made.stages["connectivity"].models.sources.unmixer.iterations <= 5
        assert made.nearest_electrodes == NAMES
        assert min(np.corrcoef(then, now)[0, 1] for then, now in zip(first, made.unmixing, strict=True)) > 0.85


@pytest.mark.parametrize(("n_channels", "sfreq"), [(1, 250), (4, 250), (8, 5000), (8, 100), (2, 50)])
def test_any_amplifier_runs_with_the_defaults(n_channels, sfreq):
    made = pipeline(names=NAMES[:n_channels], sfreq=sfreq)
    found = made.process(eeg(5, n_channels, sfreq))
    assert_finite(found)
    assert found["quality"].values[:, 0].all()
    assert any("'gamma'" in problem and "Nyquist" in problem for problem in made.problems) == (sfreq < 140)
    assert any(label.startswith("gamma") for label in found["pdc"].labels) == (sfreq > 60)


@pytest.mark.parametrize(("hum_hz", "found_hz"), [(50, 50), (60, 60), (45, 0)])
def test_mains_hum_is_found_and_removed(hum_hz, found_hz):
    samples = eeg(10) + 30 * np.sin(2 * np.pi * hum_hz * np.arange(2500) / SFREQ)[:, None]
    made = pipeline()
    clean = np.concatenate([chunk.samples for chunk in made.cleaned(samples, None)])
    assert made.stages["preprocess"].notch.mains_hz == found_hz
    power = signal.welch(clean[250:, 0], SFREQ, nperseg=250)[1]
    assert (power[hum_hz] < 2 * np.median(power)) == bool(found_hz)


def test_eog_regression_removes_planted_blinks():
    samples, blinks = eeg(30), 350 * np.tile(np.append(np.hanning(80), np.zeros(420)), 15)[:, None]
    spoilt = np.hstack([samples + blinks * np.linspace(0.6, 0, 8), blinks + eeg(30, 1, seed=1) / 10])

    def clean(overrides, calibration=None):
        made = pipeline({**overrides, "quality.enabled": False}, [*NAMES, "VEOG"])
        if calibration is not None:
            made.calibrate_eog(calibration, [*NAMES, "VEOG"], SFREQ)
        return np.concatenate([chunk.samples for chunk in made.cleaned(spoilt, None)])

    truth = np.concatenate([chunk.samples for chunk in pipeline().cleaned(samples, None)])
    assert (clean({}) - truth).std() > 20
    regression = {"preprocess.eog_channels": "auto", "preprocess.eog_calibration_s": 10}
    assert (clean(regression) - truth)[2600:].std() < 1.5
    assert (clean(regression, spoilt[5000:]) - truth)[:2000].std() < 1.5


def test_a_trained_electrode_that_clips_a_fifth_of_its_samples_earns_nothing():
    samples = eeg(24) + 187_000
    samples[2500:, 6] = np.minimum(samples[2500:, 6] + 480, 187_500)
    blocks = [{"kind": "baseline", "seconds": 8}, {"kind": "training", "seconds": 60}]
    made = pipeline(
        {"feedback.blocks": blocks, "feedback.direction": "down", "feedback.threshold": -50}, preset=ENVELOPE
    )
    feedback = made.process(samples)["feedback"]
    assert (samples[2500:, 6] == 187_500).mean() == pytest.approx(0.2, abs=0.03)
    assert between(feedback, 9, 10)[:, 2].all() and not between(feedback, 11, 24)[:, 2].any()
    assert made.status().sections["input"]["channel_states"]["O1"] == "railed"


def described(channels, more=""):
    listed = "".join(f"<channel><label>{name}</label>{channels}</channel>" for name in NAMES)
    head = "<info><name>amp</name><type>EEG</type><channel_count>8</channel_count>"
    return described_channels(fromstring(f"{head}<desc><channels>{listed}</channels>{more}</desc></info>"))


def test_counts_with_a_conversion_are_microvolts():
    assert microvolts_per(described("<unit>counts</unit><conversion>0.0244</conversion>")[0].unit) == 0.0244


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_declared_reference_of_zeros_is_no_fault(is_declared):
    made = pipeline(SMALL, described("", "<reference><label>Cz</label></reference>" * is_declared))
    made.process(eeg(4) * (np.array(NAMES) != "Cz"))
    assert any("Cz: flat" in problem for problem in made.problems) != is_declared
