"""Vosk's WebSocket protocol: each message of sound gets one answer, in order."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from streamrec.errors import StreamrecError
from streamrec.servers.api.engine import ApiEngine
from streamrec.servers.api.scheduler import Pace, Scheduler
from streamrec.servers.api.vosk_stream import Answer, VoskStream, encode_answer
from streamrec.servers.web import explain

MAX_MESSAGE_BYTES = 2**24
"""The largest message, which is eight minutes of sound at 16 kHz."""
MAX_TEXT_CHARACTERS = 2**21
_TURN_SECONDS = 0.5
"""The sound that is recognised in one turn of the scheduler."""
_CLOSING_SECONDS = 1.0
"""The time that a client gets to read the last answer. It holds its place meanwhile."""
_MAX_REASON_BYTES = 123
"""The longest reason that a closing frame has room for."""
_USAGE = 'send sound as binary, and as text only {"config": {…}}, {"reset": 1} or {"eof": 1}'

log = logging.getLogger(__name__)


class _Command(msgspec.Struct):
    config: dict[str, Any] | None = None
    eof: Any = None
    reset: Any = None


class VoskConnection:
    def __init__(self, engine: ApiEngine, scheduler: Scheduler) -> None:
        self._scheduler, self._stream, self._pace = scheduler, VoskStream(engine), Pace()
        self._idle_timeout = engine.config.serve.idle_timeout
        self._socket = web.WebSocketResponse(
            timeout=_CLOSING_SECONDS, compress=False, max_msg_size=MAX_MESSAGE_BYTES + 1
        )
        self._messages = asyncio.Queue[bytes | str | None](maxsize=1)
        """The messages that wait to be handled. None means that the client has left."""

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        await self._socket.prepare(request)
        reading, code, reason = asyncio.create_task(self._read()), WSCloseCode.OK, ""
        try:
            while await self._handle(await self._next_message()):
                pass
        except asyncio.CancelledError:
            code, reason = WSCloseCode.GOING_AWAY, "the server is stopping"
            raise
        except ConnectionError:
            pass
        except Exception as error:
            status, reason = explain(error)
            code = WSCloseCode.INTERNAL_ERROR if status == 500 else WSCloseCode.POLICY_VIOLATION
            await self._refuse(reason, is_intact=status != 500)
        finally:
            reading.cancel()
            await asyncio.wait([reading])
            short = reason.encode()[:_MAX_REASON_BYTES].decode(errors="ignore").encode()
            await self._socket.close(code=code, message=short, drain=False)
        return self._socket

    async def _read(self) -> None:
        """Read messages in a task of its own, so that pings are answered during a long one."""
        with suppress(ConnectionError):
            async for message in self._socket:
                if message.type in (WSMsgType.BINARY, WSMsgType.TEXT):
                    await self._messages.put(message.data)
        await self._messages.put(None)

    async def _next_message(self) -> bytes | str | None:
        try:
            async with asyncio.timeout(self._idle_timeout):
                return await self._messages.get()
        except TimeoutError:
            message = f"nothing came for {self._idle_timeout:g} s (serve.idle_timeout)"
            raise StreamrecError(message) from None

    async def _handle(self, message: bytes | str | None) -> bool:
        """Handle one message, and return whether the stream goes on."""
        if message is None:
            return False
        if isinstance(message, bytes):
            await self._accept_audio(message)
            await self._send(self._stream.answer())
            return True
        command = _parse(message)
        if command.config is not None:
            work = partial(self._stream.configure, command.config)
            is_quick = "phrase_list" not in command.config
            await self._scheduler.run(work, is_quick and self._pace.is_live(0))
        if command.eof or command.reset:
            await self._scheduler.run(self._stream.finish, self._pace.is_live(_TURN_SECONDS))
            await self._send(self._stream.answer(final=True))
        return not command.eof

    async def _accept_audio(self, sound: bytes) -> None:
        if self._stream.is_header(sound):
            sound = await self._scheduler.run(partial(self._stream.without_header, sound))
        bytes_per_second = 2 * self._stream.rate
        turn = round(_TURN_SECONDS * bytes_per_second)
        for start in range(0, len(sound), turn):
            piece = sound[start : start + turn]
            is_live = self._pace.is_live(len(piece) / bytes_per_second)
            await self._scheduler.run(partial(self._stream.accept_audio, piece), is_live)

    async def _refuse(self, reason: str, is_intact: bool) -> None:
        """Send the reason for ending the stream, with the words that were still pending."""
        log.warning("a client is turned away: %.200r", reason)
        if is_intact:
            await self._scheduler.run(self._stream.finish)
        with suppress(ConnectionError):
            await self._send(self._stream.answer(final=True) | {"error": reason})

    async def _send(self, answer: Answer) -> None:
        await self._socket.send_str(encode_answer(answer))


def _parse(message: str) -> _Command:
    if len(message) > MAX_TEXT_CHARACTERS:
        raise StreamrecError(f"a text message has at most {MAX_TEXT_CHARACTERS:,} characters")
    with suppress(msgspec.DecodeError, RecursionError):
        if (command := msgspec.json.decode(message, type=_Command)) != _Command():
            return command
    raise StreamrecError(_USAGE)
