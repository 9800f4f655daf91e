"""Appointments by request, the streams over WebSockets and OSC, and blinding through all that can be opened."""

import json
import shutil
import socket
from contextlib import closing, contextmanager
from threading import Thread

import numpy as np
import pytest
from fastapi.testclient import TestClient
from pythonosc.osc_message import OscMessage
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import rtbci
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.io.osc import OscSender
from rtbci.pipeline.config import validate
from rtbci.service.run_manager import Given, RunManager
from rtbci.service.service import Service
from rtbci.service.study.folder import Study
from rtbci.signal.streams import Stream
from rtbci.simulate.person import CAP
from rtbci.web import http
from rtbci.web.routes import make_app
from tests.helpers import eeg, wait_for
from tests.paradigms.cases import ENVELOPE
from tests.service.test_recording import PATIENT

COURSE = {"feedback.blocks": [{"kind": "baseline", "seconds": 2}, {"kind": "training", "seconds": 600}]}
GAME = "http://127.0.0.1:8080"


def open_study(rig, folder, overrides=None):
    (study := Study(folder)).check()
    shutil.copy(ENVELOPE, study.protocols.folder / "own.toml")
    overrides = PATIENT | {"output.prefix": f"{rig.name}out"} | (overrides or {})
    rig.service = Service(rig.stop)
    rig.opener = RunManager(rig.service, study, Given(rtbci.load_config(ENVELOPE, overrides), overrides, rig.name))
    rig._thread = Thread(target=rig._run)
    rig._thread.start()
    return TestClient(make_app(rig.service, manager=rig.opener), base_url="http://127.0.0.1")


@contextmanager
def sockets(rig):
    """A way to connect to a real server."""
    listener = http.bind(0)
    with http.serving(rig.service, listener, manager=getattr(rig, "opener", None)):
        yield lambda path, **more: connect(f"ws://127.0.0.1:{listener.getsockname()[1]}{path}", proxy=None, **more)


def test_what_a_request_cannot_do_and_a_start_that_fails(rig, tmp_path):
    rig.send(labels=["Left", "Right"])
    client, asked = open_study(rig, tmp_path), {"participant": "P01", "protocol": "own"}
    assert client.get("/appointment").json() is None and client.delete("/appointment").status_code == 204
    for wrong in ({"protocol": str(ENVELOPE)}, {"model": "../m.npz"}, {"task": "cursor"}, {"stages": {}}):
        assert client.put("/appointment", json=asked | wrong).status_code == 422
    assert client.put("/appointment", json=asked).json()["visit"] == 1
    wait_for(lambda: "O1" in client.get("/study").json()["failure"])
    assert client.get("/study").json()["visits"] == [] and not rig.errors

    assert client.put("/appointment", json=asked | {"protocol": "default"}).json()["visit"] == 1
    assert client.put("/appointment", json=asked | {"participant": "P02"}).status_code == 409
    path = rig.until(lambda status: status.recording).recording.path
    assert client.get("/study/visits/0").status_code == 409
    client.delete("/appointment")
    assert read_outputs(path).about["participant"] == "P01"


def test_the_recording_ends_with_the_protocol_and_a_sham_must_be_of_the_same_one(rig, tmp_path):
    rig.send()
    short = {"feedback.blocks": [{"kind": "baseline", "seconds": 2}, {"kind": "training", "seconds": 1}]}
    client = open_study(rig, tmp_path, short | {"feedback.autostart": True})
    client.put("/appointment", json={"participant": "P01", "protocol": "own"})
    status = rig.until(lambda status: status.recording and status.recording.closed)
    later = rig.until(lambda now: now.quality.hops > status.quality.hops + 10)
    assert later.recording == status.recording and not [text for text in later.problems if "disk" in text]
    trace = np.array(client.get("/view/operator").json()["feedback"])
    assert trace[: trace[:, 4].argmax(), 1].std() > 0.3  # the baseline is no flat line
    size, seconds = (tmp_path / status.recording.path).stat().st_size, rtbci.read(status.recording.path).times[-1]
    assert size / seconds * 3600e-6 == pytest.approx(status.recording.mb_per_hour, rel=0.5)

    sham = {"feedback.condition": "sham", "feedback.sham_file": status.recording.path}
    recording = rtbci.read(status.recording.path)
    rtbci.analyze(recording, rtbci.load_config(ENVELOPE, sham))
    for other in ({"feedback.direction": "down"}, {"rhythms.bands.alpha": [9, 13]}):
        with pytest.raises(rtbci.RtbciError, match="another protocol"):
            rtbci.analyze(recording, rtbci.load_config(ENVELOPE, sham | other))


