import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.offline.tuning.spectrogram import spectrogram
from rtbci.offline.tuning.tune_signal import TrackedSignal
from rtbci.simulate.rhythms import rhythm
from rtbci.tvar.settings import TvarSettings

TIMES = np.arange(240 * 64) / 64
CUES = [(float(time), "go") for time in range(4, 240, 8)]


def signal_of(samples, learns=True, times=TIMES):
    return TrackedSignal(samples, np.full(len(times), learns), times, ["C3", "C4"], 64.0, CUES)


def noise():
    return 8 * np.random.default_rng(2000).standard_normal((len(TIMES), 2))


@pytest.mark.parametrize("method", ["kalman", "rls", "lms", "lpm"])
@pytest.mark.slow
def test_a_planted_erd_shows_at_its_time_and_frequency(method):
    samples = noise()
    amplitude = np.where(TIMES % 8 < 4, 10.0, 4.0)
    samples[:, 1] = rhythm(np.full(len(TIMES), 11.0), 64, 1, np.random.default_rng(1), amplitude, background_uv=2)[:, 0]
    result = spectrogram(signal_of(samples), TvarSettings(method=method), ["c4"], "go")
    assert (result.ch_names, result.n_trials) == (["C4"], 30)
    for power in result.tracker[0], result.morlet[0]:
        assert result.freqs[power[:, result.times < 0].mean(axis=1).argmax()] == 11
        course = power[np.abs(result.freqs - 11) < 3].sum(axis=0)
        course /= course[result.times < -0.5].mean()
        assert course[(result.times > 1.5) & (result.times < 3.5)].mean() == pytest.approx(0.18, abs=0.07)
        assert result.times[np.argmax(course < 0.55)] == pytest.approx(0, abs=0.4)


def test_both_pictures_are_a_density_and_leave_artifacts_out():
    samples, learns = noise(), TIMES // 2 != 50
    samples[(TIMES > 100) & (TIMES < 101.5)] *= 1000
    result = spectrogram(signal_of(samples, learns), TvarSettings(), ["C3"], None)
    for power in result.tracker, result.morlet:
        assert np.nanmean(power) == pytest.approx(8**2 / 32, rel=0.1)
        assert np.isnan(power[..., np.abs(result.times - 101) < 0.5]).all()


def test_a_trial_across_a_pause_is_left_out():
    paused = signal_of(noise(), times=TIMES + (TIMES > 21))
    assert spectrogram(paused, TvarSettings(), ["C3"], "go").n_trials == 29


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["Oz"], "go"), "Choose from: C3, C4"),
        ((["C3"], "og"), "Choose from: go"),
        ((["C3"], "go", 2.0, 1.0), "the later"),
        ((["C3"], "go", -300.0, 1.0), "Narrow"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(RtbciError, match=message):
        spectrogram(signal_of(noise()), TvarSettings(), *arguments)
