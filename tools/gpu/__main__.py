"""Checks a GPU and times it beside the CPU: python -m tools.gpu [--recording FILE] [--stand-in]

It needs no network, and LSL stays on this machine. It exits with 1 if a check fails or a target is missed.
With --stand-in it needs no GPU either, and runs the same steps on small sizes, whose times mean nothing.
"""

import argparse
import sys
import time
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from threading import Event

import numpy as np

import rtbci
from rtbci.cli.benchmark.capacity import hop_costs
from rtbci.cli.benchmark.measure import measure
from rtbci.connectivity.backend import Backend
from rtbci.connectivity.devices import cuda
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.connectivity.trial import AGREEMENT
from rtbci.io.files import Recording
from rtbci.settings import MAX_CPU_NODES
from rtbci.signal.bands import Bands
from rtbci.simulate.network import simulate_network
from tools.common import print_table
from tools.gpu import checks


@dataclass(frozen=True)
class Sizes:
    """The numbers of channels that each step takes, some with their targets in ms."""

    agreement: tuple
    adapting: tuple
    pdc_ms: dict
    whole_hop: int
    all_measures_ms: dict
    timed_hops: int


FULL = Sizes((19, 109, 192), (109, 192), {109: 3, 256: 3, 512: 4, 1024: 10}, 512, {109: 25, 256: 100}, 8)
SMALL = Sizes((9,), (12,), {12: 3}, 12, {9: 25}, 2)


@dataclass(frozen=True)
class Finding:
    what: str
    cpu: str
    gpu: str
    wanted: str
    is_met: bool
    is_timing: bool = False


def agreement(sizes):
    for n_channels in sizes.agreement:
        differences = checks.differences_on_one_window(n_channels)
        worst = max(differences, key=differences.get)
        found = f"{differences[worst]:.0e} ({worst})"
        is_met = all(one <= AGREEMENT for one in differences.values())
        yield Finding(f"largest difference in any measure, {n_channels} channels", "", found, "1e-03", is_met)


def adapting(sizes):
    for n_channels in sizes.adapting:
        cpu, gpu = checks.aucs_after_a_troubled_minute(n_channels)
        what = f"AUC after a minute with faults, {n_channels} channels"
        yield Finding(what, f"{cpu:.4f}", f"{gpu:.4f}", "within 0.005", abs(cpu - gpu) <= 0.005)


@contextmanager
def no_memory_left():
    """CuPy's allocator refuses, as it does when another program has filled the GPU."""
    import cupy

    def refuse(n_bytes):
        raise cupy.cuda.memory.OutOfMemoryError(n_bytes, 0)

    with cupy.cuda.using_allocator(refuse):
        yield


def handing_over(failing):
    simulation = simulate_network(12, 6)
    pipeline = checks.make_pipeline("cuda", simulation.ch_names)
    pipeline.process(simulation.samples[: 4 * checks.SFREQ])
    with failing():
        n_rows = len(pipeline.process(simulation.samples[4 * checks.SFREQ :])["pdc"].times)
    is_met = n_rows == 8 and checks.section(pipeline)["backend"] == "cpu"
    yield Finding("hops published after the GPU ran out of memory", "", str(n_rows), "8, by the CPU", is_met)


def hop_ms(backend, n_channels, n_hops, **settings):
    """Of each hop: up to the output, and in all. On a GPU they come at the real pace."""
    chosen = ConnectivitySettings(backend=backend, order=5, **settings)
    return 1e3 * hop_costs(chosen, n_channels, n_hops, is_paced=backend == "cuda")


