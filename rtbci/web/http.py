"""The HTTP server."""

import re
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread
from typing import TYPE_CHECKING

from rtbci.errors import RtbciError

if TYPE_CHECKING:
    from rtbci.service.run_manager import RunManager
    from rtbci.service.service import Service

HOST = "127.0.0.1"
_SEND_BUFFER_BYTES = 128 << 10


def bind(port: int, host: str = HOST, token: str | None = None) -> socket.socket:
    """A listening socket. Taken first, so that a busy port is an error before anything has started."""
    if token is not None and not re.fullmatch(r"[A-Za-z0-9_-]{16,}", token):
        raise RtbciError(f"A token needs 16 or more letters, digits, - or _. For example: {secrets.token_urlsafe(18)}")
    if host not in (HOST, "localhost") and not token:
        raise RtbciError(f"On {host}, other machines could read the EEG. Give --token too, or set RTBCI_TOKEN.")
    listener = socket.socket()
    if sys.platform != "win32":  # there it would let two servers share the port
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # The system would otherwise keep megabytes of old rows for a slow reader.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    try:
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise RtbciError(
            f"The HTTP port {port} cannot be used ({error.strerror}). Another rtbci may be running: stop it, or choose "
            "another port with --port."
        ) from error
    return listener


def address_of(listener: socket.socket) -> str:
    """The URL at which this machine reaches the console."""
    host, port = listener.getsockname()
    return f"http://{HOST if host == '0.0.0.0' else host}:{port}"


@contextmanager
def serving(
    service: "Service", listener: socket.socket, token: str | None = None, manager: "RunManager | None" = None
) -> Iterator[None]:
    """Serve the routes on `listener`, from a thread, for as long as the context lasts."""
    import uvicorn

    from rtbci.web.limits import MAX_SOCKET_MESSAGE_BYTES
    from rtbci.web.routes import make_app

    config = uvicorn.Config(
        make_app(service, token, manager),
        log_config=None,
        log_level="error",
        ws_per_message_deflate=False,
        ws_max_size=MAX_SOCKET_MESSAGE_BYTES,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)
