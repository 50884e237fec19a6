"""Keeping other sites out, and requests small."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparring._support.addresses import ip_address, is_loopback
from sparring.records import MAX_MEGABYTES

_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; frame-ancestors 'none'; base-uri 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]


class Guard:
    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app = app
        self._host = host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        refusal = (
            None if scope["type"] == "lifespan" else self._refusal(scope["method"], Headers(scope=scope))
        )
        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if not self._is_ours(host):
            return 403, "this server does not answer to that host name"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "only this server's own page may call it"
        if "transfer-encoding" in headers:  # with a stated length, the server reads no further
            return 411, "a request must state its length"
        if int(headers.get("content-length", 0)) > MAX_MEGABYTES << 20:
            return 413, f"a request is limited to {MAX_MEGABYTES} MB"
        # Another site can send neither of these types without asking first.
        kind = headers.get("content-type", "").partition(";")[0].strip()
        if method == "POST" and kind not in ("application/json", "application/octet-stream"):
            return 415, "a request must be JSON"
        return None

    def _is_ours(self, header: str) -> bool:
        """Another site can point a name of its own at this address, so names are checked."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        is_open = not is_loopback(self._host)
        return "@" not in header and (
            is_loopback(name) or name == self._host or (is_open and bool(ip_address(name)))
        )
