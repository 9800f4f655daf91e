"""What cleaning costs the sample lane, for 64 channels of real EEG at 500 Hz in chunks of 4 ms."""

from collections import defaultdict
from time import perf_counter

import numpy as np
from scipy.signal import resample_poly

import rtbci
from rtbci.arrays import one_blas_thread
from tools.common import print_table
from tools.delay.common import PEOPLE, person


def measure():
    spent = defaultdict(list)

    def timed(stage, name):
        method = getattr(stage, name)

        def run(*arguments):
            start, result = perf_counter(), method(*arguments)
            spent[name].append(1e3 * (perf_counter() - start))
            return result

        setattr(stage, name, run)

    for subject in PEOPLE[:2]:
        eeg = person(subject)
        samples = resample_poly(eeg.samples, 25, 8)
        pipeline = rtbci.Pipeline(rtbci.load_config("default", {"clean.enabled": True}).only(), eeg.ch_names, 500)
        pipeline.process(samples[:21_000])
        for name in ("clean", "on"):
            timed(pipeline.stages["clean"], name)
        with one_blas_thread():
            for chunk in np.split(samples[21_000:41_000], 10_000):
                list(pipeline.feed(chunk, None))
    mean = (sum(spent["clean"]) + sum(spent["on"])) / 20_000
    row = f"{mean:.3f}", *(f"{ms:.3f}" for ms in np.percentile(spent["clean"], [50, 99]))
    print_table("Milliseconds for a chunk", ("mean, with all upkeep", "median", "p99"), [row])
