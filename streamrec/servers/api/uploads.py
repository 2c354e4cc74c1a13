"""Reads an uploaded form within limits, and saves its recording in a temporary file."""

import asyncio
import warnings
from collections import defaultdict
from collections.abc import AsyncIterator
from typing import IO, NamedTuple

from aiohttp import BadContentDispositionHeader, BadContentDispositionParam, BodyPartReader, web
from aiohttp.http_exceptions import HttpProcessingError

from streamrec.config.serve import ServeSettings
from streamrec.errors import StreamrecError

MAX_PARTS = 1000
MAX_FIELD_BYTES = 2**16
"""The most bytes in all the text fields together."""
MIN_BYTES_PER_SECOND = 1000
"""The slowest average speed of an upload. A slower one could hold a client's place for ever."""
_CHUNK_BYTES = 2**16


class Form(NamedTuple):
    fields: dict[str, list[str]]
    """The values of each field. The `[]` that marks a list is removed from the name."""
    file_name: str | None
    """The name of the uploaded file, or None if there was no file."""


def check_announced(request: web.Request, settings: ServeSettings) -> None:
    """Refuse a request whose headers already show that it is of the wrong type or too large."""
    if request.content_type != "multipart/form-data":
        raise StreamrecError("send the recording as the `file` of a multipart/form-data request")
    if (request.content_length or 0) > settings.max_upload_mb * 1e6 + MAX_FIELD_BYTES:
        raise _too_large(settings)


def ignore_form_warnings() -> None:
    """Ignore aiohttp's warnings of malformed headers, since Python remembers each for good."""
    for category in (BadContentDispositionHeader, BadContentDispositionParam):
        warnings.filterwarnings("ignore", category=category)


async def read_form(request: web.Request, file: IO[bytes], settings: ServeSettings) -> Form:
    """Read a multipart form, and write the part that is named `file` to `file`."""
    try:
        async with asyncio.timeout(settings.idle_timeout) as deadline:
            return await _FormReader(request, settings, deadline).read(file)
    except TimeoutError:
        message = f"the upload stalled for {settings.idle_timeout:g} s (serve.idle_timeout)"
        raise web.HTTPRequestTimeout(text=message) from None
    except (ValueError, RuntimeError, HttpProcessingError, web.RequestPayloadError) as error:
        raise StreamrecError(f"the form is malformed: {str(error)[:200]}") from None


class _FormReader:
    def __init__(
        self, request: web.Request, settings: ServeSettings, deadline: asyncio.Timeout
    ) -> None:
        self._request, self._settings, self._deadline = request, settings, deadline
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()

    async def read(self, file: IO[bytes]) -> Form:
        fields, file_name, room = defaultdict[str, list[str]](list), None, MAX_FIELD_BYTES
        parts = await self._request.multipart()
        for _ in range(MAX_PARTS + 1):
            if (part := await parts.next()) is None:
                return Form(dict(fields), file_name)
            if not isinstance(part, BodyPartReader) or not part.name:
                raise ValueError("a part is nested, or has no name")
            if part.name != "file":
                value = await self._read_field(part, room := room - len(part.name))
                fields[part.name.partition("[")[0]].append(value.decode())
                room -= len(value)
            elif file_name is None:
                file_name = part.filename or ""
                await self._save(part, file)
            else:
                raise StreamrecError("a request takes one `file`")
        raise StreamrecError(f"a form has at most {MAX_PARTS:,} parts")

    async def _read_field(self, part: BodyPartReader, room: int) -> bytes:
        value = b""
        async for chunk in self._chunks(part):
            if len(value := value + chunk) > room:
                message = f"the fields besides `file` may hold {MAX_FIELD_BYTES:,} bytes in all"
                raise web.HTTPRequestEntityTooLarge(MAX_FIELD_BYTES, text=message)
        return value

    async def _save(self, part: BodyPartReader, file: IO[bytes]) -> None:
        size = 0
        async for chunk in self._chunks(part):
            if (size := size + len(chunk)) > self._settings.max_upload_mb * 1e6:
                raise _too_large(self._settings)
            try:
                await asyncio.to_thread(_write, file, chunk)
            except OSError as error:
                message = f"the server cannot hold the upload in its $TMPDIR: {error.strerror}"
                raise web.HTTPInsufficientStorage(text=message) from None

    async def _chunks(self, part: BodyPartReader) -> AsyncIterator[bytes]:
        while not part.at_eof():
            yield await part.read_chunk(_CHUNK_BYTES)
            earned = self._began + self._request.content.total_bytes / MIN_BYTES_PER_SECOND
            self._deadline.reschedule(min(self._clock(), earned) + self._settings.idle_timeout)


def _write(file: IO[bytes], chunk: bytes) -> None:
    """Write a whole chunk. The file is unbuffered, so one write may take only a part of it.

    It is unbuffered so that closing it cannot fail on a full disk.
    """
    while chunk:
        chunk = chunk[file.write(chunk) :]


def _too_large(settings: ServeSettings) -> web.HTTPError:
    message = f"an upload may hold at most {settings.max_upload_mb:g} MB (serve.max_upload_mb)"
    return web.HTTPRequestEntityTooLarge(round(settings.max_upload_mb * 1e6), text=message)
