"""How large a request may be, and how much of it an error may quote."""

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 256 << 10
MAX_SOCKET_MESSAGE_BYTES = 64 << 10
MAX_REPLAY_BYTES = 1 << 30
REPLAY_PATH = "/study/replay"  # its body is a recording, which goes to the disk as it comes
MAX_NAME_CHARS = 60
MAX_ERRORS = 10
_MAX_MESSAGE_CHARS = 1500


def shortened(message: str) -> str:
    """A message that may quote a long value. Its cause comes first and its remedy last, so the middle is left out."""
    if len(message) <= _MAX_MESSAGE_CHARS:
        return message
    half = _MAX_MESSAGE_CHARS // 2
    return f"{message[:half]} … {message[-half:]}"


class BodyLimit:
    """Middleware that answers 413 to a body over the limit.

    It does so before reading if the length is declared, and otherwise as soon as the limit is passed.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["path"] == REPLAY_PATH:
            limit = MAX_REPLAY_BYTES
            refusal = f"The file is larger than {limit >> 30} GiB. Play it with `rtbci replay FILE`."
        else:
            limit = MAX_BODY_BYTES
            refusal = f"The request's body is larger than {limit >> 10} KiB. Send less."
        declared = Headers(scope=scope).get("content-length", "")
        if declared.isdecimal() and int(declared) > limit:
            return await JSONResponse({"detail": refusal}, 413)(scope, receive, send)
        n_received = 0

        async def receive_within_limit() -> Message:
            nonlocal n_received
            message = await receive()
            n_received += len(message.get("body", b""))
            if n_received > limit:
                raise HTTPException(413, refusal)
            return message

        return await self._app(scope, receive_within_limit, send)
