"""MNE-RT and rtbci on the same replayed stream. MNE_RT_PYTHON names a Python that has mne-rt and PyQt6."""

import json
import os
import subprocess
import uuid
from contextlib import ExitStack
from dataclasses import replace
from tempfile import TemporaryDirectory
from threading import Event, Thread

import numpy as np
import psutil

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io import lsl
from rtbci.io.listener import listen_to_all
from rtbci.io.player import Player
from rtbci.rhythms.truth import best_lag
from tools.common import print_table
from tools.delay.common import PEOPLE, person, truth_of

FROM_S, TO_S = 50, 110
THEIRS = """
import json, os, sys
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from mne_rt import LSLSender, RTStream
stream, outlet, folder, options = sys.argv[1:]
session = RTStream("01", "01", folder, montage=None, save_nf_signal=False)
session.connect_to_lsl(stream_name=stream, timeout=60)
sender = LSLSender(outlet, n_channels=1, source_id=outlet)
print("ready", flush=True)
session.record_main(600, lsl_sender=sender, show_raw_signal=False, show_nf_signal=False, **json.loads(options))
"""
WAYS = {"MNE-RT, defaults": {}, "MNE-RT, unsmoothed": {"signal_smoothing": 1.0}}


def band_power():
    eeg = person(PEOPLE[2])
    ours = {
        "rhythms": {"enabled": True, "channels": ["Oz"], "bands": {"alpha": [8, 12]}},
        "connectivity.enabled": False,
    }
    theirs = {"modality": "sensor_power", "picks": ["Oz"], "modality_params": {"sensor_power": {"frange": [8, 12]}}}
    return eeg, np.abs(truth_of(eeg)), "envelope", ours, theirs


def imaginary_coherence():
    """A 10 Hz rhythm at C3 and C4, whose lag comes and goes every few seconds."""
    eeg, switches = person(PEOPLE[2]), np.cumsum(np.random.default_rng(0).uniform(2, 5, 60))
    is_on, samples = np.searchsorted(switches, eeg.times) % 2, eeg.samples.copy()
    samples[:, eeg.ch_names.index("C3")] += 40 * np.cos(2 * np.pi * 10 * eeg.times)
    samples[:, eeg.ch_names.index("C4")] += 40 * np.cos(2 * np.pi * 10 * eeg.times - is_on * np.pi / 2)
    ours = {"space": "sensors", "measures": ["imcoh"], "window_s": 1, "bands": {"alpha": [8, 12]}}
    pair = {"frange": [8, 12], "channels": [["C3", "C4"]], "method": "imcoh"}
    theirs = {"modality": "sensor_connectivity", "modality_params": {"sensor_connectivity": pair}}
    ours = {"connectivity": ours | {"publish": ["alpha:C3->C4"]}, "input.channels": ["C3", "C4"]}
    return replace(eeg, samples=samples), is_on.astype(float), "imcoh", ours, theirs


def side_by_side(eeg, truth, stream, ours, theirs):
    name, done = f"peer{uuid.uuid4().hex[:8]}", Event()
    config = rtbci.load_config("default", ours | {"tvar.enabled": False, "output.prefix": f"{name}out"})
    player = Player(name, eeg)
    with ExitStack() as stack:
        stack.callback(done.set)
        service = stack.enter_context(ServiceProcess(config, name, ["--no-record"]))
        processes = {"rtbci": (service.process, stream)}
        for i, (way, options) in enumerate(WAYS.items()):
            arguments = (
                name,
                f"{name}out-peer{i}",
                stack.enter_context(TemporaryDirectory()),
                json.dumps(theirs | options),
            )
            peer = subprocess.Popen([os.environ["MNE_RT_PYTHON"], "-c", THEIRS, *arguments], stdout=subprocess.PIPE)
            stack.callback(peer.kill)
            next(line for line in peer.stdout if line.strip() == b"ready")
            processes[way] = peer, f"peer{i}"
        service.wait_until(lambda status: status.input.name)
        Thread(target=player.play, args=(done,), daemon=True).start()
        done.wait(FROM_S - 10)
        listeners, spent = listen_to_all(config.output.prefix, done), []
        for until in (FROM_S, TO_S):
            done.wait(player.started_at + until - lsl.now())
            spent.append([sum(psutil.Process(one.pid).cpu_times()[:2]) for one, _ in processes.values()])
    grid = np.arange(FROM_S, TO_S, 0.005)
    for (way, (_, outlet)), cpu_s in zip(processes.items(), np.diff(spent, axis=0)[0], strict=True):
        heard = listeners[outlet]
        arrivals, values = np.add(heard.stamps, heard.latencies) - player.started_at, np.abs(heard.rows)[:, 0]
        values = np.sqrt(values) if way != "rtbci" and stream == "envelope" else values  # from power to size
        lag = best_lag(grid, values[np.searchsorted(arrivals, grid) - 1], eeg.times, truth)
        yield (
            way,
            f"{1e3 * lag.seconds:.0f}",
            f"{lag.r:.2f}",
            f"{1 / np.diff(arrivals).mean():.0f}",
            f"{100 * cpu_s / (TO_S - FROM_S):.0f}",
        )


if __name__ == "__main__":
    header = "", "delay from the brain, ms", "r there", "values a second", "CPU, % of a core"
    for case in (band_power, imaginary_coherence):
        print_table(case.__name__.replace("_", " ").capitalize(), header, side_by_side(*case()))
