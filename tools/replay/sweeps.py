"""Prints the tables of docs/evidence/performance.md: python -m tools.replay.sweeps [SECTION...]"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from unittest.mock import patch

import numpy as np
import psutil
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import rtbci
from rtbci.cli.benchmark.capacity import hop_costs
from rtbci.cli.benchmark.measure import measure
from rtbci.connectivity.fit.givens import GivensQr
from rtbci.connectivity.kernels.cholesky import factorise
from rtbci.connectivity.measures.ddtf import band_ddtf
from rtbci.connectivity.measures.pdc import band_pdc
from rtbci.connectivity.settings import DEFAULT_BANDS
from rtbci.connectivity.sources import picard
from rtbci.io.files import Recording
from rtbci.signal.bands import Bands
from rtbci.signal.channels.sphere import places
from rtbci.simulate.network import simulate_network
from rtbci.simulate.person import CAP, simulate_person
from tools.common import data_folder, print_table, spread
from tools.references import scot_bands, scot_mvarica


def costs_ms(n_channels, preset="default", n_hops=24, on_window=lambda window: None, **settings):
    config = rtbci.load_config(preset, {f"connectivity.{key}": value for key, value in settings.items()})
    return 1e3 * hop_costs(config.connectivity, n_channels, n_hops, 8, on_window).mean(axis=0)


def peer():
    windows = []

    def scot_ms(threads):
        def hop(window):
            start = time.perf_counter()
            scot_bands(scot_mvarica(window, 5, 0.12, max_iter=10)[0], "pdc", 256, DEFAULT_BANDS.values())
            return time.perf_counter() - start

        with threadpool_limits(threads):
            return 1e3 * np.mean([hop(window) for window in windows[-40::5]][2:])  # its first hops warm it up

    def turn():
        return costs_ms(109, order=5, n_hops=96, on_window=windows.append)[1], scot_ms(1), scot_ms(2)

    ours, *theirs = np.transpose([turn() for _ in range(5)])
    row = spread(ours), *(spread(ms, 0) for ms in theirs), spread(np.min(theirs, axis=0) / ours, 0)
    header = "rtbci", "SCoT + Picard, 1 thread", "2 threads", "times faster"
    print_table("A whole hop at 109 channels and order 5, mean ms", header, [row])


def solvers():
    def cost(n_channels, most_rotated):
        with patch("rtbci.connectivity.models.source.MAX_ROTATED_NODES", most_rotated):
            return costs_ms(n_channels, n_hops=96)[1]

    def row(n_channels):
        rotated, summed = np.median([(cost(n_channels, 512), cost(n_channels, 0)) for _ in range(3)], axis=0)
        return n_channels, f"{rotated:.1f}", f"{summed:.1f}", f"{rotated / summed:.2f}"

    header = "nodes", "Givens QR", "running products alone", "ratio"
    print_table("A whole default hop, mean ms", header, map(row, (128, 160, 192, 256)))


QRS = (19, 10), (64, 5), (109, 10)  # nodes and lags


def kernels():
    rng = np.random.default_rng(0)

    def rate(flops, run):
        times = []
        for _ in range(8):
            start = time.perf_counter()
            run()
            times.append(time.perf_counter() - start)
        return flops / min(times) / 1e9

    def rotations(n_nodes, order):
        qr, new = GivensQr(n_nodes, order, 1e3), rng.standard_normal((64, (order + 1) * n_nodes))
        return rate(2 * 128 * new.shape[1] ** 2, lambda: (qr.add(new), qr.remove(new)))

    square, rows = rng.standard_normal((1000, 1000)), rng.standard_normal((2000, 1199))
    single, gram = square.astype(np.float32), rows.T @ rows
    residuals, eye = rng.laplace(size=(7680, 109)).astype(np.float32), np.eye(109)
    # The largest sizes at which every bin is computed, so that the operations can be counted.
    coefs, bands = rng.standard_normal((5, 64, 64)), Bands(DEFAULT_BANDS, 256, 500)
    small, noise = 0.03 * coefs[:, :32, :32], np.eye(32)
    with threadpool_limits(1):
        table = [
            ("matrix multiply (OpenBLAS)", 64, rate(2e9, lambda: square @ square)),
            ("Cholesky factor, 1,199 columns", 64, rate(1199**3 / 3, lambda: factorise(gram.copy()))),
            *(
                (f"Givens rotations, 64 rows in and out of {n * (p + 1):,} columns", 64, rotations(n, p))
                for n, p in QRS
            ),
            ("matrix multiply (OpenBLAS)", 32, rate(2e9, lambda: single @ single)),
            (
                "ICA gradient, 7,680 × 109",
                32,
                rate(4 * 7680 * 109**2, lambda: list(picard._evaluate(residuals, 7680, eye, eye))),
            ),
            ("band PDC, 64 nodes, order 5", 32, rate(64**2 * len(bands.used) * 18, lambda: band_pdc(coefs, bands))),
            ("band dDTF, 32 nodes, order 5", 32, rate(500 * 8 * 32**3, lambda: band_ddtf(small, noise, bands))),
        ]
    best = {bits: speed for name, bits, speed in table if name.startswith("matrix multiply")}
    shares = ((name, bits, f"{speed:.0f}", f"{100 * speed / best[bits]:.0f} %") for name, bits, speed in table)
    print_table("Kernels on one core", ("kernel", "bits", "GFLOP/s", "of the matrix multiply"), shares)


def live(*counts):
    """The default, on simulated EEG."""

    def row(n_channels, seconds, n_runs):
        eeg = simulate_network(n_channels, min(seconds, 90) + 30)
        recording, config = Recording.regular(eeg.samples, eeg.ch_names, eeg.sfreq), rtbci.load_config()
        results = [measure(recording, config, 30, seconds, Event(), ["--no-record"])[0] for _ in range(n_runs)]
        figures = (spread([getattr(one.latency_ms["pdc"], share) for one in results]) for share in ("p50", "p99"))
        missed = f"{sum(one.missed_hops for one in results)} of {sum(one.hops + one.missed_hops for one in results)}"
        return n_channels, *figures, missed, f"{max(one.peak_memory_mb for one in results):.0f}"

    cases = [case for case in ((109, 20, 5), (256, 20, 5), (512, 600, 1)) if not counts or case[0] in counts]
    print_table(
        "PDC at a client, ms", ("channels", "p50", "p99", "missed hops", "peak MB"), (row(*one) for one in cases)
    )


def at_500_hz(n_channels):
    """Real EEG, if there are 64."""
    if n_channels == 64:
        eeg = rtbci.read(data_folder() / "eegmmidb" / "S007R04.edf")
        return Recording.regular(resample_poly(eeg.samples[:9600], 25, 8, padtype="line"), eeg.ch_names, 500.0)
    names = list(dict.fromkeys([*CAP, *places()]))[:n_channels]
    return Recording.regular(
        resample_poly(simulate_network(n_channels, 60).samples, 125, 64, padtype="line"), names, 500.0
    )


def tails(n_channels, n_runs, overrides=None):
    config, recording = rtbci.load_config("alpha", overrides), at_500_hz(n_channels)
    results = [measure(recording, config, 15, 15, Event(), ["--no-record"], 0.004)[0] for _ in range(n_runs)]
    return [spread([one.latencies[name].p99 for one in results]) for name in ("echo", "envelope", "feedback")]


def fast():
    """The preset alpha, with its cleaning, trackers and PDC, in chunks of 4 ms."""
    print_table(
        "p99 at 500 Hz, ms", ("channels", "bare echo", "envelope", "feedback"), ((n, *tails(n, 5)) for n in (64, 256))
    )


BUSY = """
import time, numpy
square = numpy.ones((400, 400), "f")
while start := time.time():
    while time.time() - start < 0.05:
        square @ square
    time.sleep(0.2)