def numbers(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(item, f"{path}/{key}")
    elif isinstance(value, int | float):
        yield path, float(value)


@pytest.mark.parametrize("is_blinded", [False, True])
def test_nothing_that_the_operator_can_open_follows_a_blinded_rhythm(rig, tmp_path, is_blinded):
    """Alpha is switched off and on under sham. Unblinded, the same search must find the panels that follow it."""
    quiet, alpha = eeg(20) / 2, 16 * np.sin(2 * np.pi * 10 * np.arange(5000) / 250)[:, None] * np.arange(1, 9) / 7
    sender = rig.send(samples=quiet)
    everything = {"tvar.enabled": True, "clean.enabled": True, "connectivity.enabled": True, "connectivity.order": 2}
    everything |= {"connectivity.window_s": 0.5, "connectivity.space": "sensors", "connectivity.nfft": 32}
    sham = {"feedback.autostart": True, "feedback.condition": "sham", "feedback.sham_file": "baseline"}
    client = open_study(rig, tmp_path, COURSE | everything | sham)
    (tmp_path / "assignment.key").write_text("a")
    client.put("/study/blinding", json={"blinded": is_blinded})
    for number in range(is_blinded):
        rig.opener.study.visits.add(rig.opener.study.visits.plan(f"P{number}", "own", True))
    client.put("/appointment", json={"participant": "P1", "protocol": "own"})
    rig.until(lambda status: status.protocol and status.protocol.kind == "training")
    assert rig.service.run.pipeline.status("feedback").about["condition"] == "sham"
    paths = [path for path, ways in client.get("/openapi.json").json()["paths"].items() if "get" in ways]
    paths = [path.format(index=0, name="own") for path in paths if path != "/metrics"]

    def everything_open():
        answers = {path: client.get(path).json() for path in paths}
        assert not is_blinded or "sham" not in json.dumps(answers).lower()
        return dict(numbers(answers))

    found = everything_open()
    sender.samples, hops = quiet + alpha, rig.status.quality.hops
    rig.until(lambda status: status.quality.hops > hops + 4)
    moved = {path for path, value in everything_open().items() if found.get(path) != value}
    # What may move: clocks and counts, and whether the signal is valid.
    harmless = (
        *("_ms/", "hops", "/effective_sfreq", "/jitter_ms", "/written_mb", "/withheld_rows", "/valid"),
        *("/seconds_left", "/update_hz", "/eeg_flags/", "/states/"),
    )
    telling = {path.split("/")[3:5][0] for path in moved if not any(part in path for part in harmless)}
    assert not telling if is_blinded else {"operator", "tvar"} <= telling
    with sockets(rig) as dial:
        published = set()
        for name in rig.service.run.publisher.streams:
            with dial(f"/ws/{name}") as reader:
                try:
                    reader.recv(0.05 if name in rig.service.run.publisher.names else 30)
                except ConnectionClosed:
                    continue
                except TimeoutError:
                    pass
                published.add(name)
    assert "feedback_truth" not in published
    assert published == {"events", "markers", "quality", "scene"} if is_blinded else "envelope" in published


def test_sockets_and_osc_carry_the_recorded_rows_through_two_runs(rig, tmp_path):
    rig.send()
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)
        output = {"output.osc": udp.getsockname()[1], "output.allowed_origins": GAME}
        client = open_study(rig, tmp_path, COURSE | output | {"feedback.autostart": True})
        with sockets(rig) as dial, dial("/ws/envelope", origin=GAME, max_queue=None) as reader:
            client.put("/appointment", json={"participant": "P01", "protocol": "own"})
            messages = [json.loads(reader.recv(60)) for _ in range(20)]
            sent = [OscMessage(udp.recv(2000)) for _ in range(60)]
            with dial("/ws/envelop") as wrong, pytest.raises(ConnectionClosed, match="Did you mean 'envelope'"):
                wrong.recv(60)
            with pytest.raises(InvalidStatus):
                dial("/ws/envelope", origin="http://127.0.0.1:8081")
            game = {"origin": GAME}
            assert client.get("/protocol", headers=game).headers["access-control-allow-origin"] == GAME
            for method, path in (("POST", "/protocol/pause"), ("DELETE", "/appointment"), ("GET", "/study")):
                assert client.request(method, path, headers=game).status_code == 403
            path = rig.status.recording.path
            client.delete("/appointment")
            client.put("/appointment", json={"participant": "P02", "protocol": "own"})
            wait_for(lambda: "labels" in json.loads(reader.recv(60)))
    stored = read_outputs(path).blocks["envelope"]
    assert messages[0]["labels"] == stored.labels and not any("labels" in message for message in messages[1:])
    times, values = (np.concatenate([message[key] for message in messages]) for key in ("times", "values"))
    rows = np.searchsorted(stored.times, times[0] - 1e-9) + np.arange(len(times))
    np.testing.assert_allclose(values, stored.values[rows], rtol=1e-6)
    envelopes = [message.params for message in sent if message.address == f"/{rig.name}out/envelope"]
    assert envelopes and all(row in stored.values.tolist() for row in envelopes)


