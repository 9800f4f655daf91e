"""The commands as processes of their own, with an ordinary client."""

import json
import signal
import subprocess
import sys
from threading import Event, Thread

import mne
import numpy as np
import pytest
from mne_lsl.lsl import StreamInlet, local_clock, resolve_streams

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io import lsl
from rtbci.io.discovery import Discovery
from rtbci.io.files import Recording
from rtbci.io.inlet import EegInlet
from rtbci.io.listener import listen_to_all
from rtbci.io.marker_inlet import MarkerInlet
from rtbci.io.outlet import Outlet
from rtbci.io.player import Player
from rtbci.signal.channels.links import link_stream
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.streams import Stream
from rtbci.simulate.network import link_auc, simulate_network
from tests.helpers import NAMES, eeg, rtbci_command, wait_for


def open_inlet(name):
    inlet = StreamInlet(wait_for(lambda: resolve_streams(timeout=1, name=name))[0])
    inlet.open_stream(timeout=20)
    return inlet


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGTERM])
def test_replay_and_run_side_by_side(rig, tmp_path, stop_signal):
    simulation = simulate_network(8, 60, seed=1)
    raw = mne.io.RawArray(1e-6 * simulation.samples.T, mne.create_info(NAMES, 256, "eeg"), verbose="error")
    raw.save(tmp_path / "sim_raw.fif", verbose="error")
    command = [sys.executable, "-m", "rtbci", "replay", tmp_path / "sim_raw.fif", "--name", rig.name, "--loop"]
    config = rtbci.load_config("default", {"output.prefix": f"{rig.name}out"})
    with subprocess.Popen([*command, "--speed", "2"]) as replay, ServiceProcess(config, rig.name) as service:
        try:
            service.wait_until(lambda status: status.state == "running" and status.quality.hops > 12)
            tvar, pdc = open_inlet(f"{rig.name}out-tvar"), open_inlet(f"{rig.name}out-pdc")
            assert (tvar.sfreq, pdc.sfreq) == (64, 0)
            assert tvar.get_sinfo().get_channel_names()[20] == "C3:trace"
            assert pdc.get_sinfo().get_channel_names()[2 * 64 + 4 * 8 + 2] == "alpha:C3->C4"

            values, stamp = pdc.pull_sample(timeout=20)
            assert stamp < local_clock()
            assert link_auc(values.reshape(6, 8, 8)[5], simulation.links_before) > 0.9
            assert np.isfinite(tvar.pull_sample(timeout=20)[0]).all()
            assert service.status().input.gaps == 0
            assert f"{rig.name}out-pdc" in rtbci_command("streams").stdout
            del tvar, pdc
        finally:
            replay.send_signal(stop_signal)
        assert replay.wait(20) == 0
        service.wait_until(lambda status: status.state == "degraded")
        service.process.send_signal(stop_signal)
        assert service.process.wait(20) == 0
        assert service.log.rstrip().endswith("Stopped.") and "Traceback" not in service.log


def test_the_player_sends_every_sample_never_early_and_skips_long_pauses(rig):
    counter = np.arange(500.0)
    times = counter / 250 + 1000 * (counter >= 400)
    recording = Recording(counter[:, None], ["Cz"], 250.0, [(0.4, "go"), (1001.8, "end")], times, eeg(2, 0), [], [])
    player, discovery = Player(rig.name, recording, speed=2, chunk_s=0.05), Discovery()
    found = wait_for(lambda: s if len(s := [s for s in discovery.streams() if rig.name in s.name]) == 2 else None)
    inlet, marker_inlet = EegInlet(found[0], InputSettings()), MarkerInlet(found[1])
    inlet.open()
    marker_inlet.open()
    Thread(target=player.play, args=(Event(),), daemon=True).start()
    values, stamps = [], []
    while len(values) < 500:
        samples, new, _ = inlet.pull(20)
        assert new[-1] <= lsl.now()
        values += list(samples[:, 0])
        stamps += list(new)
    assert values == list(counter)
    np.testing.assert_allclose(np.diff(stamps), np.where(counter[1:] == 400, 1.0, 0.002), atol=1e-6)
    assert [(marker.own, marker.text) for marker in marker_inlet.pull()] == [
        (pytest.approx(stamps[100], abs=1e-6), "go"),
        (pytest.approx(stamps[450], abs=1e-6), "end"),
    ]