"""


def lock_or_cores():
    """A process that is as busy as the hop lane takes a core, and leaves the interpreter's lock alone."""
    off = {"connectivity.enabled": False}
    with subprocess.Popen([sys.executable, "-c", BUSY], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) as other:
        beside = tails(256, 3, off)
        other.kill()
    rows = ("no PDC", *tails(256, 3, off)), ("no PDC, and a busy process", *beside), ("PDC", *tails(256, 3))
    print_table("p99 at 256 channels, ms", ("", "bare echo", "envelope", "feedback"), rows)


def report():
    """Of what the preset alpha gives for three channels."""
    samples, blocks = simulate_person(600)[0][:, -3:], '[{kind="baseline",seconds=60},{kind="training",seconds=2400}]'

    def rows():
        for minutes in (20, 180):
            with TemporaryDirectory() as folder:
                raw = Recording.regular(np.tile(samples, (minutes // 10, 1)), CAP[-3:], 256).to_mne()
                raw.save(file := f"{folder}/long_raw.fif", verbose="error")
                timed("analyze", file, "--out", folder, "--config", "alpha", f"--set=feedback.blocks={blocks}")
                seconds, peak_mb = timed("report", result := Path(folder, "long_raw.xdf"), "--out", folder)
                yield minutes, result.stat().st_size >> 20, f"{seconds:.0f}", peak_mb

    print_table("`rtbci report`", ("recording, minutes", "file, MB", "s", "peak MB"), rows())


def timed(*arguments):
    """The seconds and the peak MB of one command."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "rtbci", *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - start, peak >> 20


SECTIONS = {run.__name__: run for run in (live, fast, lock_or_cores, peer, solvers, kernels, report)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
