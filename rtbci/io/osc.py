"""Sending streams as OSC messages over UDP."""

import re
import socket
import unicodedata
from contextlib import suppress

from pythonosc.osc_message_builder import OscMessageBuilder

from rtbci.errors import RtbciError
from rtbci.signal.streams import Block, Stream

WIDEST = 256  # values; such a message still fits one Ethernet frame


class OscSender:
    """Sends one OSC message for each row, addressed /<prefix>/<stream>."""

    def __init__(self, address: str, prefix: str) -> None:
        host, _, port = address.rpartition(":")
        try:
            self._address = socket.gethostbyname(host), int(port)
        except (OSError, UnicodeError) as error:
            raise RtbciError(f"output.osc names the host {host!r}, which is unknown. Give its IP address.") from error
        self._prefix = _in_ascii(prefix)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, stream: Stream, block: Block) -> None:
        """Send the rows of `block`. Of a stream with a row for every sample, only the newest row is sent."""
        for row in block.values[-1:] if stream.sfreq else block.values:
            message = OscMessageBuilder(f"/{self._prefix}/{_in_ascii(stream.name)}")
            for value in row.tolist():
                message.add_arg(value, "s" if stream.is_text else "f")
            with suppress(OSError, UnicodeError):  # nobody listens, or the text does not fit a datagram
                self._socket.sendto(message.build().dgram, self._address)

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


def _in_ascii(name: str) -> str:
    """`name` in the characters that OSC 1.0 allows in an address. Accents are dropped."""
    bare = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return re.sub(r"[^A-Za-z0-9_.-]", "_", bare)
