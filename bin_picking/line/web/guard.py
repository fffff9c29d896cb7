"""Which requests the page's server answers at all."""

import base64
import secrets
import time
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp

from bin_picking.errors import InputError
from bin_picking.io.documents import read_text
from bin_picking.settings.line import LineConfig

LONGEST_BODY = 1024
_SHORTEST_PASSWORD = 8
_RATE, _BURST = 60.0, 200.0  # Requests of one host: each second, and at once.
_A_GUESS = 20.0  # So many requests is a wrong password worth.
_MOST_HOSTS = 1000
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def read_password(line: LineConfig) -> str:
    if not line.password_file:
        return ""
    if len(password := read_text(Path(line.password_file)).strip()) < _SHORTEST_PASSWORD:
        raise InputError(f"{line.password_file}: a password has {_SHORTEST_PASSWORD} signs or more")
    return password


class Guard(BaseHTTPMiddleware):
    def __init__(self, app: ASGIApp, password: str) -> None:
        super().__init__(app)
        self._password = password.encode()
        self._spent: dict[str, float] = {}  # By host: when it will have paid for its requests.

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        response = self._refusal(request) or await call_next(request)
        response.headers.update(_HEADERS)
        return response

    def _refusal(self, request: Request) -> Response | None:
        headers, host = request.headers, request.client.host if request.client else ""
        # Another site's page runs on the operator's own host, and must not use up its requests.
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign and (request.method, request.url.path) != ("GET", "/"):
            return PlainTextResponse("Only the cell's own page may ask for this.", 403)
        # Such a site can also point a name of its own at loopback. It cannot bring the password.
        if not (self._password or _is_loopback(request.url.hostname or "")):
            return PlainTextResponse("Open the page as localhost.", 403)
        if not self._charge(host, 1):
            return PlainTextResponse("Too many requests.", 429)
        if self._password and not self._is_logged_in(headers.get("authorization", "")):
            self._charge(host, _A_GUESS)
            asking = {"WWW-Authenticate": 'Basic realm="bin_picking", charset="UTF-8"'}
            return PlainTextResponse("Give any name, and the cell's password.", 401, asking)
        if request.method in ("GET", "HEAD"):
            return None
        own = f"{request.url.scheme}://{headers.get('host')}"
        if headers.get("origin", own) != own or headers.get("content-type") != "application/json":
            return PlainTextResponse("Only the cell's own page may command it, in JSON.", 403)
        length = headers.get("content-length", "")
        if "transfer-encoding" in headers or not length.isdecimal() or int(length) > LONGEST_BODY:
            return PlainTextResponse(f"A command has up to {LONGEST_BODY} bytes.", 413)
        return None

    def _charge(self, host: str, requests: float) -> bool:
        now = time.monotonic()
        if len(self._spent) > _MOST_HOSTS:
            self._spent = {one: until for one, until in self._spent.items() if until > now}
        until = max(self._spent.get(host, now), now)
        if is_within := until - now < _BURST / _RATE:
            self._spent[host] = until + requests / _RATE
        return is_within

    def _is_logged_in(self, authorization: str) -> bool:
        with suppress(ValueError):
            given = base64.b64decode(authorization.removeprefix("Basic ")).partition(b":")[2]
            return secrets.compare_digest(given, self._password)
        return False


def _is_loopback(name: str) -> bool:
    with suppress(ValueError):
        return ip_address(name).is_loopback
    return name == "localhost"
