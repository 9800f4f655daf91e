"""Prints the tables of docs/evidence/performance.md: python -m tools.replay.sweeps [SECTION...]"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from unittest.mock import patch

import mne
import numpy as np
import psutil
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import rtbci
from rtbci.bench.capacity import hop_costs
from rtbci.bench.measure import measure
from rtbci.io.files import Recording
from rtbci.mvar import ica
from rtbci.mvar.cholesky import factorise
from rtbci.mvar.ddtf import band_ddtf
from rtbci.mvar.givens import GivensQr
from rtbci.mvar.pdc import band_pdc
from rtbci.mvar.settings import DEFAULT_BANDS
from rtbci.signal.bands import Bands
from rtbci.simulate.network import simulate_network
from rtbci.simulate.person import CAP, simulate_person
from tools.common import data_folder, print_table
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

    ours, *theirs = np.median([turn() for _ in range(5)], axis=0)
    row = f"{ours:.1f}", *(f"{ms:.0f}" for ms in theirs), f"{min(theirs) / ours:.1f}"
    header = "rtbci", "SCoT + Picard, 1 thread", "2 threads", "times faster"
    print_table("A whole hop at 109 channels and order 5, mean ms", header, [row])


def solvers():
    def cost(n_channels, most_rotated):
        with patch("rtbci.mvar.slow.MOST_ROTATED_NODES", most_rotated):
            return costs_ms(n_channels, n_hops=96)[1]

    def row(n_channels):
        rotated, summed = np.median([(cost(n_channels, 512), cost(n_channels, 0)) for _ in range(3)], axis=0)
        return n_channels, f"{rotated:.1f}", f"{summed:.1f}", f"{rotated / summed:.2f}"

    header = "nodes", "Givens QR", "running products alone", "ratio"
    print_table("A whole default hop, mean ms", header, map(row, (128, 160, 192, 256, 512)))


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
                rate(4 * 7680 * 109**2, lambda: list(ica._evaluate(residuals, 7680, eye, eye))),
            ),
            ("band PDC, 64 nodes, order 5", 32, rate(64**2 * len(bands.used) * 18, lambda: band_pdc(coefs, bands))),
            ("band dDTF, 32 nodes, order 5", 32, rate(500 * 8 * 32**3, lambda: band_ddtf(small, noise, bands))),
        ]
    best = {bits: speed for name, bits, speed in table if name.startswith("matrix multiply")}
    shares = ((name, bits, f"{speed:.0f}", f"{100 * speed / best[bits]:.0f} %") for name, bits, speed in table)
    print_table("Kernels on one core", ("kernel", "bits", "GFLOP/s", "of the matrix multiply"), shares)


LIVE = {
    "109 channels": (109, {}),
    "512 channels": (512, {}),
    "12 channels, 20 ms hop": (12, {"connectivity.hop_s": 0.02}),
    "64 channels, dDTF": (64, {"connectivity.measures": ["ddtf"]}),
}


def live(*names):
    def rows():
        for name in names or LIVE:
            (n_channels, overrides), seconds = LIVE[name], 120 if name == "512 channels" else 45
            simulation, config = simulate_network(n_channels, seconds + 32), rtbci.load_config("default", overrides)
            recording = Recording.regular(simulation.samples, simulation.ch_names, simulation.sfreq)
            result, _ = measure(recording, config, warm_up_s=30, seconds=seconds, stop=Event())
            hop, tvar = result.latency_ms[config.connectivity.measures[0]], result.latency_ms["tvar"]
            figures = (f"{ms:.1f}" for ms in (hop.p50, hop.p99, hop.max, tvar.p95))
            use = f"{result.cpu_percent:.0f} %", f"{result.peak_memory_mb:.0f}"
            yield name, *figures, f"{result.missed_hops} of {result.hops}", *use

    print_table("End to end, ms", ("", "p50", "p99", "max", "`tvar` p95", "missed hops", "CPU", "peak MB"), rows())


def fast():
    """The preset alpha, with its cleaning, trackers and PDC, on real EEG at 500 Hz."""
    eeg = rtbci.read(data_folder() / "eegmmidb" / "S007R04.edf")
    recording = Recording.regular(resample_poly(eeg.samples[: 120 * 160], 25, 8, padtype="line"), eeg.ch_names, 500.0)
    result, _ = measure(recording, rtbci.load_config("alpha"), 45, 45, Event(), ["--no-record"], chunk_s=0.004)
    found = {"bare LSL echo": result.echo_ms} | {
        f"`{s}`": result.latency_ms[s] for s in ("envelope", "feedback", "pdc")
    }
    rows = ((name, *(f"{ms:.2f}" for ms in (one.p50, one.p95, one.p99))) for name, one in found.items())
    print_table("64 channels at 500 Hz, in chunks of 4 ms", ("", "p50", "p95", "p99"), rows)
    print(f"\nCPU {result.cpu_percent:.0f} %; burst to outlet {result.burst_to_outlet_ms} ms", result.stage_ms)


def offline():
    """One recording, and the same ten times over."""
    source = mne.io.read_raw(data_folder() / "eegmmidb" / "S002R04.edf", preload=True, verbose="error")

    def rows():
        for copies in (1, 10):
            with TemporaryDirectory() as folder:
                raw = mne.io.RawArray(np.tile(source.get_data(), copies), source.info, verbose="error")
                raw.save(f"{folder}/long_raw.fif", verbose="error")
                for small in ([], ["--small"]):
                    seconds, peak_mb = timed("analyze", f"{folder}/long_raw.fif", "--out", folder, *small)
                    size_mb = Path(folder, "long_raw.xdf").stat().st_size >> 20
                    speed = raw.times[-1] / seconds
                    yield f"{raw.times[-1]:.0f}", " ".join(small), f"{seconds:.1f}", f"{speed:.0f}", peak_mb, size_mb

    print_table(
        "`rtbci analyze`, 64 channels", ("recording, s", "", "s", "× real time", "peak MB", "result, MB"), rows()
    )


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


SECTIONS = {run.__name__: run for run in (live, fast, peer, solvers, kernels, offline, report)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