def test_a_very_wide_outlet_describes_its_axes(rig):
    nodes = [f"<E{i}&>" for i in range(230)]
    outlet = Outlet(rig.name, link_stream("pdc", ["alpha", "beta"], nodes, None))
    pylsl = lsl.load()
    info = pylsl.StreamInlet(wait_for(lambda: pylsl.resolve_byprop("name", f"{rig.name}-pdc", timeout=1))[0]).info(20)
    assert info.desc().child("channels").empty()
    sink = info.desc().child("axes").child("axis").next_sibling("axis")
    assert (sink.child_value("name"), sink.child_value("label")) == ("sink", "<E0&>")
    del outlet


def test_listeners_keep_to_their_own_outlets_under_a_shared_prefix(rig):
    own, *others = (Outlet(rig.name, Stream(name, 1, lambda: ["x"])) for name in ("pdc", "pdc", "pdc", "probe"))
    listeners = listen_to_all(rig.name, rig.stop, {own.uid})
    assert list(listeners) == ["pdc"]
    for value, outlet in enumerate([own, *others]):
        outlet.push(np.array([lsl.now()]), np.array([[value]], np.float32))
    assert wait_for(lambda: listeners["pdc"].rows) == [0]


def test_doctor_names_a_flat_channel(rig):
    rig.send().samples[:, 2] = 0
    result = rtbci_command("doctor", "--stream", rig.name, "--seconds", "3", "--port", "0")
    assert result.returncode == 1
    for expected in ("Discovery works", "250.00 Hz measured", "Unit: microvolts", "FAIL  C3: flat", "ok    C4: good"):
        assert expected in result.stdout


def test_run_ends_by_itself_even_without_a_stream(rig):
    result = rtbci_command("run", "--stream", rig.name, "--port", "0", "--seconds", "2")
    assert result.returncode == 0 and result.stdout.rstrip().endswith("Stopped.")


def test_an_unknown_channel_is_one_message(rig):
    rig.send()
    result = rtbci_command("run", "--stream", rig.name, "--port", "0", "--set", "input.channels=C3,C5")
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1 and "'C5'" in result.stderr and "Fp1, Fp2" in result.stderr


def test_bench_writes_its_results_and_fails_a_missed_deadline(tmp_path):
    short = ["--channels", "4", "--seconds", "2", "--warm-up", "2", "--no-recommend", "--out", str(tmp_path / "b")]
    result = rtbci_command("bench", "default", *short, "--set", "output.deadline_s=0.00001")
    assert result.returncode == 1, result.stderr
    written = json.loads((tmp_path / "b.json").read_text())
    assert not written["meets_deadline"]
    assert 0 < written["latency_ms"]["pdc"]["p50"] <= written["latency_ms"]["pdc"]["max"]
    assert written["peak_memory_mb"] > 50 and "ICA" in written["stage_ms"]
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert written["hops"] == written["latency_ms"]["pdc"]["n"] == len(written["raw"]["pdc"]["latency_ms"]) <= 8
    assert written["input"].startswith("simulated") and all(
        written[key] for key in ("cpu", "date", "versions", "chunk_ms")
    )
    written["sfreq"] = 999
    (tmp_path / "c.json").write_text(json.dumps(written))
    assert (
        "sfreq: 256.0 against 999.0"
        in rtbci_command("bench", "--compare", tmp_path / "b.json", tmp_path / "c.json").stdout
    )
