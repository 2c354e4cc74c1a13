"""OpenAI's `POST /v1/audio/transcriptions` and `GET /v1/models`, with its shape of errors."""

import json
import tempfile
import time
from contextlib import aclosing
from functools import partial
from typing import Annotated, Literal

import msgspec
from aiohttp import web

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.errors import AudioError, ConfigError, StreamrecError
from streamrec.events import Event, Utterance, Word
from streamrec.files.spacing import space_between
from streamrec.recognizer import Recognizer
from streamrec.servers.api import openai_formats as formats
from streamrec.servers.api.engine import ApiEngine
from streamrec.servers.api.openai_formats import Json
from streamrec.servers.api.recordings import UploadedRecording
from streamrec.servers.api.scheduler import Scheduler
from streamrec.servers.api.uploads import Form, ignore_form_warnings, read_form
from streamrec.servers.web import explain, last_response
from streamrec.tools.transcription import Transcript

USUAL_MODEL = "whisper-1"
"""This name is listed beside the server's own model, because many apps look for it."""
WARNING_HEADER = "X-Streamrec-Warning"
_FORMATS = ("json", "text", "srt", "vtt", "verbose_json")
_SUBTITLES = ("srt", "vtt")
_HEARTBEAT_SECONDS = 1.0
"""How often a stream reports progress, so that one with no speech is not taken for dead."""
_ERROR_CODES = {401: "invalid_api_key", 413: "request_too_large", 429: "rate_limit_exceeded"}


class ParameterError(StreamrecError):
    def __init__(self, parameter: str, message: object) -> None:
        super().__init__(str(message)[:1000])
        self.parameter = parameter


class _Parameters(msgspec.Struct):
    """The fields of a request. Any other is ignored, including `model`: the server has only one."""

    language: str = ""
    languages: list[str] = []
    prompt: str = ""
    keywords: list[str] = []
    response_format: str = "json"
    temperature: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    timestamp_granularities: list[Literal["word", "segment"]] = []
    include: list[Literal["logprobs", "srt", "vtt"]] = []
    stream: bool = False


def refusal(status: int, error: Exception, message: str) -> Json:
    kind = "server_error" if status >= 500 else "invalid_request_error"
    parameter = error.parameter if isinstance(error, ParameterError) else None
    code = "invalid_value" if parameter else _ERROR_CODES.get(status)
    return {"error": {"message": message, "type": kind, "param": parameter, "code": code}}


