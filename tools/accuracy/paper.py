"""Prints the tables of docs/evidence/mvarica.md: python -m tools.accuracy.paper [SECTION...]"""

import sys
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from time import perf_counter

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.signal import resample_poly

import rtbci
from rtbci.arrays import one_blas_thread
from rtbci.connectivity.models.published import highest_order
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.signal.filters import butterworth
from rtbci.signal.stage import Host
from rtbci.simulate.network import link_auc, simulate_network
from tools.accuracy.agreement import DELTA, UNTOUCHED
from tools.accuracy.head import NINETEEN
from tools.common import data_folder, print_table
from tools.references import scot_bands, scot_fit, scot_mvarica

SUBJECTS, SFREQ, LENGTH = range(5, 13), 256, 512
ORDERS = (*range(1, 30, 3), 30)
PRESETS = "published", "default"
RIGHT_FRONTAL = ["Fp2", "AFz", "AF4", "AF8", "Fz", "F2", "F4", "F6", "F8", "FC2", "FC4", "FC6"]


@cache
def recorded(subject):
    return rtbci.read(data_folder() / "eegmmidb" / f"S{subject:03}R04.edf")


def columns(subject, names):
    recording = recorded(subject)
    return recording.samples[:, [recording.ch_names.index(name) for name in names]].astype(float)


@cache
def as_in_the_paper(subject):
    """Twelve right frontal channels against the average of all, at 1–70 Hz with a notch, and at 256 Hz."""
    samples = (columns(subject, RIGHT_FRONTAL) - recorded(subject).samples.mean(axis=1, keepdims=True)).T
    samples = mne.filter.filter_data(samples, 160, 1, 70, verbose="error")
    return resample_poly(mne.filter.notch_filter(samples, 160, 60, verbose="error").T, 8, 5)


def made(preset, names=RIGHT_FRONTAL, sfreq=SFREQ, base=UNTOUCHED, host=None, **settings):
    overrides = base | {f"connectivity.{key}": value for key, value in settings.items()}
    pipeline = rtbci.Pipeline(rtbci.load_config(preset, overrides), names, sfreq, host=host)
    return pipeline, pipeline.stages["connectivity"]


def matched(pdc, unmixing, reference_unmixing, window):
    """`pdc` with its sources in the order of the reference's, matched by correlation."""
    size, steps = len(unmixing), np.diff(window, axis=0).T
    likeness = np.abs(np.corrcoef(reference_unmixing @ steps, unmixing @ steps)[:size, size:])
    order = linear_sum_assignment(likeness, maximize=True)[1]
    return pdc[:, order][:, :, order]


def agreement():
    found = defaultdict(list)

    def bands(model):
        return scot_bands(model, "pdc", SFREQ, DEFAULT_BANDS.values())

    for subject in SUBJECTS:
        windows = as_in_the_paper(subject)[: 10 * LENGTH].reshape(10, LENGTH, -1)
        for order in ORDERS:
            online = {preset: made(preset, order=order, delta=DELTA, hop_s=1.0)[0] for preset in PRESETS}
            online["no ICA"] = made("published", order=order, delta=DELTA, hop_s=0.5, space="sensors")[0]
            for i, window in enumerate(windows):
                rows = {name: one.process(window)["pdc"].values[-1].reshape(-1, 12, 12) for name, one in online.items()}
                if i < 8:
                    continue
                model, unmixing = scot_mvarica(window, order, DELTA)
                other, other_unmixing = scot_mvarica(window, order, DELTA, seed=1)
                for preset in PRESETS:
                    ours = matched(rows[preset], online[preset].unmixing, unmixing, window)
                    found[f"`{preset}`"].append((ours, bands(model)))
                again = matched(bands(other), other_unmixing, unmixing, window)
                found["SCoT from another random start"].append((again, bands(model)))
                found["`published` and SCoT, both without ICA"].append(
                    (rows["no ICA"], bands(scot_fit(window, order, DELTA)))
                )
    ours, theirs = zip(*found["`published`"], strict=True)
    found["control: `published` on another person"] = list(zip(np.roll(ours, 2 * len(ORDERS), 0), theirs, strict=True))

    def row(name):
        ours, theirs = np.swapaxes(found[name], 0, 1)
        error, links = ours - theirs, ~np.eye(12, dtype=bool)
        r = (np.corrcoef(ours[..., part].ravel(), theirs[..., part].ravel())[0, 1] for part in (links | True, links))
        limits = f"{error.mean() - 1.96 * error.std():+.2f} to {error.mean() + 1.96 * error.std():+.2f}"
        by_band = (f"{mae:.3f}" for mae in np.abs(error).mean(axis=(0, 2, 3))[:5])
        return name, f"{np.abs(error).mean():.3f}", *(f"{one:.2f}" for one in r), limits, *by_band

    header = "", "mean error", "r", "r without self-links", "limits of agreement", *list(DEFAULT_BANDS)[:5]
    print_table("PDC against offline SCoT", header, map(row, found))


