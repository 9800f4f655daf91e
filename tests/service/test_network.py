"""A network that fails, between two network namespaces of the test's own that reach only each other."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rtbci.io import discovery, lsl
from rtbci.service.markers import Markers
from tests.helpers import wait_for
from tests.service.conftest import Rig
from tools.replay.sender import Sender

ISOLATED = ["unshare", "--map-root-user", "--net", "--uts"]
OUTAGE_S = float(os.environ.get("RTBCI_OUTAGE_S", 4))


def as_role(role, **options):
    isolated = ISOLATED if role == "lab" else ["unshare", "--net", "--uts"]  # the lab is root already
    command = [*isolated, sys.executable, "-m", "tests.service.test_network", role]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], text=True, **options)


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def join_network(number):
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    assert not routes, "LSL may search only a network of the test's own"
    for words in (
        f"addr add 192.0.2.{number}/24 dev cable",
        "link set lo up",
        "link set cable up",
        "route add default dev cable",
    ):
        ip(words)
    os.environ.pop("LSLAPICFG", None)
    return lsl.load(network=True)


def amp():
    """Sends EEG and numbered markers. Each line of input cuts or mends its way to the lab."""
    print(flush=True)
    input()
    subprocess.run(["hostname", "amp-pc"], check=True)
    Path("/proc/sys/net/ipv4/tcp_retries2").write_text("2")  # it gives up within seconds, as Windows does
    pylsl, _ = join_network(1), Sender("amp")
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("amp-markers", "Markers", 1, 0, "string", "cues"))
    for line in sys.stdin:
        if line.startswith("neigh"):
            ip(line)
        else:
            markers.push_sample([line.strip()])


def searches_per_second(look):
    def sent():
        return int(
            [line for line in Path("/proc/net/snmp").read_text().splitlines() if line.startswith("Udp:")][1].split()[4]
        )

    before, start = sent(), time.monotonic()
    while time.monotonic() < start + 2.5:
        list(look())
        time.sleep(0.02)
    return (sent() - before) / (time.monotonic() - start)


def lab():
    sender = as_role("amp", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    rig = Rig()

    def tell(line):
        print(line, file=sender.stdin, flush=True)

    try:
        sender.stdout.readline()
        ip(f"link add cable type veth peer name cable netns {sender.pid}")
        join_network(2)
        discovery._EAGER_S, missing = 2.5, Markers("", "nobody", "rtbci")
        rates = [searches_per_second(missing.pull) for _ in range(3)][::2]  # the second spans the change
        missing.close()
        discovery._EAGER_S = 10.0
        print("Datagrams a second, at first and later:", *rates)
        assert 0 < rates[1] < rates[0] / 5

        tell("")
        rig.serve({"connectivity.enabled": False}, wanted="amp").until(lambda status: status.quality.hops)
        appointment, marks = rig.service.run, []
        appointment.pipeline.mark = lambda at, text: marks.append(text)
        wait_for(lambda: tell("before") or marks)
        tell("neigh replace 192.0.2.2 lladdr 02:00:00:00:00:01 dev cable")
        ip("neigh replace 192.0.2.1 lladdr 02:00:00:00:00:01 dev cable")
        tell("lost")
        time.sleep(OUTAGE_S)
        tell("neigh del 192.0.2.2 dev cable")
        ip("neigh del 192.0.2.1 dev cable")
        received, mended_at = appointment.pipeline.timeline.n_received, time.monotonic()
        wait_for(lambda: appointment.pipeline.timeline.n_received > received, 30)
        print("Seconds until EEG:", time.monotonic() - mended_at)
        wait_for(lambda: tell("after") or "after" in marks, 30)
        print("Seconds until markers:", time.monotonic() - mended_at)
        assert "lost" not in marks  # so the sender really had given up
    finally:
        rig.close()
        sender.kill()


def test_the_search_backs_off_and_both_streams_come_back_after_an_outage():
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs Linux network namespaces and `ip`")
    with as_role("lab") as process:
        assert process.wait(180) == 0


if __name__ == "__main__":
    {"lab": lab, "amp": amp}[sys.argv[1]]()
