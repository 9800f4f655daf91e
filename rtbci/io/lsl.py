"""Loading liblsl so that discovery and outlets stay on this machine unless the user says otherwise."""

import ctypes
import os
import re
import socket
import sys
import uuid
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from rtbci.errors import RtbciError
from rtbci.io import lsl_config, lsl_sockets
from rtbci.text import decode, printable

# Linux delivers a loopback broadcast to every outlet. Elsewhere, KnownPeers alone finds them.
_MACHINE_ADDRESS = "127.255.255.255" if sys.platform == "linux" else "127.0.0.1"
_PRIVATE = {
    "ports.IPv6": "disable",
    "multicast.ResolveScope": "machine",
    "multicast.MachineAddresses": f"{{{_MACHINE_ADDRESS}}}",
    "multicast.Interfaces": "{127.0.0.1}",
    "lab.KnownPeers": "{127.0.0.1}",
}
# Find a restarted sender soon, reserve little for wide samples, do not search for a marker stream only because it is
# silent, and be quiet.
_TUNING = {
    "tuning.ContinuousResolveInterval": "0.1",
    "tuning.MulticastMinRTT": "0.1",
    "tuning.UnicastMinRTT": "0.1",
    "tuning.MulticastMaxRTT": "1.0",
    "tuning.UnicastMaxRTT": "1.0",
    "tuning.OutletBufferReserveSamples": "4",
    "tuning.InletBufferReserveSamples": "4",
    "tuning.WatchdogTimeThreshold": "1e9",
    "log.level": "-3",
}
_USUAL_MULTICAST_PORT = 16571


@dataclass(frozen=True)
class _Reach:
    """What the first `load` of this process has decided."""

    settings: dict[str, str]  # as liblsl was given them
    in_words: str
    outlets_are_open: bool  # to other hosts


_reach: _Reach | None = None


def own_config() -> Path | None:
    """The user's lsl_api.cfg, from the places where liblsl looks."""
    named = os.environ.get("LSLAPICFG")
    if named:
        if not Path(named).is_file():
            raise RtbciError(f"LSLAPICFG names {named}, which is no file. Correct or unset the variable.")
        return Path(named)
    places = Path("lsl_api.cfg"), Path.home() / "lsl_api/lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg")
    return next((path for path in places if path.is_file()), None)


def config_text(network: bool) -> tuple[str, str]:
    """What liblsl is to be given, and the reach of its search in words. A user's file adds to rtbci's defaults."""
    path = own_config()
    try:
        own = lsl_config.parse(decode(path.read_bytes(), path.name)) if path else {}
    except (OSError, ValueError) as error:
        message = f"{path} is no valid LSL config ({error}). liblsl would search the whole site. Mend or remove it."
        raise RtbciError(printable(message)) from error
    defaults = dict(_TUNING) if network else _TUNING | _PRIVATE
    if own.get("multicast.ResolveScope", "machine") != "machine" or "multicast.AddressesOverride" in own:
        defaults.pop("multicast.Interfaces", None)  # the file asks for a search that loopback cannot carry
    settings = lsl_config.merged(defaults, own)
    if lsl_config.stays_on_machine(settings):
        reach = "this machine only"
    elif network:
        reach = "the network"
    else:
        reach = "beyond this machine"
    if path:
        reach += f", with the settings in {path}"
    return lsl_config.text_of(settings), reach


def load(network: bool = False) -> Any:
    """The pylsl module, configured. The first call in a process decides the reach."""
    global _reach
    try:
        import pylsl
    except Exception as error:  # pylsl raises RuntimeError, OSError or ImportError, by platform
        reason = str(error).strip().partition("\n")[0]
        raise RtbciError(
            f"liblsl cannot be loaded ({reason}). Install it, for example with `conda install -c conda-forge liblsl`, "
            "and set PYLSL_LIB to the library file. Commands that work on files do not need it."
        ) from error
    if _reach is None:
        text, scope = config_text(network)
        try:
            pylsl.set_config_content(text)
        except NotImplementedError as error:
            raise RtbciError("This liblsl is too old to be kept off the network. Install 1.17.7 or later.") from error
        _reach = _Reach(lsl_config.parse(text), scope, outlets_are_open=network)
    return pylsl


