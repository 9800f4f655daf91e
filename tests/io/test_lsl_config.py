import subprocess
import sys

import pytest

from rtbci.errors import RtbciError
from rtbci.io import lsl, lsl_config

PRIVATE = "[multicast]\nResolveScope = machine\n"
DROPPED = [
    "# a comment",
    "  ; an indented comment",
    "[lab]\nSessionID =",
    "[ports]\nIPv6 = disable ; text",
    "[ports]\nIPv6 = Disable",
    " [ports]",
    "[ports",
    "ResolveScope = machine",
    "[log]\nlevel = 12",
]
KEPT = [
    "; a comment",
    "# a = b",
    "[ports]\nPortRange = 64 ; text",
    "[multicast]\nTTLOverride = 0",
    "[other] text\nIPv6 = x",
]


@pytest.mark.parametrize(
    "lines", [*DROPPED, "[lab]\nKnownPeers = {10.0.0.2} ; text", "[Multicast]\nResolveScope = machine"]
)
def test_a_config_that_liblsl_would_drop_or_misread_is_refused(tmp_path, monkeypatch, lines):
    (tmp_path / "lsl_api.cfg").write_text(PRIVATE + lines)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    with pytest.raises(RtbciError, match=rf"line {3 + lines.count(chr(10))}, .*Mend or remove"):
        lsl.config_text(network=False)


@pytest.mark.parametrize("lines", KEPT)
def test_a_config_that_liblsl_takes_is_passed_on(tmp_path, monkeypatch, lines):
    (tmp_path / "lsl_api.cfg").write_text(PRIVATE + lines, encoding="utf-8-sig", newline="\r\n")
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    text = lsl.config_text(network=False)[0]
    given = lsl_config.parse(text)
    assert lsl_config.parse(PRIVATE + lines).items() <= given.items() and lsl_config.stays_on_machine(given)


def given_with(lines, tmp_path, monkeypatch, network=False):
    (tmp_path / "lsl_api.cfg").write_text(lines)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    text, reach = lsl.config_text(network)
    return lsl_config.parse(text), reach


def test_a_config_adds_to_the_private_defaults(tmp_path, monkeypatch):
    given, reach = given_with("[ports]\nPortRange = 64\n[tuning]\nUnicastMinRTT = 0.3", tmp_path, monkeypatch)
    assert lsl_config.stays_on_machine(given) and reach.startswith("this machine only")
    assert (given["ports.PortRange"], given["ports.IPv6"]) == ("64", "disable")
    assert (given["tuning.UnicastMinRTT"], given["tuning.WatchdogTimeThreshold"]) == ("0.3", "1e9")


def test_a_config_reaches_only_as_far_as_it_says(tmp_path, monkeypatch):
    given, reach = given_with("[lab]\nKnownPeers = {192.0.2.10}", tmp_path, monkeypatch)
    assert given["lab.KnownPeers"] == "{127.0.0.1, 192.0.2.10}" and given["multicast.ResolveScope"] == "machine"
    assert reach.startswith("beyond this machine")
    given, _ = given_with("[multicast]\nResolveScope = link", tmp_path, monkeypatch)
    assert given["multicast.ResolveScope"] == "link" and "multicast.Interfaces" not in given
    given, reach = given_with("[ports]\nPortRange = 64", tmp_path, monkeypatch, network=True)
    assert "multicast.ResolveScope" not in given and reach.startswith("the network")


def test_liblsl_itself_judges_the_same():
    # Making a description loads the config, and opens no socket.
    code = (
        "import os, sys, pylsl\n"
        "for text in sys.argv[1:]:\n"
        "    if not os.fork():\n"
        "        pylsl.set_config_content(text); pylsl.StreamInfo(); os._exit(0)\n"
        "    os.wait(); print('next', file=sys.stderr, flush=True)"
    )
    if sys.platform == "win32":
        pytest.skip("needs fork")
    texts = [PRIVATE + lines for lines in DROPPED + KEPT]
    log = subprocess.run([sys.executable, "-c", code, *texts], capture_output=True, text=True, timeout=60).stderr
    assert ["rolling back" in part for part in log.split("next\n")[:-1]] == [True] * len(DROPPED) + [False] * len(KEPT)
