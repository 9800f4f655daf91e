"""A saved config gives the numbers that it gave. Version 0.1.0 made these files from simulated EEG; never redo them."""

import json
from pathlib import Path

import numpy as np
import pytest

import rtbci

FOLDER = Path(__file__).with_name("presets-0.1")
BLOCKS = [{"kind": "baseline", "seconds": 10}, {"kind": "training", "seconds": 20}]


def thinned(name, block):
    if block.values.dtype == object:
        return [f"{time:.3f} {text}" for time, (text,) in zip(block.times, block.values, strict=True)]
    rows = 1 + len(block.times) // (700 if name.startswith("feedback") else 120)
    return np.column_stack([block.times[::rows], block.values[::rows, :: 1 + len(block.labels) // 12]])


def assert_gives(blocks, outputs, case):
    """All that has been added since is the stream `scene`, and the event of a void trial."""
    names = {key.partition("/")[2] for key in outputs if key.startswith(f"{case}/")}
    assert set(blocks) - {"scene"} == names
    for name in names:
        found, expected = thinned(name, blocks[name]), outputs[f"{case}/{name}"]
        if name == "rhythms_fit":
            assert [json.loads(text.partition(" ")[2])["bands"] for text in found] == [
                json.loads(text.partition(" ")[2])["bands"] for text in expected
            ]
        elif isinstance(found, list):
            assert [text for text in found if " void:" not in text] == list(expected)
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("saved", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_released_preset_gives_the_released_output(saved):
    """The input has mains hum, a blink, a channel that goes flat, and lost samples."""
    given = np.load(FOLDER / "simulated.npz")
    model = saved.with_suffix(".npz") if saved.with_suffix(".npz").exists() else None
    pipeline = rtbci.Pipeline(rtbci.load_config(saved, {"feedback.blocks": BLOCKS}), given["names"], 256, model)
    blocks = pipeline.process(given["tenths_of_uv"] / 10, given["index"] / 256)
    assert_gives(blocks, np.load(FOLDER / "outputs.npz"), saved.stem)