def _loaded_reach() -> _Reach:
    load()
    assert _reach
    return _reach


def scope() -> str:
    """How far discovery reaches, in words."""
    return _loaded_reach().in_words


def is_private() -> bool:
    """Whether discovery stays on this machine."""
    return lsl_config.stays_on_machine(_loaded_reach().settings)


def who_can_read() -> str:
    """Who can read this process's outlets, as a sentence."""
    if _loaded_reach().outlets_are_open:
        return "LSL has no authentication, so with --network any host that reaches this one can read the outlets."
    if lsl_sockets.CAN_CONFINE:
        return "Only programs on this machine can read the outlets."
    return "The outlets are offered to this machine only. On this system, only a firewall can close their ports."


def open_outlet(info: Any, max_buffered: int = 360) -> Any:
    """A pylsl outlet for the stream that `info` describes. Without `--network`, it serves this machine only.

    `max_buffered` is in seconds, or in hundreds of rows if the stream has no rate.
    """
    pylsl = load()
    reach = _loaded_reach()
    if reach.outlets_are_open:
        return pylsl.StreamOutlet(info, max_buffered=max_buffered)
    # A client connects to the address in the description, if there is one, and else to where the answer came from.
    # liblsl 1.18 does not fill in the host and the session of a description that was made from XML.
    fields = {
        "v4address": "127.0.0.1",
        "v6address": "::1",
        "hostname": socket.gethostname(),
        "session_id": reach.settings.get("lab.SessionID", "default"),
    }
    xml = xml_of(info)
    for tag, value in fields.items():
        xml = with_field(xml, tag, value)
    outlet = pylsl.StreamOutlet(info_from(xml), max_buffered=max_buffered)
    if lsl_sockets.CAN_CONFINE:
        served = xml_of(outlet.get_info())
        search_port = re.match(r"\d+", reach.settings.get("ports.MulticastPort", ""))
        udp_ports = _ports(served, "service") | {int(search_port[0]) if search_port else _USUAL_MULTICAST_PORT}
        try:
            lsl_sockets.confine(_ports(served, "data"), udp_ports)
        except OSError as error:
            del outlet
            raise RtbciError(
                f"An LSL outlet cannot be closed to other hosts ({error}). If they may read it, give --network."
            ) from error
    return outlet


def _ports(xml: bytes, kind: str) -> set[int]:
    """An outlet's "data" or "service" ports, for IPv4 and IPv6."""
    header = xml.partition(b"<desc")[0]
    return {int(port) for port in re.findall(rf"<v[46]{kind}_port>(\d+)<".encode(), header)} - {0}


def with_field(xml: bytes, tag: str, value: str) -> bytes:
    """A stream's description, in which the field `tag` has this value if it was empty."""
    header, desc, rest = xml.partition(b"<desc")
    field = f"<{tag}>{escape(value)}</{tag}>".encode()
    filled = re.sub(rf"<{tag}\s*/>|<{tag}></{tag}>".encode(), lambda _: field, header, count=1)
    return filled + desc + rest


def xml_of(info: Any) -> bytes:
    """A stream's description. pylsl's own `as_xml` fails unless the sender wrote UTF-8."""
    return bytes(load().lib.lib.lsl_get_xml(info.obj))


def info_from(xml: bytes) -> Any:
    """The stream that `xml` describes, address and all."""
    pylsl = load()
    make = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(("lsl_streaminfo_from_xml", pylsl.lib.lib))
    return pylsl.StreamInfo(handle=make(with_field(xml, "uid", str(uuid.uuid4()))))  # liblsl insists on one


def now() -> float:
    """The time on the LSL clock, in seconds."""
    return float(_clock()())


@cache
def _clock() -> Any:
    """liblsl's clock function, called with the GIL held.

    pylsl's own wrapper releases the GIL, and a lane then has to wait to get it back.
    """
    return ctypes.PYFUNCTYPE(ctypes.c_double)(("lsl_local_clock", load().lib.lib))
