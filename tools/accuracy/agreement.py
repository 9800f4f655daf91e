"""Agreement with SCoT."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import rtbci
from rtbci.mvar.settings import DEFAULT_BANDS
from rtbci.signal.filters import butterworth
from rtbci.simulate.network import drive, simulate_network
from tools.common import data_folder, print_table
from tools.references import SCOT_NAMES, scot_bands, scot_fit, scot_mvarica

UNTOUCHED = {"preprocess.highpass_hz": 0, "preprocess.notch_hz": 0, "quality.enabled": False, "tvar.enabled": False}
ORDERS = (*range(1, 30, 3), 30)
DELTA = 0.12
COMPARED = "published", "default", "SCoT, other start", "SCoT, untrimmed"
RIGHT_FRONTAL = ["Fp2", "AFz", "AF4", "AF8", "Fz", "F2", "F4", "F6", "F8", "FC2", "FC4", "FC6"]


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


def _matched(pdc, unmixing, reference_unmixing, window):
    """`pdc` with its sources in the order of the reference's, matched by correlation."""
    size, steps = len(unmixing), np.diff(window, axis=0).T
    likeness = np.abs(np.corrcoef(reference_unmixing @ steps, unmixing @ steps)[:size, size:])
    order = linear_sum_assignment(likeness, maximize=True)[1]
    return pdc[:, order][:, :, order]


def _compare(samples, sfreq, order, n_windows):
    """Per comparison, arrays [window, band, sink, source] to hold against "offline"."""
    length, size = round(2 * sfreq), samples.shape[1]
    fixed = {**UNTOUCHED, "connectivity.order": order, "connectivity.delta": DELTA}
    found = {name: [] for name in ("offline", *COMPARED)}
    names = [f"E{i}" for i in range(size)]
    online = {
        preset: rtbci.Pipeline(rtbci.load_config(preset, fixed), names, sfreq) for preset in ("published", "default")
    }
    windows = np.split(samples[: len(samples) // length * length], len(samples) // length)
    for i, window in enumerate(windows):
        blocks = {preset: pipeline.process(window)["pdc"] for preset, pipeline in online.items()}
        if i < len(windows) - n_windows:
            continue
        model, unmixing = scot_mvarica(window, order, DELTA)
        found["offline"].append(scot_bands(model, "pdc", sfreq, DEFAULT_BANDS.values()))
        for name, options in (("SCoT, other start", {"seed": 1}), ("SCoT, untrimmed", {"trims": False})):
            other, other_unmixing = scot_mvarica(window, order, DELTA, **options)
            other_pdc = scot_bands(other, "pdc", sfreq, DEFAULT_BANDS.values())
            found[name].append(_matched(other_pdc, other_unmixing, unmixing, window))
        for preset, block in blocks.items():
            pdc = block.values[-1].reshape(-1, size, size)
            found[preset].append(_matched(pdc, online[preset].unmixing, unmixing, window))
    return {name: np.array(values) for name, values in found.items()}


def _rows(label, by_order):
    for name in COMPARED:
        ours, theirs = (np.concatenate([part[key] for _, part in by_order]) for key in (name, "offline"))
        error = ours - theirs
        at_4 = np.mean([np.abs(part[name] - part["offline"]).mean() for order, part in by_order if order == 4])
        limits = f"{error.mean() - 1.96 * error.std():+.3f} to {error.mean() + 1.96 * error.std():+.3f}"
        bands = (f"{mae:.3f}" for mae in np.abs(error).mean(axis=(0, 2, 3)))
        r = np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]
        yield label, name, f"{np.abs(error).mean():.3f}", f"{at_4:.3f}", f"{r:.3f}", limits, *bands


def study():
    def rows():
        simulated = [simulate_network(12, 20, seed=seed).samples for seed in range(2)]
        yield from _rows("test network", [(p, _compare(x, 256, p, 4)) for x in simulated for p in ORDERS])
        real = []
        for subject in (2, 5):
            recording = rtbci.read(data_folder() / "eegmmidb" / f"S{subject:03}R04.edf")
            samples = recording.samples[:3200, [recording.ch_names.index(name) for name in RIGHT_FRONTAL]]
            real.append(butterworth(2, 1, np.inf, 160).process(samples))
        yield from _rows("real EEG", [(p, _compare(x, 160, p, 4)) for x in real for p in ORDERS])

    header = "data", "against converged SCoT", "MAE", "at order 4", "r", "limits of agreement", *DEFAULT_BANDS
    print_table("Online against offline MVARICA, orders 1–30", header, rows())
