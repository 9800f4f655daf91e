"""What leaves the service by default, and how much may come in."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage
from websockets.exceptions import ConnectionClosed

import rtbci
from rtbci.io.discovery import Discovery
from rtbci.io.files.outputs import read_outputs
from rtbci.signal.events import FlashingAllowed, FramesDrawn
from rtbci.simulate.person import CAP
from rtbci.simulate.speller import SENTENCE, Attention
from rtbci.web import http, limits
from tests.helpers import wait_for
from tests.service.test_network import ISOLATED, ip
from tests.service.test_opener import open_study, sockets

ROOT = Path(__file__).parents[2]
RECORDING = ROOT / "tests/formats/recording-v2.xdf"
LAB, VISITOR = "192.0.2.1", "192.0.2.2"
PORTS = range(16572, 16604)


@pytest.mark.parametrize(
    "source",
    [{"is_simulated": True}, {"replay": "old.xdf"}, {"board": {"name": "synthetic"}}],
    ids=["simulated", "replay", "board"],
)
def test_the_consoles_own_signals_are_recorded_and_on_no_outlet(rig, tmp_path, source):
    if "board" in source:
        pytest.importorskip("brainflow")
    client = open_study(rig, tmp_path / "study", {"connectivity.enabled": False})
    client.put("/study/replay?name=old.xdf", content=RECORDING.read_bytes())
    assert client.put("/appointment", json={"participant": "P01", "protocol": "default", **source}).status_code == 200
    status = rig.until(lambda status: status.quality.hops > 4 and status.input.marker_streams)
    discovery = Discovery().settle()
    wait_for(lambda: f"{rig.name}out-quality" in [seen.name for seen in discovery.streams()])
    assert not [seen for seen in discovery.streams() if seen.name.startswith(status.input.name)]
    if "replay" in source:
        rig.until(lambda status: status.quality.hops > 4 * rtbci.read(RECORDING).times[-1])
    recorder = rig.service.run.recording.recorder
    client.delete("/appointment")
    recorded = rtbci.read(recorder.path)
    assert recorded.times[-1] > 2 and recorded.samples.std() > 0
    if "replay" in source:
        assert {text for _, text in recorded.markers} & {text for _, text in rtbci.read(RECORDING).markers}


def select(rig, key):
    """As the speller's decoder does."""
    run = rig.service.run
    blocks = {"commands": run.pipeline.streams["commands"].events([(run.pipeline.timeline.time, key)])}
    for shared in run.pipeline._share(blocks, run.pipeline.timeline.time):
        run.publisher.publish(shared)


@pytest.mark.parametrize("is_asked_for", [False, True])
@pytest.mark.parametrize("preset", ["speller", "yes-no"])
def test_typed_text_reaches_the_page_and_the_recording_but_lsl_and_osc_only_if_asked(
    rig, tmp_path, preset, is_asked_for
):
    rig.send(labels=CAP)
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        udp.setblocking(False)
        output = {"output.osc": udp.getsockname()[1], "output.typed_text": is_asked_for, "output.deadline_s": 60}
        listeners = rig.serve(output, preset=preset, record=tmp_path).listen()
        run, over_osc = rig.service.run, []

        def scene():
            with suppress(BlockingIOError):
                while True:
                    over_osc.extend(map(str, OscMessage(udp.recv(65536)).params))
            return json.loads(run.publisher.newest["scene"].values[-1, 0]) if "scene" in run.publisher.newest else {}

        if preset == "speller":
            run.mark("rtbci:start")
            secret = "QZX"
            for n_typed, key in enumerate(secret, 1):
                select(rig, key)
                wait_for(lambda n=n_typed: scene().get("typed") == secret[:n])
        else:
            secret = "Are you in pain"
            run.pipeline.send(FramesDrawn(60))
            run.pipeline.send(FlashingAllowed())
            run.mark("rtbci:start")
            run.mark(f"rtbci:ask={secret}")
        with sockets(rig) as dial, dial("/view/participant") as page:
            wait_for(lambda: secret in page.recv(60))
        heard = len(listeners["scene"].rows)
        wait_for(lambda: scene() and len(listeners["scene"].rows) > heard + 2)
        over_lsl = [str(text) for listener in listeners.values() for text in listener.texts]
    for carried in (over_lsl, over_osc):
        assert "rtbci:start" in carried
        assert any(secret in text for text in carried) == is_asked_for
    if preset == "speller":
        assert listeners["commands"].texts == list(secret)
    rig.close()
    (path,) = tmp_path.iterdir()
    assert any(secret in text for text in read_outputs(path).blocks["events"].values[:, 0])


def test_the_simulated_person_spells_without_seeing_the_typed_text():
    person, typed = Attention(np.ones((1, 1)), 256), []
    for _ in range(len(SENTENCE) + 2):
        person.see({"selected": ""})
        typed.append(person._wanted)
        person.see({"selected": typed[-1]})
    assert typed == ["I", "space", "A", "X", "back", "M", "space", "H", "E", "R", "E", "."]