def course(pipeline, samples, read):
    """What `read()` gives after each hop, from the first."""
    hops = samples.reshape(-1, round(pipeline.input.sfreq / 4), 12)
    return np.array([(pipeline.process(hop), read())[1] for hop in hops][7:])


def offline_order(window):
    """The lowest plain AIC of all orders, each fitted by SCoT."""

    def aic(order):
        residuals = scot_fit(window, order, DELTA).residuals[0, :, order:]
        return np.linalg.slogdet(residuals @ residuals.T / residuals.shape[1])[1] + 2 * order * 144 / residuals.shape[1]

    return min(range(1, highest_order(*window.shape) + 1), key=aic)


def order_courses(preset, samples, sfreq):
    def from_(start):
        pipeline, stage = made(preset, sfreq=sfreq, delta=DELTA)
        (stage.models.search or stage.models.sources.search).order = start
        return course(pipeline, samples, lambda: stage.models.order)

    return np.array([from_(start) for start in (1, 7, 13, 22)])


def delta_courses(rate, samples):
    def from_(start):
        pipeline, stage = made("published" if rate else "default", sfreq=160, order=1)
        stage.models.window_model.delta, stage.models.window_model.learning_rate = start, rate
        return course(pipeline, samples, lambda: stage.models.window_model.delta)

    return np.array([from_(start) for start in (0.1, 5, 20, 50)])


def convergence():
    """On the EEG as it was recorded. After the paper's low-pass, every search goes to its highest order."""
    people = [
        butterworth(2, 1, np.inf, 160).process(columns(subject, RIGHT_FRONTAL)[: 40 * 160]) for subject in SUBJECTS
    ]
    offline = np.array([[offline_order(window) for window in samples.reshape(-1, 320, 12)] for samples in people])
    orders = {preset: np.array([order_courses(preset, samples, 160) for samples in people]) for preset in PRESETS}

    def spread(values):
        return "{:.0f} ({:.0f} to {:.0f})".format(*np.percentile(values, [50, 10, 90]))

    rows = [("offline, each window alone", spread(offline), "")]
    for preset, found in orders.items():
        met = [np.append(np.flatnonzero(np.ptp(person, axis=0) <= 1), np.inf)[0] / 4 for person in found]
        rows.append((f"`{preset}`", spread(found[..., -40:]), ", ".join(f"{seconds:g}" for seconds in sorted(met))))
    print_table("Order", ("", "median (10th to 90th percentile)", "seconds until all starts agree, by person"), rows)

    names = {f"`published`, rate {rate:g}": rate for rate in (3, 0.1, 0.001)} | {"`default`": None}
    deltas = {name: np.array([delta_courses(rate, samples) for samples in people]) for name, rate in names.items()}
    rows = [
        (name, *(f"{one:.2g}" for one in np.median(found[..., -8:], axis=(0, 2)))) for name, found in deltas.items()
    ]
    print_table("δ after 40 s, at order 1", ("", "from 0.1", "from 5", "from 20", "from 50"), rows)

    figure = Figure(figsize=(10, 5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True).ravel()
    for axes, (name, found) in zip(panels, {**orders, **deltas}.items(), strict=True):
        axes.plot(np.arange(found.shape[-1]) / 4, found[0].T, lw=1)
        axes.set(title=name.replace("`", ""), ylabel="order" if name in orders else "δ", xlabel="seconds")
        if name in orders:
            axes.axhspan(offline[0].min() - 0.2, offline[0].max() + 0.2, color="0.88")
            axes.set_ylim(0, 31)
        else:
            axes.set(yscale="log", ylim=(1e-3, 300))
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "convergence.png", dpi=90)


