"""Who may call: the token, the Host header, and no writes from another site's page."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from service.config import Config

STATIC_PATH = "/static"
_OPEN_PATHS = ("/", "/health", "/docs", "/openapi.json", "/schema")


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host).version)
    except ValueError:
        return False


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


class Guard:
    def __init__(self, app: ASGIApp, config: Config) -> None:
        self._app, self._token = app, config.token.encode()
        names = f"localhost,{config.host},{config.allowed_hosts}".lower().split(",")
        self._hosts = {name.strip() for name in names} - {""}

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        # A page can point its own name at this machine, but it cannot do that with an address.
        if (name := _host_name(host)) not in self._hosts and not _is_address(name):
            return 403, "this Host is not allowed: list its name in --allowed-hosts"
        if scope["method"] not in ("GET", "HEAD", "OPTIONS"):
            origin = headers.get("origin", f"http://{host}").partition("://")[2]
            if origin.lower() != host.lower() or headers.get("sec-fetch-site") == "cross-site":
                return 403, "a page of another origin may not write here"
        is_open = scope["path"] in _OPEN_PATHS or scope["path"].startswith(f"{STATIC_PATH}/")
        if self._token and not is_open:
            scheme, _, token = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not secrets.compare_digest(
                token.encode(), self._token
            ):
                return 401, "the token is missing or wrong: send `Authorization: Bearer TOKEN`"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"detail": refusal[1]}, refusal[0], challenge)
        await app(scope, receive, send)
