"""One client's connection. Whatever the client sends, and however slowly, no other is affected."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import msgspec
from wyoming.asr import TranscriptChunk
from wyoming.audio import AudioFormat
from wyoming.error import Error
from wyoming.event import Event, Eventable, async_read_event, async_write_event
from wyoming.ping import Pong

from streamrec.errors import StreamrecError
from streamrec.files.logs import describe
from streamrec.servers.wyoming.handover import Handovers
from streamrec.servers.wyoming.models import Models
from streamrec.servers.wyoming.streams import (
    ClientContext,
    ClientStream,
    Transcription,
    WakeStream,
)

MAX_HEADER_BYTES = 2**16
MAX_PART_BYTES = 2**22
"""The most bytes in a message's data, and in its sound, which is two minutes at 16 kHz."""

_TURN_SECONDS = 0.5
"""After this much sound has been recognised, another client may get the thread."""
_CLOSING_SECONDS = 1.0
"""The time that a refused client gets to read the reason."""

log = logging.getLogger(__name__)


class _Request(msgspec.Struct):
    context: ClientContext = None
    names: list[str] | None = None
    language: str | None = None


class _BoundedReader:
    """Limits the size of a read. The library would read as many bytes as a header asks for."""

    def __init__(self, reader: asyncio.StreamReader, first_byte: bytes) -> None:
        self._reader, self._first_byte = reader, first_byte

    async def readline(self) -> bytes:
        is_whole = self._first_byte in (b"", b"\n")
        return self._first_byte + (b"" if is_whole else await self._reader.readline())

    async def readexactly(self, size: int) -> bytes:
        if size > MAX_PART_BYTES:
            raise StreamrecError(f"a part of a message has at most {MAX_PART_BYTES:,} bytes")
        return await self._reader.readexactly(size)


class Client:
    def __init__(
        self,
        models: Callable[[], Models],
        handovers: Handovers,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        """`models` returns the models that are in force, which a reload may replace."""
        self._models, self._handovers = models, handovers
        self._reader, self._writer = reader, writer
        peer = writer.get_extra_info("peername")
        self._host = peer[0] if isinstance(peer, tuple) else ""
        self._stream: ClientStream | None = None
        self._idle_timeout = models().config.wyoming.idle_timeout
        self._begun = self._has_spoken = False

    async def serve(self) -> None:
        try:
            while message := await self._read():
                self._has_spoken = True
                await self._handle(message)
        except (ConnectionError, asyncio.IncompleteReadError):
            pass
        except TimeoutError:
            await self.refuse(f"idle for more than {self._idle_timeout:g} s")
        # A text may hold half of a surrogate pair.
        except (msgspec.ValidationError, UnicodeEncodeError) as error:
            await self.refuse(f"a malformed message: {error}")
        except Exception as error:
            await self.refuse(describe(error))

    async def refuse(self, reason: str) -> None:
        log.warning("a client is turned away: %.200s", reason)
        try:
            async with asyncio.timeout(_CLOSING_SECONDS):
                await async_write_event(Error(reason).event(), self._writer)
                self._writer.write_eof()
                # Closing on unread input would reset the connection, and lose the reason.
                while await self._reader.read(MAX_HEADER_BYTES):
                    pass
        except OSError:
            self._writer.transport.abort()

    async def _read(self) -> Event | None:
        # A paused satellite sends nothing for hours, between requests or within its wake stream.
        may_pause = self._has_spoken and not isinstance(self._stream, Transcription)
        async with asyncio.timeout(None if may_pause else self._idle_timeout):
            first_byte = await self._reader.read(1)
        bounded = cast(asyncio.StreamReader, _BoundedReader(self._reader, first_byte))
        try:
            async with asyncio.timeout(self._idle_timeout):
                message = await async_read_event(bounded)
            if message or self._reader.at_eof():
                return message
        except (AttributeError, KeyError, TypeError, RecursionError):
            pass
        raise StreamrecError(f"a header is one JSON object of at most {MAX_HEADER_BYTES:,} bytes")

    async def _handle(self, message: Event) -> None:
        data = message.data or {}
        match message.type:
            case "describe":
                await self._send([self._models().describe()])
            case "ping":
                await self._send([Pong(msgspec.convert(data, dict[str, Any]).get("text"))])
            case "transcribe":
                await self._transcribe(msgspec.convert(data, _Request))
            case "detect":
                request = msgspec.convert(data, _Request)
                await self._open(WakeStream, request.context, request.names)
            case "audio-start":
                if self._begun:  # The previous stream was abandoned.
                    self._stream, self._begun = None, False
                await self._accept_audio(msgspec.convert(data, AudioFormat), b"")
            case "audio-chunk":
                await self._accept_audio(msgspec.convert(data, AudioFormat), message.payload or b"")
            case "audio-stop":
                stream = self._stream or await self._transcribe(_Request())
                self._stream, self._begun = None, False
                await self._work(stream, stream.end)

    async def _transcribe(self, request: _Request) -> ClientStream:
        call = await self._handovers.take(self._host)
        return await self._open(Transcription, request.context, request.language, call)

    async def _open(self, kind: Callable[..., ClientStream], *arguments: Any) -> ClientStream:
        self._stream = await asyncio.to_thread(kind, self._models(), *arguments)
        self._begun = False
        return self._stream

    async def _accept_audio(self, form: AudioFormat, pcm: bytes) -> None:
        stream = self._stream or await self._transcribe(_Request())
        if not self._begun:
            self._begun = True
            await self._send(stream.begin(form))
        turn = max(1, int(_TURN_SECONDS * form.rate * form.width * form.channels))
        for start in range(0, len(pcm), turn):
            if self._writer.is_closing():
                raise ConnectionResetError
            piece = pcm[start : start + turn]
            await self._work(stream, partial(stream.accept_audio, form, piece))

    async def _work(self, stream: ClientStream, task: Callable[[], list[Eventable]]) -> None:
        if earlier := stream.call:
            earlier.is_busy = True
        answers = await asyncio.to_thread(task)
        if earlier:
            earlier.is_busy = False
        if stream.call and stream.call is not earlier:
            self._handovers.offer(self._host, stream.call)
        await self._send(answers)

    async def _send(self, answers: list[Eventable]) -> None:
        for answer in answers:
            # Home Assistant reads nothing until it has sent all its sound, so chunks are left out
            # while it is behind. Each chunk holds the whole text, so the next one makes up for
            # them.
            behind = self._writer.transport.get_write_buffer_size()
            if not (behind and isinstance(answer, TranscriptChunk)):
                async with asyncio.timeout(self._idle_timeout):
                    await async_write_event(answer.event(), self._writer)
