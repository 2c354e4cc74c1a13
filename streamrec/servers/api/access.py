"""Decides who may use the server.

Any web site can make a browser post a form or open a WebSocket to this machine, and the browser
then names that site in `Origin`. A site can also point its own domain at this machine, which shows
in `Host`. That gains it nothing if a token is required.
"""

import re
import secrets

from aiohttp import web

from streamrec.config.serve import ServeSettings
from streamrec.errors import ConfigError
from streamrec.servers.tokens import read_token
from streamrec.servers.web import check_own_name
from streamrec.transport.endpoints import bare_host, is_loopback

MIN_TOKEN_CHARACTERS = 16
"""The shortest token. Guessing is not slowed down, so the token itself must withstand it."""
_MAKE_A_TOKEN = "make one with `(umask 077; openssl rand -hex 24 > token)`"


class Access:
    def __init__(self, settings: ServeSettings) -> None:
        self._token = read_token(settings.token_file) if settings.token_file else ""
        if 0 < len(self._token) < MIN_TOKEN_CHARACTERS:
            raise ConfigError(
                f"{settings.token_file}: a token needs {MIN_TOKEN_CHARACTERS} characters or more; "
                f"{_MAKE_A_TOKEN}"
            )
        if not (self._token or is_loopback(bare_host(settings.host))):
            raise ConfigError(
                f"anyone who can reach {settings.host} could use the server, so it needs a token; "
                f"{_MAKE_A_TOKEN}, and add --token-file token"
            )
        self._origins = {_checked_origin(each) for each in settings.origins}

    def check_host(self, host: str) -> str:
        return "" if self._token else check_own_name(host)

    def check_origin(self, request: web.Request) -> None:
        origin = request.headers.get("Origin", "").lower()
        is_own = origin.partition("://")[2] == request.host.lower()
        if origin and not is_own and origin not in self._origins:
            message = f"pages of {origin[:100]} may not use this server; see `serve.origins`"
            raise web.HTTPForbidden(text=message)

    def check(self, request: web.Request) -> None:
        """Check the origin and the token.

        A browser cannot add a header to a WebSocket, so the token may also be in the query.
        """
        self.check_origin(request)
        header = request.headers.get("Authorization", "").partition(" ")[2].strip()
        given = (each for each in (header, request.query.get("token", "")) if each.isascii())
        if self._token and not any(secrets.compare_digest(each, self._token) for each in given):
            raise web.HTTPUnauthorized(text="give the server's token, as the API key or as ?token=")

    def cors_headers(self, request: web.Request) -> dict[str, str]:
        """Return the headers that let the pages of `serve.origins` read the answer."""
        if (origin := request.headers.get("Origin", "")).lower() not in self._origins:
            return {}
        asked = request.headers.get("Access-Control-Request-Headers", "")
        return {
            "Access-Control-Allow-Origin": origin,
            "Access-Control-Allow-Headers": asked if asked.isascii() else "",
            "Access-Control-Expose-Headers": "*",
        }


def _checked_origin(origin: str) -> str:
    if not re.fullmatch(r"[a-z][a-z\d+.-]*://[^/*\s]+/?", origin.lower()):
        raise ConfigError(f"serve.origins: `{origin}` is no origin; write https://HOST[:PORT]")
    return origin.lower().removesuffix("/")
