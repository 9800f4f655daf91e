"""Keeping other web pages, and other machines, away from the EEG and the controls."""

from collections.abc import Callable, Collection
from hmac import compare_digest
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_COOKIE = "rtbci_token"
_OWN_FILES_ONLY = "default-src 'self'; img-src 'self' data:; media-src blob:; frame-ancestors 'none'"
_READABLE = ("/status", "/health", "/protocol", "/appointment", "/sources", "/view/participant")


def _only_reads(request: HTTPConnection) -> bool:
    path = request.scope["path"]
    return request.scope.get("method", "GET") == "GET" and (path in _READABLE or path.startswith("/ws/"))


class Guard:
    """Middleware that checks each request's Host, Origin and token, and adds the security headers.

    Without a token, the Host must be loopback. With one, every request must carry it. The Origin must be ours, or an
    allowed one that only reads.
    """

    def __init__(self, app: ASGIApp, token: str | None, allowed_origins: Callable[[], Collection[str]] = tuple) -> None:
        self._app = app
        self._token = token
        self._allowed_origins = allowed_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        answer = self._intercept(request)
        is_guest = self._is_guest(request)
        if answer and scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": 1008})

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
                headers.setdefault("Content-Security-Policy", _OWN_FILES_ONLY)
                if is_guest:
                    headers["Access-Control-Allow-Origin"] = request.headers["origin"]
            await send(message)

        return await (answer or self._app)(scope, receive, send_with_policy)

    def _is_guest(self, request: HTTPConnection) -> bool:
        """True for a read-only request from a page in output.allowed_origins."""
        origin = request.headers.get("origin")
        return origin is not None and _only_reads(request) and origin in self._allowed_origins()

    def _intercept(self, request: HTTPConnection) -> Response | None:
        """The refusal or redirect that answers this request, or None to let it through."""
        host = request.headers.get("host", "")
        origin = request.headers.get("origin")
        try:
            is_local = urlsplit(f"//{host}").hostname in LOOPBACK
            is_own = origin is None or urlsplit(origin).netloc == host
        except ValueError:
            is_local = is_own = False
        if not is_own and not self._is_guest(request):
            return PlainTextResponse("Other pages may only read, and only those in output.allowed_origins.", 403)
        if self._token is None:
            # A page can reach loopback under a name of its own, by changing what that name resolves to.
            return None if is_local else PlainTextResponse("Use 127.0.0.1 or localhost as the host.", 403)
        if self._is_token(request.query_params.get("token")) and request.scope["path"] in ("/", "/participant"):
            redirect = RedirectResponse(request.scope["path"])
            redirect.set_cookie(_COOKIE, self._token, httponly=True, samesite="strict")
            return redirect
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE)):
            return None
        if _only_reads(request) and self._is_token(request.query_params.get("token")):  # a page's socket has no headers
            return None
        if is_local and request.scope["path"] == "/health":  # for a container's health check; it tells only the state
            return None
        return PlainTextResponse("Open /?token=TOKEN, or send the header Authorization: Bearer TOKEN.", 401)

    def _is_token(self, given: str | None) -> bool:
        return bool(given and self._token and compare_digest(given.encode(), self._token.encode()))