def timings(sizes):
    for n_channels, target in sizes.pdc_ms.items():
        gpu = hop_ms("cuda", n_channels, sizes.timed_hops)
        cpu = hop_ms("cpu", n_channels, sizes.timed_hops) if n_channels <= MAX_CPU_NODES else None
        to_output = np.median(gpu[:, 0])
        on_cpu = "refused" if cpu is None else f"{np.median(cpu[:, 0]):.1f}"
        what = f"window model and PDC, {n_channels} channels, ms"
        yield Finding(what, on_cpu, f"{to_output:.1f}", str(target), to_output <= target, is_timing=True)
        if n_channels == sizes.whole_hop:
            whole_cpu, whole_gpu = cpu[:, 1].mean(), gpu[:, 1].mean()
            what = f"the whole hop, {n_channels} channels, mean ms"
            yield Finding(what, f"{whole_cpu:.1f}", f"{whole_gpu:.1f}", "a quarter", whole_gpu <= whole_cpu / 4, True)
    for n_channels, target in sizes.all_measures_ms.items():
        short = {"measures": checks.ALL_MEASURES, "memory_s": 2.5}  # the memory costs an output nothing
        gpu = np.median(hop_ms("cuda", n_channels, sizes.timed_hops, **short)[:, 0])
        cpu = hop_ms("cpu", n_channels, 1, **short)[0, 0]
        what = f"all measures, {n_channels} channels, ms"
        yield Finding(what, f"{cpu:.0f}", f"{gpu:.0f}", str(target), gpu <= target, is_timing=True)


def choices(sizes):
    cases = [(n_channels, ["pdc"]) for n_channels in sizes.pdc_ms]
    cases += [(n_channels, checks.ALL_MEASURES) for n_channels in sizes.all_measures_ms]
    for n_channels, measures in cases:
        settings = ConnectivitySettings(measures=measures)
        began = time.perf_counter()
        name = Backend(settings, n_channels, Bands(settings.bands, checks.SFREQ, settings.nfft)).device.name
        seconds = time.perf_counter() - began
        what = f"`auto` for {'all measures' if len(measures) > 1 else 'PDC'}, {n_channels} channels"
        yield Finding(what, "", f"{name} in {seconds:.1f} s", "cuda in 2 s", name == "cuda" and seconds < 2, True)


def live(path):
    """Through LSL and `rtbci run`, with a client that listens."""
    cases = [("simulated EEG", simulated(1024), 120)]
    cases.append(("real EEG", rtbci.read(path), 10) if path else ("simulated EEG", simulated(64), 10))
    config = rtbci.load_config("default", {"connectivity.backend": "cuda"})
    for name, recording, seconds in cases:
        result = measure(recording, config, 4, seconds, Event(), ["--no-record"])[0]
        pdc = result.latency_ms.get("pdc")
        found = f"{result.device}: {result.missed_hops} missed, " + (f"p99 {pdc.p99:.1f} ms" if pdc else "no PDC")
        is_met = result.device != "CPU" and pdc is not None and not result.missed_hops
        yield Finding(f"{seconds} s of {name} live, {result.n_channels} channels", "", found, "none missed", is_met)


def simulated(n_channels):
    simulation = simulate_network(n_channels, 40)
    return Recording.regular(simulation.samples, simulation.ch_names, simulation.sfreq)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--recording", help="real EEG to replay; else 64 channels are simulated")
    parser.add_argument("--stand-in", action="store_true", help="try this tool itself, without a GPU")
    options = parser.parse_args()
    began = time.perf_counter()
    if options.stand_in:
        from tools.gpu import stand_in

        device = stand_in.installed()
        steps = [agreement(SMALL), adapting(SMALL), handing_over(stand_in.failing), timings(SMALL), choices(SMALL)]
    else:
        device = nullcontext()
        steps = [agreement(FULL), adapting(FULL), handing_over(no_memory_left), timings(FULL), choices(FULL)]
        steps.append(live(options.recording))
    misses = []

    def rows():
        for step in steps:
            for one in step:
                is_judged = not (one.is_timing and options.stand_in)
                if is_judged and not one.is_met:
                    misses.append(one)
                verdict = "met" if one.is_met else "MISSED"
                yield one.what, one.cpu, one.gpu, one.wanted, verdict if is_judged else "not judged"

    with device:
        try:
            checks.make_pipeline("cuda", ["C3", "C4"])
        except rtbci.RtbciError as error:
            sys.exit(str(error))
        print_table(cuda.first_gpu().hardware, ("", "CPU", "GPU", "wanted", ""), rows())
    print(f"\n{len(misses)} missed, in {time.perf_counter() - began:.0f} s.")
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
