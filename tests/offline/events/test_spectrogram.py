from dataclasses import replace

import numpy as np
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.events.design import Design
from rtbci.offline.events.spectrogram import spectrogram
from rtbci.simulate.rhythms import rhythm

SFREQ = 160.0
TIMES = np.arange(240 * SFREQ) / SFREQ
CUES = [(float(time), "go") for time in range(4, 240, 8)]


def noise():
    return 8 * np.random.default_rng(2000).standard_normal((len(TIMES), 2))


def drawn(samples, channel="C3", event="go", span=(-2.0, 3.5), times=TIMES, **settings):
    recording = replace(Recording.regular(samples, ["C3", "C4"], SFREQ, CUES), times=times)
    config = rtbci.load_config("default", {f"tvar.{key}": value for key, value in settings.items()})
    return spectrogram(recording, Design({event: event} if event else {}, config, *span, [channel]))


@pytest.mark.parametrize("method", ["kalman", "rls", "lms", "lpm"])
@pytest.mark.slow
def test_a_planted_burst_shows_at_its_frequency_and_when_the_figure_says(method):
    samples, size = noise(), np.where(TIMES % 8 < 4, 5.0, 15.0)
    samples[:, 1] = rhythm(np.full(len(TIMES), 11.0), SFREQ, 1, np.random.default_rng(1), size, background_uv=5)[:, 0]
    result = drawn(samples, "c4", method=method)
    assert result.ch_names == ["C4"] and result.n_trials >= 28
    for power, half_s in (result.tracker[0], result.blur.half_s), (result.morlet[0], 0):
        assert result.freqs[power[:, result.times > 1].mean(axis=1).argmax()] == 11
        course = np.log(power[np.abs(result.freqs - 11) < 1.6].sum(axis=0))
        before, after = course[result.times < -1].mean(), course[(result.times > 2) & (result.times < 3)].mean()
        assert 5 < np.exp(after - before) < 10  # 8 was planted, and the slowest tracker does not get all the way
        assert result.times[np.argmax(course > (before + after) / 2)] == pytest.approx(half_s, abs=0.2)


def test_both_pictures_are_a_density_and_leave_artifacts_out():
    samples = noise()
    samples[(TIMES > 100) & (TIMES < 101.5)] *= 30
    result = drawn(samples, event=None)
    for power in result.tracker, result.morlet:
        assert np.nanmean(power[:, result.freqs < 25]) == pytest.approx(8**2 / 80, rel=0.1)
        assert np.isnan(power[..., np.abs(result.times - 101) < 0.4]).all()


def test_a_trial_counts_whole_or_not_at_all():
    samples = noise()
    samples[(TIMES > 101) & (TIMES < 101.2)] *= 30
    result = drawn(samples, times=TIMES + (TIMES > 21))
    assert result.n_trials == 28 and np.isfinite(result.tracker).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channel": "Oz"}, "Choose from: C3, C4"),
        ({"event": "og"}, "Choose from: go"),
        ({"span": (2.0, 1.0)}, "the later"),
        ({"span": (-300.0, 1.0)}, "within"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        drawn(noise(), **arguments)
