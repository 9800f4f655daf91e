import os

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtbci
from rtbci.simulate.network import simulate_network
from tests.helpers import NAMES, SMALL, assert_finite, eeg, pipeline


@pytest.fixture(scope="module")
def eventful():
    """Hum, a dead channel, a spike, a NaN and both kinds of gap, so that everything adaptive has to act."""
    samples, times = eeg(12, sfreq=500), np.arange(6000) / 500
    samples += 15 * np.sin(2 * np.pi * 50 * times)[:, None]
    samples[1000:2000, 1], samples[2500, 2], samples[2700] = 0, 5000, np.nan
    kept = np.delete(np.arange(6000), [*range(1500, 1512), *range(4000, 4400)])
    overrides = {"preprocess.reference": "average", "connectivity.nfft": 64, "connectivity.memory_s": 5}
    return samples[kept], times[kept], overrides, pipeline(overrides, sfreq=500).process(samples[kept], times[kept])


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 5588), max_size=40))
@pytest.mark.slow
def test_any_chunking_gives_the_same_output(eventful, cuts):
    samples, times, overrides, whole = eventful
    made, original = pipeline(overrides, sfreq=500), samples.copy()
    cuts = sorted([0, *cuts, *range(990, 1010)])
    parts = [made.process(*part) for part in zip(np.split(samples, cuts), np.split(times, cuts), strict=True)]
    for name, block in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name].times for part in parts]), block.times)
        np.testing.assert_allclose(np.concatenate([part[name].values for part in parts]), block.values, atol=1e-6)
    np.testing.assert_array_equal(samples, original)


def test_streams_have_their_labels_and_times():
    blocks = pipeline().process(eeg(3))
    assert set(blocks) == {"tvar", "pdc", "quality"}
    assert blocks["tvar"].labels[:8] == [*(f"Fp1:a{k}" for k in range(1, 7)), "Fp1:trace", "Fp2:a1"]
    assert blocks["pdc"].labels[:2] == ["delta:Fp1->Fp1", "delta:Fp2->Fp1"]
    assert blocks["quality"].labels == ["valid", *NAMES]
    assert len(blocks["tvar"].times) == 3 * 64
    np.testing.assert_allclose(blocks["pdc"].times, [1.996, 2.244, 2.496, 2.744, 2.996])


def test_an_empty_chunk_gives_every_stream_with_no_rows():
    for block in pipeline().process(np.empty((0, 8))).values():
        assert block.values.shape == (0, len(block.labels))


def test_reference_channels_need_not_be_outputs():
    samples = eeg(4)
    found = pipeline({**SMALL, "input.channels": ["C3", "C4"], "preprocess.reference": ["O1", "O2"]}).process(samples)
    by_hand = samples[:, [2, 4]] - samples[:, 6:].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(
        found["tvar"].values, pipeline(SMALL, ["C3", "C4"]).process(by_hand)["tvar"].values, atol=1e-8
    )


@pytest.mark.parametrize("preset", ["default", "high-density", "published"])
def test_presets_run(preset):
    assert_finite(pipeline(preset=preset).process(eeg(4)))


def test_analyze_takes_a_raw_and_equals_the_pipeline():
    samples = eeg(4)
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    found = rtbci.analyze(raw, rtbci.load_config("default", SMALL))
    np.testing.assert_allclose(found["pdc"].values, pipeline(SMALL).process(samples)["pdc"].values, atol=1e-5)


@pytest.mark.parametrize(
    ("overrides", "n_channels", "sfreq", "message"),
    [
        ({}, 2000, 250, "1 to 1024"),
        ({}, 600, 250, "components"),
        ({}, 8, 0, "input.sfreq_hz"),
        ({}, 8, 1e6, "50000"),
        ({"connectivity.components": 9}, 8, 250, "8 channels"),
        ({"connectivity.window_s": 0.1, "connectivity.order": 30}, 8, 250, "too few"),
        ({"connectivity.memory_s": 1800, "connectivity.resample_hz": 0}, 256, 1000, "GB"),
        ({"connectivity.window_s": 120, "connectivity.order": 64}, 256, 256, "GB"),
        ({"connectivity.bands": {"narrow": [10.05, 10.1]}}, 8, 250, "nfft"),
        ({"preprocess.highpass_hz": 200}, 8, 250, "Nyquist"),
        ({"preprocess.eog_channels": "auto"}, 8, 250, "No channel is labelled as EOG"),
        ({"preprocess.reference": "average"}, 1, 250, "itself"),
    ],
)
def test_what_cannot_work_is_refused_at_once(overrides, n_channels, sfreq, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        pipeline(overrides, [f"E{i}" for i in range(n_channels)], sfreq)


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(rtbci.RtbciError, match="one row per sample"):
        pipeline().process(eeg(1).T)
    with pytest.raises(rtbci.RtbciError, match="one per sample"):
        pipeline().process(eeg(1), [0.0])


@pytest.mark.slow
def test_real_eeg_is_mostly_valid(data):
    found = rtbci.analyze(data / "eegmmidb" / "S001R01.edf", rtbci.load_config("default", SMALL))
    assert_finite(found)
    assert found["quality"].values[:, 0].mean() > 0.7
    assert found["pdc"].labels[1] == "delta:FC3->FC5"


def test_feedback_leaves_before_the_trackers_unless_it_is_made_of_them():
    def order(value):
        made = pipeline({"feedback.value": value}, preset="alpha")
        names = [name for blocks in made.feed(eeg(0.2), None) for name in blocks]
        return [name for name in names if name in ("envelope", "tvar", "feedback")]

    assert order("envelope/alpha:O1") == ["envelope", "feedback", "tvar"]
    assert order("tvar_power/alpha:O1") == ["envelope", "tvar", "feedback"]


def test_a_second_core_changes_no_number(monkeypatch):
    def links(n_cores):
        monkeypatch.setattr(os, "cpu_count", lambda: n_cores)
        samples = simulate_network(32, 12).samples
        samples[1500:2000, 3] = 0
        made = pipeline(names=[f"Ch{k}" for k in range(32)], sfreq=256)
        return made.process(samples)["pdc"].values, made.unmixing

    for alone, shared in zip(links(1), links(2), strict=True):
        np.testing.assert_array_equal(alone, shared)
