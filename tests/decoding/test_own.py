"""A user's own classifier and features."""

from contextlib import closing

import numpy as np
import pytest

import rtbci
from rtbci.decoding.model import load_model
from rtbci.offline.evaluate import decode
from rtbci.offline.train import train
from rtbci.pipeline.config import validate
from rtbci.signal.stage import Host
from tests.decoding.cases import SIDES, accuracy, sessions
from tests.helpers import wait_for
from tools.decoding.recordings import excerpt

CODE = """
import numpy as np
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from rtbci.decoding.features import BandPower

def steps(samples, sfreq, power=2):
    return np.log(np.mean(np.abs(np.diff(samples, axis=0)) ** power, axis=0))

def components(sfreq):
    return make_pipeline(BandPower(sfreq), PCA(4))

def broken(samples, sfreq):
    return 1 / 0

def moody(samples, sfreq, mood):
    while np.abs(samples).max() > 1e4:
        1 / (mood == "stalls")
    return steps(samples, sfreq)
"""
TREE = '[decoding.own.classifier]\nuse = "sklearn.tree:DecisionTreeClassifier"\nmax_features = 2\n'
MACHINE = '[decoding.own.classifier]\nuse = "sklearn.linear_model:RidgeClassifier"\n'


def config_of(folder, features, more=""):
    (folder / "mine.py").write_text(CODE)
    head = '[decoding]\nfeatures = ["own"]\nrate_hz = 2\nchannels = ["C3", "C4"]\n'
    (folder / "mine.toml").write_text(f'{head}[decoding.own.features]\nuse = "mine.py:{features}"\n{more}')
    return rtbci.load_config(folder / "mine.toml")


@pytest.mark.parametrize(("features", "classifier"), [("steps", TREE), ("components", MACHINE)])
@pytest.mark.slow
def test_own_code_is_trained_saved_and_run_only_from_the_users_config(tmp_path, features, classifier):
    config, new = config_of(tmp_path, features, classifier), excerpt(sessions()[1], 0, 40)
    training = train([excerpt(sessions()[0], 0, 96)], config, SIDES)
    training.save(path := tmp_path / "m.npz")
    loaded = load_model(path)
    found = decode(loaded, new, config)[0]
    np.testing.assert_allclose(found.values, decode(training.model, new, config)[0].values)
    assert accuracy(found, new) == 1 and str(tmp_path) not in loaded.header.model_dump_json()
    with pytest.raises(rtbci.RtbciError, match="a model file runs no code"):
        decode(loaded, new, rtbci.load_config())
    with pytest.raises(rtbci.RtbciError, match="only from a config file that you name"):
        decode(loaded, new, validate(config.model_dump()))
    with pytest.raises(rtbci.RtbciError, match="otherwise than in training"):
        decode(loaded, new, config_of(tmp_path, "steps", f"power = 1\n{classifier}"))


@pytest.mark.parametrize(("mood", "words"), [("stalls", "has stalled"), ("raises", "ZeroDivisionError")])
@pytest.mark.slow
def test_live_code_that_fails_sets_the_decoder_aside_and_nothing_else(tmp_path, mood, words):
    config, new = config_of(tmp_path, "moody", f'mood = "{mood}"\n'), excerpt(sessions()[1], 0, 10)
    model, host = train([excerpt(sessions()[0], 0, 96)], config, SIDES).model, Host(age_s=lambda _: 0.0, patience_s=2)
    with closing(rtbci.Pipeline(config.only(), new.ch_names, 256, model, host=host)) as pipeline:
        wait_for(lambda: len(pipeline.process(new.samples[:1024])["probabilities"].times))
        spike = new.samples[:512] + 1e5 * (np.arange(512) == 9)[:, None]
        wait_for(lambda: len(pipeline.process(spike)["quality"].times) and words in " ".join(pipeline.problems))
        after = pipeline.process(new.samples)
        assert len(after["quality"].times) and not len(after["probabilities"].times)


def test_a_failure_names_the_users_line(tmp_path):
    with pytest.raises(rtbci.RtbciError, match=r"ZeroDivisionError.* line 15 of mine\.py"):
        train([excerpt(sessions()[0], 0, 96)], config_of(tmp_path, "broken"), SIDES)


@pytest.mark.parametrize("columns", ["0", ":1", "[0, 1, 1]"])
def test_a_classifier_that_returns_the_wrong_shape_is_named_in_training(tmp_path, columns):
    (tmp_path / "wrong.py").write_text(
        "from sklearn.naive_bayes import GaussianNB\n"
        f"class Mine(GaussianNB):\n    def predict_proba(self, x): return super().predict_proba(x)[:, {columns}]\n"
    )
    config = rtbci.load_config("default", {"decoding.own.classifier.use": f"{tmp_path / 'wrong.py'}:Mine"})
    with pytest.raises(rtbci.RtbciError, match=r"wrong\.py:Mine, returned the shape"):
        train([sessions()[0]], config, ",".join(SIDES))