class OpenAiApi:
    def __init__(self, engine: ApiEngine, scheduler: Scheduler) -> None:
        self._engine, self._scheduler, self._started = engine, scheduler, int(time.time())
        ignore_form_warnings()

    def models(self, name: str | None) -> web.Response:
        """Describe all models, or the one named. Every name stands for the server's model."""

        def about(name: str) -> Json:
            return {
                "id": name,
                "object": "model",
                "created": self._started,
                "owned_by": "streamrec",
            }

        listed = [about(each) for each in (self._engine.name, USUAL_MODEL)]
        return _json_response(about(name) if name else {"object": "list", "data": listed})

    async def transcribe(self, request: web.Request) -> web.StreamResponse:
        config = self._engine.config
        with tempfile.TemporaryFile(buffering=0) as file:
            form = await read_form(request, file, config.serve)
            asked, name = _parse(form), _printable(form.file_name or "the recording")
            recognizer = await self._scheduler.run(partial(self._recognizer, asked))
            recording = UploadedRecording(file, name, config, self._scheduler)
            try:
                await recording.measure()
            except AudioError as error:
                raise ParameterError("file", error) from None
            if asked.stream:
                response: web.StreamResponse = _with_warning(_event_stream(), recording)
                await response.prepare(request)
                await self._stream(response, asked, recording, recognizer)
                return response
            async with aclosing(recording.events(recognizer)) as turns:
                events = [event async for turn in turns for event in turn]
        answer = partial(self._answer, asked, events, recording)
        return _with_warning(await self._scheduler.run(answer), recording)

    def _recognizer(self, asked: _Parameters) -> Recognizer:
        listed = "auto" if len(asked.languages) > 1 else "".join(asked.languages)
        prompt = f"{', '.join(asked.keywords)} {asked.prompt}"
        try:
            return self._engine.for_upload(asked.language or listed, prompt)
        except ConfigError as error:
            raise ParameterError("language", error) from None

    def _answer(
        self, asked: _Parameters, events: list[Event], recording: UploadedRecording
    ) -> web.Response:
        transcript, format = Transcript(events, recording.duration), asked.response_format
        if format.endswith("json"):
            return _json_response(self._json(asked, events, recording) | formats.usage(transcript))
        text = f"{transcript.written}\n"
        if format in _SUBTITLES:
            text = formats.subtitles(transcript, format, self._engine.is_prose)
        return last_response(text.encode(), "text/plain; charset=utf-8")

    def _json(self, asked: _Parameters, events: list[Event], recording: UploadedRecording) -> Json:
        engine, transcript = self._engine, Transcript(events, recording.duration)
        answer = formats.plain_json(transcript, "logprobs" in asked.include)
        if asked.response_format == "verbose_json":
            language = (asked.language or engine.language).replace("auto", "en")
            granularities = asked.timestamp_granularities
            answer |= formats.verbose_json(transcript, language, granularities, engine.tokens)
        for format in {asked.response_format, *asked.include}.intersection(_SUBTITLES):
            answer[format] = formats.subtitles(transcript, format, engine.is_prose)
        return answer | ({"warning": recording.damage} if recording.damage else {})

    async def _stream(
        self,
        response: web.StreamResponse,
        asked: _Parameters,
        recording: UploadedRecording,
        recognizer: Recognizer,
    ) -> None:
        """Send a delta for each utterance, since a word's marks are not final until it ends."""
        events: list[Event] = []
        deltas, beat = _TextDeltas("logprobs" in asked.include), time.monotonic()
        try:
            async with aclosing(recording.events(recognizer)) as turns:
                async for turn in turns:
                    events += turn
                    for delta in deltas.of(turn):
                        await response.write(_server_sent(delta))
                    if time.monotonic() - beat >= _HEARTBEAT_SECONDS:
                        beat, heard = time.monotonic(), recognizer.position / SAMPLE_RATE
                        await response.write(
                            f": {heard:.1f} of {recording.duration} s\n\n".encode()
                        )
            answer = await self._scheduler.run(partial(self._json, asked, events, recording))
            await response.write(_server_sent({"type": "transcript.text.done", **answer}))
            await response.write(b"data: [DONE]\n\n")
        except ConnectionError:
            pass
        except Exception as error:  # The HTTP status has already been sent.
            status, message = explain(error)
            await response.write(_server_sent(refusal(status, error, message)))


class _TextDeltas:
    """Makes deltas whose texts, when concatenated, give the whole transcript."""

    def __init__(self, logprobs: bool) -> None:
        self._logprobs, self._before = logprobs, ""
        self._words: list[Word] = []

    def of(self, events: list[Event]) -> list[Json]:
        deltas = []
        for event in events:
            if isinstance(event, Word):
                self._words.append(event)
            elif isinstance(event, Utterance):
                text = space_between(self._before, event.written) + event.written
                more = {"logprobs": formats.word_logprobs(self._words)} if self._logprobs else {}
                deltas.append({"type": "transcript.text.delta", "delta": text, **more})
                self._words, self._before = [], event.written
        return deltas


def _parse(form: Form) -> _Parameters:
    if form.file_name is None:
        raise ParameterError("file", "the form has no `file`")
    asked = _Parameters()
    for field in msgspec.structs.fields(_Parameters):
        if values := [each for each in form.fields.get(field.name, ()) if each.strip()]:
            given = values if isinstance(getattr(asked, field.name), list) else values[-1].strip()
            try:
                setattr(asked, field.name, msgspec.convert(given, field.type, strict=False))
            except msgspec.ValidationError as error:
                raise ParameterError(field.name, f"`{field.name}`: {error}") from None
    if asked.response_format not in _FORMATS:
        reason = "speakers are not told apart; " * (asked.response_format == "diarized_json")
        message = f"{reason}`response_format` is one of {', '.join(_FORMATS)}"
        raise ParameterError("response_format", message)
    return asked


def _printable(file_name: str) -> str:
    """Return the printable end of a file's name, which is where its suffix is."""
    return "".join(each if each.isprintable() else "\ufffd" for each in file_name[-200:])


def _with_warning(response: web.StreamResponse, recording: UploadedRecording) -> web.StreamResponse:
    if recording.damage:
        response.headers[WARNING_HEADER] = recording.damage.encode("unicode_escape").decode()
    return response


def _event_stream() -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream; charset=utf-8"})
    response.headers["X-Accel-Buffering"] = "no"  # Otherwise nginx would hold the events back.
    response.force_close()
    return response


def _server_sent(event: Json) -> bytes:
    return f"data: {json.dumps(event)}\n\n".encode()


def _json_response(answer: Json) -> web.Response:
    return last_response(msgspec.json.encode(answer), "application/json")
