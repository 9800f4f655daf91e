"""Kills the sender 20 times, drops packets and stalls a reader: python -m tools.replay.faults"""

import subprocess
import sys
import time
import uuid
from threading import Event

import numpy as np
import psutil

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io import lsl
from rtbci.io.listener import listen_to_all
from rtbci.simulate.network import simulate_network
from tools.common import print_table
from tools.replay.sender import Sender

RESTARTS, CHANNELS, BACK_WITHIN_S = 20, 64, 3.0


def send(name):
    """The sender's own process. It says when it began, and loses twelve samples every 1.5 s."""
    simulation = simulate_network(CHANNELS, 20)
    sender = Sender(name, simulation.ch_names, sfreq=256.0, samples=simulation.samples)
    print(lsl.now(), flush=True)
    for _ in range(200):
        time.sleep(1.5)
        sender.to_drop = 12


def stall(name):
    """A reader's own process, which is suspended once it has connected."""
    pylsl = lsl.load()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0])
    inlet.open_stream(20)
    print(lsl.now(), flush=True)
    time.sleep(600)


def start(role, name, children):
    children.append(subprocess.Popen([sys.executable, "-m", "tools.replay.faults", role, name], stdout=subprocess.PIPE))
    return children[-1], float(children[-1].stdout.readline())


def first_arrival(listener, since):
    while lsl.now() < since + 15:
        if later := [
            (stamp, late) for stamp, late in zip(listener.stamps, listener.latencies, strict=False) if stamp > since
        ]:
            return sum(later[0]) - since
        time.sleep(0.02)
    return np.inf


def scenario(children):
    name, done, rng = f"faults{uuid.uuid4().hex[:8]}", Event(), np.random.default_rng(0)
    config = rtbci.load_config("default", {"output.prefix": f"{name}out"})
    sender, _ = start("send", name, children)
    with ServiceProcess(config, name) as service:
        service.wait_until(lambda status: status.state == "running")
        listeners = listen_to_all(config.output.prefix, done)
        psutil.Process(start("stall", f"{name}out-pdc", children)[0].pid).suspend()
        noticed, back = [], {"tvar": [], "pdc": []}
        for _ in range(RESTARTS):
            time.sleep(rng.uniform(0.5, 2))
            sender.kill()
            killed_at = lsl.now()
            service.wait_until(lambda status: status.state == "degraded", 10)
            noticed.append(lsl.now() - killed_at)
            sender, started_at = start("send", name, children)
            for stream, times in back.items():
                times.append(first_arrival(listeners[stream], started_at))
        status, memory_mb = service.status(), psutil.Process(service.process.pid).memory_info().rss >> 20
        done.set()
        for listener in listeners.values():
            listener.join()
    oldest = max(max(listener.latencies, default=0) for listener in listeners.values())
    not_finite = sum(listener.n_not_finite for listener in listeners.values())
    return [
        ("reconnections", status.input.reconnections, status.input.reconnections == RESTARTS),
        ("degraded after a kill, longest", f"{max(noticed):.2f} s", max(noticed) < 1),
        *((f"`{s}` back after a restart, longest", f"{max(t):.2f} s", max(t) < BACK_WITHIN_S) for s, t in back.items()),
        ("lost samples counted", status.input.lost_samples, status.input.lost_samples > 0),
        ("oldest row received", f"{1e3 * oldest:.0f} ms", oldest < config.output.deadline_s),
        ("NaN or Inf received", not_finite, not not_finite),
        ("lane restarts", status.lane_restarts, not status.lane_restarts),
        ("memory, with the reader stalled throughout", f"{memory_mb} MB", memory_mb < 1000),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        {"send": send, "stall": stall}[sys.argv[1]](sys.argv[2])
        raise SystemExit
    started = []
    try:
        results = scenario(started)
    finally:
        for child in started:
            child.kill()
    print_table(
        "Faults", ("what", "result", "passes"), [(what, value, "yes" if ok else "NO") for what, value, ok in results]
    )
    raise SystemExit(0 if all(ok for *_, ok in results) else 1)
