"""Agreement with SCoT."""

import numpy as np

import rtbci
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.simulate.network import drive, simulate_network
from tools.common import print_table
from tools.references import SCOT_NAMES, scot_bands, scot_fit

UNTOUCHED = {"preprocess.highpass_hz": 0, "preprocess.notch_hz": 0, "quality.enabled": False, "tvar.enabled": False}
DELTA = 0.12


def _sensor_space(samples, overrides):
    settings = {**UNTOUCHED, "connectivity.space": "sensors", "connectivity.measures": list(SCOT_NAMES), **overrides}
    size = samples.shape[1]
    blocks = rtbci.Pipeline(rtbci.load_config("default", settings), [f"E{i}" for i in range(size)], 256).process(
        samples
    )
    return {name: blocks[name].values[-1].reshape(-1, size, size) for name in SCOT_NAMES}


def measures():
    samples = simulate_network(12, 4).samples
    ours = _sensor_space(samples, {"connectivity.order": 5, "connectivity.delta": DELTA})
    model = scot_fit(samples[-512:], 5, DELTA)
    coefs = np.array([[[0.5, 0, 0], [0.6, 0.5, 0], [0, 0.6, 0.5]]])
    chain = drive(coefs, 10 * np.random.default_rng(0).standard_normal((30 * 256, 3)))
    links = _sensor_space(chain, {"connectivity.order": 2, "connectivity.window_s": 30, "connectivity.delta": DELTA})

    def rows():
        for name in SCOT_NAMES:
            theirs = scot_bands(model, name, 256, DEFAULT_BANDS.values())
            broadband = links[name][-1]
            shown = (f"{broadband[sink, source]:.4f}" for sink, source in ((1, 0), (2, 1), (2, 0), (0, 1)))
            yield f"`{name}`", f"{np.abs(ours[name] / theirs - 1).max():.0e}", *shown

    header = "measure", "largest relative difference from SCoT", "chain 1→2", "2→3", "1→3", "2→1"
    print_table("Measures", header, rows())
