"""Serial ports, and what commonly goes wrong with them."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from rtbci.errors import RtbciError
from rtbci.io.boards.catalogue import INSTALL
from rtbci.text import listing

USB_SERIAL = Path("/sys/bus/usb-serial/devices")
SLOW_TIMER = (
    "The samples come in long bursts, which makes feedback late. Set the USB latency timer to 1 ms: on Windows in the "
    "Device Manager, under the port's advanced settings."
)


def serial_ports() -> dict[str, str]:
    """The description of each serial port, by device name."""
    try:
        from serial.tools.list_ports import comports
    except ImportError as error:
        raise RtbciError(INSTALL) from error
    return {port.device: port.description for port in sorted(comports())}


def port_trouble(port: str) -> str:
    """Why the port cannot be opened, as far as that shows beforehand. Empty if nothing is wrong."""
    if os.name == "nt":
        return ""
    if not Path(port).exists():
        return f"There is no port {port}. Plug the dongle in. The ports are: {listing(list(serial_ports())) or 'none'}."
    if not os.access(port, os.R_OK | os.W_OK):
        return f"There is no permission to open {port}. Run `sudo usermod -aG dialout $USER`, and log in again."
    user = _user_of(Path(port).resolve())
    if user:  # Linux lets two programs open a port, and each gets half of the bytes
        return f"The port {port} is in use by {user}. Close that program."
    return ""


def _user_of(device: Path) -> str:
    """The name and id of another process that has `device` open. Empty if there is none."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, psutil.Error):
            if int(process.name) != os.getpid() and any(
                link.readlink() == device for link in (process / "fd").iterdir()
            ):
                return f"{psutil.Process(int(process.name)).name()} (process {process.name})"
    return ""


def timer_trouble(port: str) -> str:
    """A warning if Linux shows that the port's USB latency timer is above 1 ms. Else empty."""
    timer = USB_SERIAL / Path(port).resolve().name / "latency_timer"
    with suppress(OSError, ValueError):
        ms = int(timer.read_text())
        if ms > 1:
            return f"The USB latency timer is {ms} ms, which makes feedback late. Run: echo 1 | sudo tee {timer}"
    return ""
