"""A connection to Home Assistant's WebSocket API. The token is sent to that address only."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import aiohttp
import msgspec
from yarl import URL

from streamrec.errors import ConfigError, StreamrecError

MAX_MESSAGE_BYTES = 64 * 2**20
CONNECT_SECONDS = 5.0
"""The time for connecting, and again for logging in."""
ANSWER_SECONDS = 30.0
"""The wait for the answer to one command."""
HEARTBEAT_SECONDS = 30.0
"""The time between pings. A machine that vanishes is noticed after one and a half times this."""

_EXAMPLE = "http://homeassistant.local:8123"

T = TypeVar("T")


class HouseAwayError(StreamrecError):
    """Home Assistant cannot be asked just now."""


class TokenError(ConfigError):
    """Home Assistant does not take the token."""


class UnknownCommandError(HouseAwayError):
    """Home Assistant is too old for a command, or has not yet loaded the part that knows it."""


class _Failure(msgspec.Struct):
    code: str = ""


class _Reply(msgspec.Struct):
    type: str
    id: int | None = None
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: _Failure | None = None


def base_url(given: str) -> str:
    """Normalise Home Assistant's address. Errors do not repeat it, in case it is the token."""
    try:
        url = URL(given.strip())
        is_valid = url.scheme in ("http", "https", "ws", "wss") and url.host and url.port
    except ValueError:
        is_valid = False
    if not is_valid or url.user or url.password or url.query_string:
        raise ConfigError(f"give Home Assistant's address alone, in the form {_EXAMPLE}")
    path = url.path.rstrip("/").removesuffix("/websocket").removesuffix("/api")
    return str(url.with_scheme(url.scheme.replace("ws", "http")).with_path(path)).rstrip("/")


class HouseConnection:
    """Sends one command at a time, and waits for its answer."""

    def __init__(self, url: str, socket: aiohttp.ClientWebSocketResponse[Any]) -> None:
        self.url, self._socket = url, socket
        self._last_id = 0
        self.has_event = False
        """Whether an event has arrived since this was last cleared."""

    async def log_in(self, token: str) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            if (await self._receive()).type != "auth_required":
                raise _not_home_assistant(self.url, "it does not ask for a token")
            await self._socket.send_json({"type": "auth", "access_token": token})
            if (await self._receive()).type != "auth_ok":
                raise TokenError(
                    f"Home Assistant at {self.url} refuses the token; make a long-lived access "
                    "token in your profile there, under Security, and save it in the token file"
                )

    async def ask(self, command: str, kind: type[T], **arguments: object) -> T:
        self._last_id += 1
        async with asyncio.timeout(ANSWER_SECONDS):
            await self._socket.send_json({"id": self._last_id, "type": command, **arguments})
            while (reply := await self._receive()).type != "result" or reply.id != self._last_id:
                pass
        if not reply.error:
            return msgspec.json.decode(reply.result, type=kind)
        if reply.error.code == "unauthorized":
            raise TokenError(
                f"Home Assistant at {self.url} tells its names only to an administrator; "
                "make the token in an administrator's profile"
            )
        if reply.error.code == "unknown_command":
            raise UnknownCommandError(
                f"Home Assistant at {self.url} does not know `{command}`; "
                "it is still starting, or older than 2024"
            )
        raise HouseAwayError(f"Home Assistant at {self.url} fails at `{command}`")

    async def wait(self, seconds: float, until_event: bool) -> None:
        """Receive messages for `seconds`, or only until an event arrives if `until_event`."""
        try:
            async with asyncio.timeout(seconds):
                while not (until_event and self.has_event):
                    await self._receive()
        except TimeoutError:
            pass

    async def _receive(self) -> _Reply:
        message = await self._socket.receive()
        if isinstance(message.data, aiohttp.WebSocketError):
            raise HouseAwayError(f"Home Assistant at {self.url}: {message.data}")
        if message.type is not aiohttp.WSMsgType.TEXT:
            raise HouseAwayError(f"Home Assistant at {self.url} has closed the connection")
        reply = msgspec.json.decode(message.data, type=_Reply)
        self.has_event |= reply.type == "event"
        return reply


@asynccontextmanager
async def connected(url: str, token: str) -> AsyncIterator[HouseConnection]:
    """Connect and log in. Any network failure inside is a `TokenError` or a `HouseAwayError`."""
    try:
        async with aiohttp.ClientSession(
            trust_env=False, middlewares=[_refuse_redirects]
        ) as session:
            async with asyncio.timeout(CONNECT_SECONDS):
                socket = await session.ws_connect(
                    f"{url}/api/websocket",
                    max_msg_size=MAX_MESSAGE_BYTES,
                    heartbeat=HEARTBEAT_SECONDS,
                    timeout=aiohttp.ClientWSTimeout(ws_close=1.0),
                )
            async with socket:
                connection = HouseConnection(url, socket)
                await connection.log_in(token)
                yield connection
    except aiohttp.WSServerHandshakeError as error:
        raise _not_home_assistant(url, f"/api/websocket gives status {error.status}") from None
    except (msgspec.DecodeError, RecursionError):
        raise _not_home_assistant(url, "its answers have another form") from None
    except (aiohttp.ClientError, OSError) as error:
        raise HouseAwayError(f"cannot reach Home Assistant at {url}: {_reason(error)}") from None


async def _refuse_redirects(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Refuse a redirect, which would take the token to another address."""
    response = await handler(request)
    if 300 <= response.status < 400:
        response.close()
        raise HouseAwayError(
            f"{request.url.host} redirects to {response.headers.get('Location', '')[:100]!r}, "
            "which is not followed; if that is Home Assistant, give its address"
        )
    return response


def _not_home_assistant(url: str, evidence: str) -> HouseAwayError:
    return HouseAwayError(f"no Home Assistant answers at {url}: {evidence}; check address and port")


def _reason(error: Exception) -> str:
    match error:
        case TimeoutError():
            return "no answer in time"
        case aiohttp.ClientConnectorCertificateError():
            return "its certificate is not trusted; name its issuer's in SSL_CERT_FILE"
        case aiohttp.ClientSSLError():
            return "TLS fails; does its address start with http://?"
        case aiohttp.ClientConnectorDNSError():
            return "no such host is known"
        case OSError(errno=int(number)) if number > 0:
            return f"{os.strerror(number).lower()}; check address and port"
    return "it hung up; does its address start with https://?"
