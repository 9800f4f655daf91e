import json
from pathlib import Path

import numpy as np
import pytest

from rtbci.decoding.model import load_model
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from tests.decoding.cases import decoder, run, sessions, trained
from tests.helpers import contents_of
from tools.decoding.recordings import excerpt

# Trained on simulated imagery, each with all six feature sets. Never make them again: users have such files.
VERSION_1 = Path(__file__).with_name("version-1")
VERSION_2 = Path(__file__).with_name("version-2")  # one person's, with rest and cleaning; and a pooled one


def rewritten(path, header=None, **arrays):
    trained().save(path)
    contents = dict(np.load(path))
    text = json.dumps(json.loads(contents["header"].tobytes()) | (header or {}))
    contents |= {"header": np.frombuffer(text.encode(), np.uint8)} | arrays
    np.savez(path, **{name: array for name, array in contents.items() if array is not None})
    return path


def fixed_input(seconds=3.125):
    samples = 20 * np.random.RandomState(0).standard_normal((round(128 * seconds), 3))
    return Recording.regular(samples, ["C4", "Cz", "C3"], 128.0)


@pytest.mark.parametrize("classifier", ["logistic", "lda", "parzen"])
def test_a_version_1_file_still_gives_the_same_probabilities(classifier):
    probabilities = run(decoder(VERSION_1 / f"{classifier}.npz", fixed_input()), fixed_input())[0]
    expected = json.loads((VERSION_1 / "expected.json").read_text())[classifier]
    np.testing.assert_allclose(probabilities.values[::4, 0], expected, atol=2e-3)


@pytest.mark.parametrize("kind", ["own", "pooled"])
def test_a_version_2_file_still_gives_the_same_probabilities_and_threshold(kind):
    live = {"commands.false_per_minute": 2, "quality.enabled": False}
    pipeline = decoder(VERSION_2 / f"{kind}.npz", fixed_input(20), live)
    probabilities, threshold = (
        run(pipeline, fixed_input(20))[0],
        pipeline.status("decoding").sections["decoder"]["threshold"],
    )
    expected = json.loads((VERSION_2 / "expected.json").read_text())[kind]
    np.testing.assert_allclose([threshold, *probabilities.values[::40, 0]], expected, atol=2e-3)


def test_saving_loses_nothing(tmp_path):
    model, recording = trained().model, excerpt(sessions()[1], 0, 24)
    model.save(tmp_path / "mödel")
    loaded, live = load_model(tmp_path / "mödel"), {"commands.false_per_minute": 4, "decoding.rate_hz": 4}
    assert loaded.header == model.header
    for found, expected in zip(*(run(decoder(m, recording, live), recording) for m in (loaded, model)), strict=True):
        assert len(found.times) and found.values.tolist() == expected.values.tolist()


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    trained().save(tmp_path / "m.npz")
    before = contents_of(tmp_path)
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(RtbciError, match="No space left"):
        trained().save(tmp_path / "m.npz")
    assert contents_of(tmp_path) == before


def test_a_newer_or_missing_file_is_named_as_such(tmp_path):
    with pytest.raises(RtbciError, match="format 5, from a newer rtbci"):
        load_model(rewritten(tmp_path / "m.npz", {"version": 5, "unheard_of": 1}))
    with pytest.raises(RtbciError, match="no model file"):
        load_model(tmp_path / "absent.npz")


@pytest.mark.parametrize(
    "change",
    [
        {"scale": None},
        {"rehearsal.cue_labels": np.array([7])},
        {"scale": np.ones(3)},
        {"centre.features": np.full(45, np.nan)},
        {"kept": np.array([{}], object)},
        {"header": {"class_names": ["a", "b", "c"]}},
        {"header": {"sfreq": "fast"}},
    ],
)
def test_parts_that_do_not_fit_are_damage(tmp_path, change):
    with pytest.raises(RtbciError, match="damaged"):
        load_model(rewritten(tmp_path / "m.npz", **change))


@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-500], lambda b: b[:9000] + b"xx" + b[9002:]])
def test_spoilt_bytes_are_damage(tmp_path, spoil):
    trained().save(path := tmp_path / "m.npz")
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(RtbciError, match="damaged"):
        load_model(path)
