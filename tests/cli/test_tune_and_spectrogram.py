import mne
import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import rtbci
from rtbci.cli import app
from rtbci.errors import RtbciError
from rtbci.simulate.rhythms import rhythm


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    samples = rhythm(np.full(60 * 128, 10.0), 128, 3, np.random.default_rng(2000))
    raw = mne.io.RawArray(1e-6 * samples.T, mne.create_info(["C3", "Cz", "C4"], 128, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(np.arange(5, 55, 10), 0, "cue"))
    path = tmp_path_factory.mktemp("recordings") / "rest_raw.fif"
    raw.save(path, verbose=False)
    return path


def rtbci_says(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("options", [["--events", "cue"], ["--per-channel"], ["--set", "tvar.method=rls"]])
@pytest.mark.slow
def test_tune_writes_a_config_that_runs_and_keeps_the_other_settings(recording, tmp_path, options):
    out = tmp_path / "tuned.toml"
    others = [
        "--set",
        "preprocess.highpass_hz=2",
        "--set",
        'tvar.derived=["peak"]',
        "--set",
        "connectivity.enabled=false",
    ]
    output = rtbci_says("tune", recording, "--orders", "1,4", "--generations", 5, "--out", out, *others, *options)
    config = rtbci.load_config(out)
    assert "Chose order 4" in output
    assert (config.tvar.order, config.preprocess.highpass_hz) == (4, 2)
    assert config.tvar.a0
    assert np.median(rtbci.analyze(recording, config)["tvar_peak"].values[:, ::2]) == pytest.approx(10, abs=0.3)
    assert imread(out.with_suffix(".png")).std() > 0


@pytest.mark.parametrize(("options", "said"), [([], "mean of 5 × 'cue'"), (["--event", ""], "all of it")])
@pytest.mark.slow
def test_spectrogram_draws_a_picture(recording, tmp_path, options, said):
    assert said in rtbci_says("spectrogram", recording, "--out", tmp_path / "picture.png", *options)
    assert imread(tmp_path / "picture.png").std() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tune", "--orders", "12-1"], "from 1 to 64"),
        (["tune", "--out", "rest_raw.fif"], "ends in .toml"),
        (["spectrogram", "--out", "no/such/folder.png"], "no folder"),
        (["spectrogram", "--event", "que"], "Did you mean 'cue'"),
    ],
)
def test_mistakes_are_explained(recording, arguments, message):
    with pytest.raises(RtbciError, match=message):
        rtbci_says(*arguments, recording)
