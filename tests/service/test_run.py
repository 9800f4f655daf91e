"""What must hold for a whole appointment, and for many in a row."""

import contextlib
import http.client
import os
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import psutil
import pytest
from fastapi.testclient import TestClient

import rtbci
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.io.listener import listen_to_all
from rtbci.service.connection import Connection
from rtbci.service.run import RunPlan
from rtbci.web.http import bind
from rtbci.web.routes import make_app
from tests.decoding.cases import sessions, trained
from tests.decoding.test_stage import EAGER
from tests.helpers import wait_for
from tests.plugins.test_own_stages import own
from tests.service.test_recording import ALWAYS, PATIENT, PROTOCOL


def test_a_control_posted_as_a_marker_acts_live_as_it_does_in_the_file(rig, tmp_path):
    rig.send()
    rig.serve(PROTOCOL | ALWAYS | PATIENT, record=tmp_path).until(lambda s: s.protocol and s.protocol.reward)
    client = TestClient(make_app(rig.service), base_url="http://127.0.0.1")
    client.post("/markers", json={"text": "rtbci:pause"})
    rig.until(lambda status: status.protocol.phase == "paused")
    client.post("/markers", json={"text": "rtbci:threshold=1e39"})
    status = rig.until_problem("rtbci:threshold=1e39", "is no control")
    status = rig.until(lambda now: now.quality.hops > status.quality.hops + 1)
    assert (status.lane_restarts, status.protocol.threshold) == (0, -50)
    rig.close()
    (path,) = tmp_path.iterdir()
    live, again = read_outputs(path).blocks["feedback_truth"], rtbci.analyze(path, rig.config)["feedback_truth"]
    np.testing.assert_allclose(again.values, live.values, rtol=1e-4, atol=1e-4)
    assert [text for _, text in rtbci.read(path).markers].count("rtbci:pause") == 1


def test_the_recording_holds_the_commands_that_were_sent_and_no_others(rig, tmp_path):
    trained().save(tmp_path / "m.npz")
    recording = sessions()[1]
    sender = rig.send(labels=recording.ch_names, sfreq=256.0, samples=recording.samples)
    sender.is_holding = True
    overrides = EAGER | {"connectivity.enabled": False}
    listeners = rig.serve(overrides, model=tmp_path / "m.npz", record=tmp_path / "out").listen()
    commands, sender.is_holding = listeners["commands"], False
    wait_for(lambda: len(commands.stamps) > 5)
    sender.is_holding, held_at = True, lsl.now()
    wait_for(lambda: lsl.now() > held_at + 1.5)
    sender.is_holding = False
    wait_for(lambda: commands.stamps[-1] > held_at + 2)
    sender.kill()
    rig.until_problem("No samples")
    wait_for(lambda: commands.stamps[-1] == rig.service.run.publisher.newest["commands"].times[-1])
    rig.close()
    stored = read_outputs(next((tmp_path / "out").iterdir())).blocks
    np.testing.assert_allclose(stored["commands"].times, commands.stamps, rtol=0, atol=1e-6)
    assert len(stored["withheld"].times) > 10 and set(stored["withheld"].values[:, 0]) <= {
        "commands:left",
        "commands:right",
    }
    assert b"probabilities=1" in [row[0] for row in listeners["validity"].rows]


@pytest.mark.parametrize(("fault", "words"), [("spin", "stalled"), ("slow", "too slow")])
def test_a_stage_that_stalls_holds_up_nothing(rig, tmp_path, fault, words, monkeypatch):
    monkeypatch.setattr("rtbci.service.run._PATIENCE_S", 3.0)
    rig.send()
    stages = own("bad", "Square", fault=fault, after_s=3) | own("spread", "spread")
    listeners = rig.serve(stages, record=tmp_path).listen()
    rig.until_problem("'bad' is set aside", words)
    now = lsl.now()
    wait_for(lambda: all(max(listeners[name].stamps, default=0) > now for name in ("tvar", "pdc", "spread")))
    assert not rig.status.lane_restarts
    wait_for(lambda: "stage bad" not in [thread.name for thread in threading.enumerate()])
    rig.close()
    stored = read_outputs(next(tmp_path.iterdir())).blocks
    assert len(stored["square"].times) > 100 and stored["spread"].times[-1] > now


def test_runs_in_a_row_leave_nothing_behind(rig, tmp_path):
    rig.send()
    rig.serve(PROTOCOL | own("spread", "spread"), record=tmp_path).until(lambda status: status.latency_ms)
    process, used = psutil.Process(), []
    for _ in range(5):
        rig.service.open(RunPlan(rig.config, Connection(rig.name, rig.config.input), record=tmp_path))
        rig.until(lambda status: status.latency_ms)
        rig.service.close()
        assert rig.status.problems == ["No run is open."]
        used.append((process.num_threads(), len(process.net_connections())))
    wait_for(lambda: process.num_threads() <= used[0][0] and len(process.net_connections()) <= used[0][1], 10)
    assert len(list(tmp_path.iterdir())) == 6


@contextlib.contextmanager
def in_a_terminal(rig, folder):
    """`rtbci run` with a terminal of its own, which a thread reads. Gives the process, the terminal and its port."""
    pty = pytest.importorskip("pty")
    with bind(0) as free:
        port = free.getsockname()[1]
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "rtbci", "run", "--stream", rig.name, "--port", str(port), "--record", folder]
    own_terminal = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
    process = subprocess.Popen(
        [sys.executable, "-c", own_terminal, *command, f"--set=output.prefix={rig.name}out"], stdin=theirs
    )
    os.close(theirs)
    os.set_blocking(ours, False)
    terminal = os.fdopen(ours, "r+b", buffering=0)

    def drain():
        with contextlib.suppress(OSError, ValueError):
            wait_for(lambda: terminal.read(65536) == b"", 600)

    def is_running():
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
        with contextlib.suppress(OSError), contextlib.closing(connection):
            connection.request("GET", "/health")
            return b"running" in connection.getresponse().read()

    threading.Thread(target=drain, daemon=True).start()
    try:
        wait_for(is_running, 180)
        yield process, terminal
    finally:
        process.kill()
        process.wait()
        terminal.close()


def test_a_paused_terminal_stops_no_output_and_a_closed_one_closes_the_recording(rig, tmp_path):
    sender = rig.send()
    with in_a_terminal(rig, tmp_path) as (process, terminal):
        tvar = listen_to_all(f"{rig.name}out", rig.stop)["tvar"]
        terminal.write(b"\x13")  # Ctrl-S
        sender.kill()
        rig.send()
        restarted_at = lsl.now()
        wait_for(lambda: tvar.stamps and tvar.stamps[-1] > restarted_at + 2)
        terminal.close()
        process.send_signal(signal.SIGHUP)  # a shell sends one more
        assert process.wait(60) == 0
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*never closed")
        assert rtbci.read(next(tmp_path.iterdir())).times[-1] > 4


def test_a_service_that_stops_does_not_send_the_console_to_the_start_page(rig):
    rig.send()
    rig.serve().until_state("running")
    rig.close()
    with TestClient(make_app(rig.service), base_url="http://127.0.0.1") as client:
        assert client.get("/status").json()["appointment"] is not None