def latency():
    spent = [0.0]

    @contextmanager
    def timed(part):
        start = perf_counter()
        yield
        spent[0] += perf_counter() - start

    def cell(preset, samples, window_s, hop_s):
        pipeline, _ = made(
            preset, [f"E{i}" for i in range(samples.shape[1])], host=Host(timed), window_s=window_s, hop_s=hop_s
        )
        pipeline.process(samples[: 30 * SFREQ])
        spent[0] = 0.0
        n_hops = len(pipeline.process(samples[30 * SFREQ : 45 * SFREQ])["pdc"].times)
        return f"{1e3 * spent[0] / n_hops:.1f}"

    def row(n_channels):
        real = resample_poly(
            mne.filter.filter_data(columns(7, recorded(7).ch_names).T, 160, 1, 70, verbose="error").T, 8, 5
        )
        chosen = np.linspace(0, 63, min(n_channels, 64)).round().astype(int)
        samples = real[:, chosen] if n_channels <= 64 else simulate_network(n_channels, 45).samples
        cells = (cell(preset, samples, *timing) for preset in PRESETS for timing in overlaps.values())
        return f"{n_channels}{', simulated' * (n_channels > 64)}", *cells

    overlaps = {"75 %": (1.0, 0.25), "87.5 %": (2.0, 0.25), "90 %": (2.0, 0.2)}
    header = "channels", *(f"`{preset}`, {overlap}" for preset in PRESETS for overlap in overlaps)
    print_table("A whole hop, mean ms", header, map(row, (12, 19, 32, 64, 109)))


DEPARTURES = {
    "the recipe": ("published", {}),
    "the recipe, held at order 4": ("published", {"order": 4}),
    "+ δ tuned on unseen samples": ("default", {"memory_s": 2, "anchor": 0, "order": 4}),
    "+ order by the small-sample AIC": ("default", {"memory_s": 2, "anchor": 0}),
    "+ sources and order from 30 s": ("default", {"anchor": 0}),
    "+ the anchor: the default": ("default", {}),
}


def departures():
    base = {"tvar.enabled": False, "connectivity.bands": {"broadband": [1, 70]}, "connectivity.hop_s": 0.5}

    def on_real(preset, settings, names, subject):
        pipeline, stage = made(preset, names, 160, base, **settings)
        pipeline.process(columns(subject, names)[: 20 * 160])
        links, peaks, errors = [], [], []
        for window in columns(subject, names)[20 * 160 : 60 * 160].reshape(20, 320, -1):
            pdc = pipeline.process(window)["pdc"].values.reshape(-1, len(names), len(names))
            links.append(pdc.mean(axis=0)[~np.eye(len(names), dtype=bool)])
            peaks.append(np.abs(pipeline.patterns).argmax(axis=1))
            errors += [stage.models.window_model.held_out_error] * (
                stage.models.window_model.held_out_error is not None
            )
        repeats = np.corrcoef(np.mean(links[:10], axis=0), np.mean(links[10:], axis=0))[0, 1]
        return np.median(errors or np.nan), np.mean(np.diff(peaks, axis=0) != 0), repeats

    def on_network(preset, settings, size, seed):
        simulation = simulate_network(size, 35, seed=seed)
        pdc = made(preset, simulation.ch_names, SFREQ, base, **settings)[0].process(simulation.samples)["pdc"]
        return np.mean([link_auc(one.reshape(size, size), simulation.links_before) for one in pdc.values[-8:]])

    for names in (NINETEEN, recorded(5).ch_names):
        rows = []
        for name, recipe in DEPARTURES.items():
            error, moving, repeats = np.nanmedian([on_real(*recipe, names, subject) for subject in SUBJECTS], axis=0)
            auc = np.mean([on_network(*recipe, len(names), seed) for seed in range(3)])
            rows.append((name, f"{error:.2f}", f"{moving:.0%}".replace("%", " %"), f"{repeats:.2f}", f"{auc:.2f}"))
        header = "", "error on unseen samples", "sources that move", "links repeat, r", "planted links, AUC"
        print_table(f"{len(names)} channels", header, rows)


SECTIONS = {run.__name__: run for run in (agreement, convergence, latency, departures)}

if __name__ == "__main__":
    with one_blas_thread():
        for section in sys.argv[1:] or SECTIONS:
            SECTIONS[section]()