def test_a_large_body_is_refused_unread_and_no_error_sends_a_body_back(rig, tmp_path, monkeypatch):
    rig.send()
    client = open_study(rig, tmp_path)
    listener = http.bind(0)

    def answer_to(path, headers, body=b"", method="POST"):
        """The body is never finished, so only a server that does not wait for it can answer."""
        with closing(HTTPConnection(*listener.getsockname(), timeout=60)) as connection:
            connection.request(method, path, headers={"Content-Type": "application/json", **headers})
            connection.send(body)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

    with http.serving(rig.service, listener, manager=rig.opener):
        refusal = 413, '{"detail":"The request\'s body is larger than 256 KiB. Send less."}'
        assert answer_to("/markers", {"Content-Length": "300000000"}) == refusal
        chunks = (b"10000\r\n" + b"x" * 0x10000 + b"\r\n") * 5
        assert answer_to("/markers", {"Transfer-Encoding": "chunked"}, chunks) == refusal
        monkeypatch.setattr(limits, "MAX_REPLAY_BYTES", 1000)
        status, text = answer_to("/study/replay?name=a.edf", {"Transfer-Encoding": "chunked"}, chunks, "PUT")
        assert status == 413 and "rtbci replay FILE" in text
    with sockets(rig) as dial, dial("/view/frames") as page, pytest.raises(ConnectionClosed, match="1009"):
        page.send("x" * (limits.MAX_SOCKET_MESSAGE_BYTES + 1))
        page.recv(60)

    long = "z" * 100_000
    for method, path, body in [
        ("POST", "/markers", {"text": long}),
        ("POST", "/markers", {long: 1, **{f"z{n}": n for n in range(5000)}}),
        ("POST", "/markers", [long]),
        ("PUT", "/appointment", {"participant": "P", "protocol": "motor-imagery", "calibration": {"classes": [long]}}),
        ("PUT", "/study/protocols/mine", {"base": long, "fields": {}}),
        ("PUT", "/study/protocols/mine", {"fields": {long: long}}),
    ]:
        answer = client.request(method, path, json=body)
        assert answer.status_code == 422 and len(answer.content) < 4000, path
    assert "zzz" not in client.post("/markers", json={"text": "z" * 501}).text


# Two hosts: network namespaces of the test's own, which reach only each other.


def join_cable(address):
    assert not Path("/proc/net/route").read_text().splitlines()[1:], "LSL may search only a network of the test's own"
    for words in (f"addr add {address}/24 dev cable", "link set lo up", "link set cable up"):
        ip(words)
    ip("route add default dev cable")


def as_role(role, *arguments, isolated=(), **options):
    command = [*isolated, sys.executable, "-m", "tests.service.test_privacy", role, *arguments]
    environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
    return subprocess.Popen(command, cwd=ROOT, env=environment, text=True, **options)


def stock_client():
    """Prints the streams that plain pylsl gets a row from, and the lab's LSL ports that take a connection."""
    import pylsl

    read = []
    for info in pylsl.resolve_streams(3):
        inlet = pylsl.StreamInlet(info, recover=False)
        with suppress(pylsl.util.LostError):
            if info.name() in ("amp", "rtbci-scene", "rtbci-quality") and inlet.pull_sample(10)[0]:
                read.append(info.name())
    open_ports = []
    for port in PORTS:
        with suppress(OSError), socket.create_connection((LAB, port), 1):
            open_ports.append(port)
    print(json.dumps({"read": sorted(read), "open_ports": open_ports}), flush=True)


def visitor():
    """The other host. Its client is told the lab's address, and so asks each of LSL's ports directly."""
    input()
    join_cable(VISITOR)
    import pylsl

    pylsl.set_config_content(f"[lab]\nKnownPeers = {{{LAB}}}\n[log]\nlevel = -3\n")
    stock_client()


def lab(*options):
    """Runs `rtbci replay` and the speller as a user does. Prints what its own client gets, and then the visitor's."""
    other = as_role("visitor", isolated=["unshare", "--net"], stdin=subprocess.PIPE)
    wait_for(lambda: Path(f"/proc/{other.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink())
    ip(f"link add cable type veth peer name cable netns {other.pid}")
    join_cable(LAB)
    with TemporaryDirectory() as folder:
        Path(folder, "lsl_api.cfg").write_text("[ports]\nPortRange = 64\n")  # which must take no default away
        command = [sys.executable, "-m", "rtbci"]
        environment = os.environ | {"LSLAPICFG": str(Path(folder, "lsl_api.cfg"))}
        quiet = {"env": environment, "stdout": subprocess.DEVNULL}
        speller = "run", "speller", "--stream=amp", "--no-record", "--port=8000"
        started = [
            subprocess.Popen([*command, "replay", "--name=amp", *options], **quiet),
            subprocess.Popen([*command, *speller, *options], **quiet),
        ]
        try:
            wait_for(is_running, 180)
            as_role("client").wait(90)
            other.communicate("\n", 90)
        finally:
            for process in (*started, other):
                process.kill()


def is_running():
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", 8000, timeout=20)) as connection:
        connection.request("GET", "/status")
        return json.load(connection.getresponse())["quality"]["hops"] > 0
    return False


@pytest.mark.parametrize("options", [[], ["--network"]], ids=["default", "network"])
def test_another_host_reads_the_outlets_only_with_network(options):
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs Linux network namespaces and `ip`")
    with as_role("lab", *options, isolated=ISOLATED, stdout=subprocess.PIPE) as process:
        at_home, visiting = map(json.loads, process.communicate(timeout=400)[0].split("\n")[-3:-1])
    print(at_home, visiting)
    everything = ["amp", "rtbci-quality", "rtbci-scene"]
    assert at_home["read"] == everything
    if options:
        assert visiting["read"] == everything and visiting["open_ports"]
    else:
        assert visiting == {"read": [], "open_ports": []}


if __name__ == "__main__":
    {"lab": lab, "visitor": visitor, "client": stock_client}[sys.argv[1]](*sys.argv[2:])
