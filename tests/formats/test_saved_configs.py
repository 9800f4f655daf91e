"""Configs and models that earlier releases saved must open and run. Never regenerate these files."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import rtbci

FOLDER = Path(__file__).parent
CONFIGS = sorted(FOLDER.glob("presets-*/*.toml"))
COURSE = {"feedback.blocks": [{"kind": "baseline", "seconds": 25}, {"kind": "training", "seconds": 6}]}


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def kept_in(saved, loaded):
    """Whether every value of the saved table is in the loaded one."""
    if isinstance(saved, dict):
        return all(key in loaded and kept_in(value, loaded[key]) for key, value in saved.items())
    if isinstance(saved, list):
        return len(saved) == len(loaded) and all(map(kept_in, saved, loaded))
    return loaded in (saved, [saved])


@pytest.mark.parametrize("saved", CONFIGS, ids=name_of)
def test_a_saved_config_keeps_every_value(saved):
    assert kept_in(tomllib.loads(saved.read_text("utf-8")), rtbci.load_config(saved).model_dump(mode="json"))


@pytest.mark.parametrize("saved", CONFIGS, ids=name_of)
@pytest.mark.slow
def test_a_saved_config_runs_with_its_saved_model(saved):
    """The input is simulated, with mains hum, blinks, a channel that goes flat, and lost samples."""
    given = np.load(FOLDER / "presets-0.2" / "simulated.npz")
    model = next(FOLDER.glob(f"presets-0.1/{saved.stem}.npz"), None)
    config = rtbci.load_config(saved, COURSE)
    blocks = rtbci.Pipeline(config, given["names"], 128, model).process(
        given["tenths_of_uv"] / 10, given["index"] / 128
    )
    wanted = {
        "probabilities": model,
        "feedback": config.feedback.value,
        "tvar": config.tvar.enabled,
        **dict.fromkeys(config.connectivity.measures, config.connectivity.enabled),
    }
    names = [name for name, is_wanted in wanted.items() if is_wanted]
    assert names
    for name in names:
        values = blocks[name].values
        assert np.isfinite(values).all() and np.ptp(values, axis=0).max() > 0, name
