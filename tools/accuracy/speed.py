"""`trgc` against mne-connectivity on the same region signals, and what a hop costs: python -m tools.accuracy.speed"""

from time import perf_counter

import numpy as np
from scipy.signal import resample

import rtbci
from rtbci.arrays import one_blas_thread
from rtbci.connectivity.measures.granger import rate_and_order
from rtbci.connectivity.measures.names import PAIRWISE
from rtbci.connectivity.measures.pairs import pair_measures
from rtbci.signal.bands import Bands
from rtbci.signal.events import HopEnded
from rtbci.simulate.head import plant, unconnected_brain
from tools.accuracy.head import REGIONS, cases, head_for
from tools.common import print_table
from tools.references import mne_trgc


def agreement():
    """All 120 pairs of the built-in regions, on real EEG with a link planted."""
    rate, order = rate_and_order(12, 160, 2)
    found = {2: [], 30: []}
    for eeg, sfreq, head, seed in list(cases(64, runs=(4,)))[:4]:
        samples = plant(eeg[: 60 * 160], sfreq, head, ("C3", "P4"), seed=seed, turn_s=30).samples
        pipeline = rtbci.Pipeline(rtbci.load_config("default", REGIONS | {"tvar.enabled": False}), head.ch_names, sfreq)
        cleaned = np.concatenate([chunk.samples for chunk in pipeline.cleaned(samples, None)])
        pipeline = rtbci.Pipeline(pipeline.config, head.ch_names, sfreq)
        pipeline.process(samples[: 30 * 160])
        for seconds, rows in found.items():
            signals, bands = cleaned[-seconds * 160 :] @ pipeline.unmixing.T, Bands({"alpha": (8, 12)}, sfreq, 500)
            slow, start = resample(signals, round(seconds * rate)), perf_counter()
            own = pair_measures(signals, np.ones(len(signals), bool), bands, ["trgc"])["trgc"][0]
            middle = perf_counter()
            theirs = mne_trgc(slow, rate, (8, 12), order, epoch_s=min(seconds / 2, 4))
            rows.append((own[np.tril_indices(len(own), -1)], theirs, middle - start, perf_counter() - middle))

    def row(seconds):
        own, theirs, *times = map(np.array, zip(*found[seconds], strict=True))
        r, slope = np.corrcoef(own.ravel(), theirs.ravel())[0, 1], np.polyfit(theirs.ravel(), own.ravel(), 1)[0]
        return f"{seconds} s", f"{r:.3f}", f"{slope:.2f}", *(f"{1e3 * np.median(one):.1f}" for one in times)

    header = "window", "r", "slope", "rtbci, ms", "mne-connectivity, ms"
    print_table("Alpha `trgc` of 120 pairs against mne-connectivity", header, map(row, found))


def hop_cost():
    head = head_for(128, 0)
    samples = unconnected_brain(head, 40)

    def row(name, preset, overrides):
        pipeline, times = rtbci.Pipeline(rtbci.load_config(preset, overrides), head.ch_names, 256), []
        stage = pipeline.stages["connectivity"]
        for chunk in pipeline.cleaned(samples, None):
            pipeline.windows.push(chunk)
            while window := pipeline.windows.pop():
                start = perf_counter()
                stage.process(window)
                middle = perf_counter()
                stage.on(HopEnded(window))
                times.append([middle - start, perf_counter() - start])
        output, whole = 1e3 * np.array(times[20:]).T
        return name, *(f"{x:.1f}" for x in (np.median(output), whole.mean(), np.percentile(whole, 99)))

    rows = {
        "`trgc`, six bands": ("default", REGIONS),
        "all five pairwise measures, six bands": ("default", REGIONS | {"connectivity.measures": list(PAIRWISE)}),
        "the preset `regions`: `trgc` and `significance`": ("regions", {}),
        "`pdc`, six bands": ("default", REGIONS | {"connectivity.measures": ["pdc"]}),
    }
    header = "", "until the output, median", "with learning, mean", "with learning, p99"
    print_table("Milliseconds a hop: 16 regions, 128 channels, 256 Hz", header, (row(k, *v) for k, v in rows.items()))


if __name__ == "__main__":
    with one_blas_thread():
        agreement()
        hop_cost()