def test_a_stalled_reader_loses_old_rows_and_holds_nobody_up(rig):
    rig.send(labels=[f"E{n}" for n in range(32)], sfreq=500.0)
    rig.serve({"connectivity.enabled": False, "tvar.enabled": False, "clean.publish": True}).until_state("running")
    with sockets(rig) as dial, dial("/ws/eeg", max_queue=1) as stalled, dial("/ws/eeg") as keen:
        stalled.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        first = json.loads(keen.recv(60))["times"][0]
        while json.loads(keen.recv(60))["times"][-1] < first + 4:
            pass
        woken_at, messages = lsl.now(), [json.loads(stalled.recv(60))]
        while messages[-1]["times"][-1] < woken_at:
            messages.append(json.loads(stalled.recv(60)))
    assert messages[-1]["lost"] > 250 and all(one["now"] - one["times"][0] < 1.5 for one in messages)


@pytest.mark.parametrize("output", [{"allowed_origins": ["*"]}, {"allowed_origins": ["null"]}, {"osc": "host:99999"}])
def test_addresses_that_are_refused(output):
    with pytest.raises(rtbci.RtbciError, match="such as"):
        validate({"output": output})


@pytest.mark.parametrize(
    "asked",
    [
        {"protocol": "own"},
        {"protocol": "connectivity-feedback"},
        {"protocol": "motor-imagery", "model": "generic", "task": "cursor"},
        {"protocol": "motor-imagery", "calibration": {}},
    ],
    ids=["feedback", "feedback on hops", "task", "calibration"],
)
def test_pause_works_while_the_amplifier_is_out(rig, tmp_path, asked):
    sender = rig.send(labels=CAP)
    client = open_study(rig, tmp_path)
    assert client.put("/appointment", json={"participant": "P01", **asked}).status_code == 200
    rig.until(lambda status: status.protocol)
    client.post("/protocol/start")
    rig.until(lambda status: status.protocol.phase == "running")
    sender.kill()
    rig.until_problem("No samples come")
    assert client.post("/protocol/pause").status_code == 204
    hops = rig.until(lambda status: status.protocol.phase == "paused").quality.hops
    rig.send(labels=CAP)
    assert rig.until(lambda status: status.quality.hops > hops + 6).protocol.phase == "paused"


def test_a_backlog_of_wide_rows_comes_in_messages_that_a_client_takes(rig):
    rig.send(labels=[f"E{n}" for n in range(64)])
    rig.serve({"connectivity.space": "sensors", "output.max_age_s": 60}).until_state("running")
    with sockets(rig) as dial, dial("/ws/pdc") as reader:  # which closes at 1 MiB
        first, publisher = json.loads(reader.recv(60)), rig.service.run.publisher
        backlog = publisher.streams["pdc"].block(
            lsl.now() - np.arange(32.0, 0, -1), np.full((32, len(first["labels"])), np.pi)
        )
        publisher.publish({"pdc": backlog})
        assert wait_for(lambda: backlog.times[-1] in json.loads(reader.recv(60))["times"])


def test_an_osc_address_is_ascii():
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)
        with closing(OscSender(f"127.0.0.1:{udp.getsockname()[1]}", "Labor-Köln")) as sender:
            stream = Stream.labelled("größe_α", ["x"])
            sender.send(stream, stream.block(np.zeros(1), np.ones(1)))
        assert OscMessage(udp.recv(999)).address == "/Labor-Koln/gro_e__"
