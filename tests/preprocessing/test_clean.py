import numpy as np
import pytest
from scipy.signal import welch

import rtbci
from rtbci.simulate import artifacts
from tests.contract import check_contract
from tests.helpers import between
from tests.preprocessing.cases import CAP, POSITIONS, SFREQ, brain, cleaner, filtered
from tools.cleaning import blinks

LEARNT = slice(42 * SFREQ, None)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def bursts(n_samples, starts_s, size_uv=60):
    rng, added = np.random.default_rng(1), np.zeros((n_samples, len(CAP)))
    for start in starts_s:
        course = artifacts.coloured(SFREQ, 2, SFREQ, [1, 80], [1, 1], rng) * np.hanning(SFREQ)[:, None]
        added[start * SFREQ : (start + 1) * SFREQ] = size_uv * artifacts.spread(course, POSITIONS, rng, width=0.4)
    return added


@pytest.mark.slow
def test_planted_blinks_go_and_the_brain_stays():
    plain = brain(70)
    added, peaks = artifacts.blinks(len(plain), SFREQ, POSITIONS, np.random.default_rng(0))
    found, true, spoilt = cleaner().process(plain + added), filtered(plain)[LEARNT], filtered(plain + added)[LEARNT]
    left, around = found["eeg"].values[LEARNT] - true, ((peaks[peaks > 43] - 42) * SFREQ).astype(int)[:, None]
    around = around + np.arange(-40, 60)
    assert np.ptp(left[around, 0].mean(axis=0)) < 0.15 * np.ptp((spoilt - true)[around, 0].mean(axis=0))
    assert rms(left[:, :2]) < 0.5 * rms(true[:, :2])  # the forehead's own EEG goes with a blink, and only then
    assert rms(left[:, -2:]) < 0.15 * rms(true[:, -2:])
    assert between(found["quality"], 42, 70)[:, 0].mean() > 0.96
    assert between(cleaner(enabled=False).process(plain + added)["quality"], 42, 70)[:, 0].mean() < 0.9
    repair = dict(zip(found["repair"].labels, between(found["repair"], 42, 70).T, strict=True))
    assert 0.05 < repair["eyes"].mean() < 0.5 and rms(repair["Fp1"]) == pytest.approx(
        rms((spoilt - true)[:, 0]), rel=0.1
    )


def test_a_clean_signal_passes_untouched_even_when_its_alpha_grows():
    samples = brain(60)
    samples[50 * SFREQ :, -2:] += (
        60
        * np.sin(2 * np.pi * 10 * np.arange(10 * SFREQ) / SFREQ)[:, None]
        * np.minimum(np.arange(10 * SFREQ) / SFREQ, 1)[:, None]
    )
    np.testing.assert_allclose(cleaner().process(samples)["eeg"].values, filtered(samples), atol=1e-6)


@pytest.mark.slow
def test_bursts_are_repaired_at_least_as_well_as_by_meegkit():
    from meegkit.asr import ASR

    plain = brain(70)
    spoilt = plain + bursts(len(plain), range(45, 68, 4))
    true, seen, ours = filtered(plain), filtered(spoilt), cleaner().process(spoilt)["eeg"].values
    peer = ASR(sfreq=SFREQ, cutoff=20)
    peer.fit(seen[: 40 * SFREQ].T.astype(float))
    theirs = np.hstack([peer.transform(part.T.astype(float)) for part in np.split(seen[LEARNT], 56)]).T
    before, left, peers_left = (rms(each - true[LEARNT]) for each in (seen[LEARNT], ours[LEARNT], theirs))
    assert peers_left < 0.8 * before and left < min(0.25 * before, peers_left)


def test_what_is_beyond_repair_is_invalid():
    samples = brain(56)
    samples[50 * SFREQ : 51 * SFREQ] += 300 * np.random.default_rng(0).standard_normal((SFREQ, len(CAP)))
    found = cleaner().process(samples)
    assert not found["eeg"].valid[50 * SFREQ + 2 : 51 * SFREQ].any() and found["eeg"].valid[54 * SFREQ :].all()
    assert not between(found["quality"], 50.1, 51.2)[:, 0].any()


@pytest.mark.slow
def test_any_chunking_gives_the_same_signal():
    samples = brain(16) + bursts(16 * SFREQ, [13])
    samples += artifacts.blinks(len(samples), SFREQ, POSITIONS, np.random.default_rng(0))[0]

    def make():
        pipeline = cleaner()
        return lambda chunk: pipeline.process(chunk)["eeg"].values

    whole = make()(samples)
    assert rms((whole - filtered(samples))[11 * SFREQ :]) > 5
    check_contract(make, samples, whole, atol=1e-3)


def test_with_too_few_channels_it_says_so_and_only_flags():
    samples = brain(50)[:, :4]
    samples[45 * SFREQ : 45 * SFREQ + 40] += 200 * np.hanning(40)[:, None]
    pipeline = cleaner(CAP[:4])
    found, plain = pipeline.process(samples), cleaner(CAP[:4], enabled=False).process(samples)
    np.testing.assert_array_equal(found["eeg"].values, plain["eeg"].values)
    assert not found["eeg"].valid[45 * SFREQ + 30] and "needs 8 channels" in pipeline.problems[0]


@pytest.mark.slow
def test_real_blinks_go_and_real_closed_eyes_are_no_artifact(data):
    _, valid, blink_left, alpha_kept = blinks.scores(rtbci.read(data / "eegmmidb" / "S004R04.edf"), CAP)
    assert valid > 96 and blink_left < 20 and 95 < alpha_kept < 105
    opened, closed = (rtbci.read(data / "eegmmidb" / f"S003R0{run}.edf") for run in (1, 2))
    both = np.vstack([opened.samples[:9600], closed.samples[:9600]])[:, [opened.ch_names.index(name) for name in CAP]]
    before, after = (
        welch(each[-50 * SFREQ :, -2:].T, SFREQ, nperseg=SFREQ)[1][:, 8:13].sum()
        for each in (filtered(both), cleaner().process(both)["eeg"].values)
    )
    assert after == pytest.approx(before, rel=0.05)
