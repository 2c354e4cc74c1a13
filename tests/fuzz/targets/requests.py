"""What clients send. The handlers are called in this process, and no port is opened.

A conversation has one message on each line. The servers answer any fault with a message, so a
target raises again what was not a `StreamrecError`.
"""

import asyncio
import contextlib
import json
from types import SimpleNamespace

from fuzz.harness import Target, target
from fuzz.targets.languages import RELEASED
from fuzz.targets.models import write_sphinx

PCM = bytes(range(16, 216)) * 2
WAV = b"RIFF\xb4\1\0\0WAVEfmt \x10\0\0\0\1\0\1\0\x80>\0\0\0}\0\0\2\0\x10\0data\x90\1\0\0" + PCM


class Inline:
    """A scheduler with no threads."""

    async def run(self, work, is_live=False):
        return work()


def _lines(*messages):
    return b"\n".join(
        each if isinstance(each, bytes) else json.dumps(each).encode() for each in messages
    )


def _config(folder, **settings):
    from streamrec.config import Config, with_settings

    return with_settings(Config(), {"model": write_sphinx(folder / "model"), **settings})


def _asking(kind, handler):
    """Gives each line to a `Responder`, through a socket within this process."""
    import zmq

    from streamrec.transport.requests import Responder

    readers = []
    loop = SimpleNamespace(
        context=zmq.Context.instance(), watch=lambda _, read: readers.append(read)
    )
    address, client = f"inproc://fuzz-{id(loop)}", loop.context.socket(zmq.REQ)
    Responder(loop, address, kind, handler, zmq.Socket.bind)
    client.linger, client.req_relaxed = 0, 1
    client.connect(address)

    def read(path):
        client.send(path.read_bytes())
        readers[0]()
        answer = json.loads(client.recv())
        assert answer["ok"] or answer["usage"], answer["error"]

    return read


@target(200)
def control(folder):
    """As far as a checked `Command`, which is what the daemon's handlers are given."""
    import msgspec

    from streamrec.transport.control import Command

    asked = {"command": "dictate", "model": "m", "holder": "h", "seconds": 1, "action": "start"}
    asked |= {"hold": True, "pressed": 2.5, "desktop": {"DISPLAY": ":0"}}
    return Target(
        _asking(Command, msgspec.to_builtins), {"request": json.dumps(asked)}, "stop toggle"
    )


@target(200)
def replay(folder):
    import time

    from streamrec.events import TYPES
    from streamrec.service.history import History
    from streamrec.transport.replay import Memory, Query, Record, answer

    memory, history = Memory(20), History(folder / "history.sqlite3", days=1)
    for seq in range(1, 40):
        for store in (memory, history):
            store.add(Record("a", seq, "word", time.time(), b"{}"))
    history.close()
    query = json.dumps(
        {"after": {"a": 3, "b": 0}, "since": 1.5, "types": ["word"], "list_runs": True}
    )
    read = _asking(Query, lambda query: answer(query, memory, history))
    return Target(read, {"query": query}, list(TYPES))


@target(200)
def hermes(folder):
    """The requests of skills, among the events of rooms."""
    import msgspec

    from streamrec.events import TYPES, decode
    from streamrec.servers.hermes.dialogue import DialogueManager, without_dialogue
    from streamrec.servers.hermes.messages import REQUESTS

    topics = {topic.rpartition("/")[2]: kind for topic, kind in REQUESTS.items()}
    site_control = SimpleNamespace(ignore=lambda site, seconds: None, listen=lambda site: None)

    def read(path):
        clock = iter(range(0, 10**9, 3))
        manager = DialogueManager("a", site_control, lambda: next(clock))
        for line in path.read_bytes().split(b"\n"):
            try:
                topic = next((name for name in topics if name.encode() in line), None)
                message = msgspec.json.decode(line, type=topics[topic]) if topic else decode(line)
            except (ValueError, RecursionError, msgspec.DecodeError):
                continue
            sent = (
                manager.handle_request(message)
                if topic
                else manager.handle_event(message) + without_dialogue(message)
            )
            json.dumps(sent + manager.tick())

    where = {"room": "a", "run": "r", "seq": 1, "start": 0, "end": 1, "text": "go", "confidence": 1}
    entity = {"name": "n", "value": "2020-01-01T00:00", "text": "t", "kind": "Date"}
    entity |= {"text_range": [0, 1], "written_range": [0, 1]}
    conversation = _lines(
        {"type": "wake", **where},
        {"type": "intent", "name": "Go", "slots": {"n": 1}, "entities": [entity], **where},
        {"to": "continueSession", "sessionId": "r-1", "text": "which?", "intentFilter": ["Go"]},
        {"to": "sayFinished", "id": ""},
        {"to": "startSession", "siteId": "a", "init": {"type": "action", "canBeEnqueued": True}},
        {"to": "configure", "intents": [{"intentId": "Go", "enable": True}], "siteId": None},
        {"to": "endSession", "sessionId": "r-1", "customData": {"a": 1}},
    )
    files = {"conversation": conversation, "events": (RELEASED / "events.jsonl").read_bytes()}
    return Target(read, files, [*topics, *TYPES, "notification", "default", "timeout", "done"])


@target(40)
def vosk(folder):
    from streamrec.servers.api.engine import ApiEngine
    from streamrec.servers.api.vosk import VoskConnection

    engine = ApiEngine(_config(folder), lambda: None)

    async def send_str(text):
        json.loads(text.encode())

    async def converse(messages):
        connection = VoskConnection(engine, Inline())
        connection._socket = SimpleNamespace(send_str=send_str)
        for message in messages:
            await connection._handle(
                message.decode(errors="ignore") if message[:1] == b"{" else message
            )

    options = {"sample_rate": 8000, "words": True, "max_alternatives": 2, "written": True}
    files = {
        "free": _lines({"config": options}, PCM, {"reset": 1}, WAV, {"eof": 1}),
        "listed": _lines({"config": {"phrase_list": ["go stop", "Go!", "[unk]"]}}, PCM, {"eof": 1}),
    }
    words = [*options, "phrase_list", "config", "eof", "[unk]", "go", "stop", "<s>", "\u2060", "-"]
    return Target(lambda path: asyncio.run(converse(path.read_bytes().split(b"\n"))), files, words)


@target(40)
def openai(folder):
    from aiohttp import StreamReader, web
    from aiohttp.test_utils import make_mocked_request

    from streamrec.servers.api.engine import ApiEngine
    from streamrec.servers.api.openai import OpenAiApi

    api = OpenAiApi(ApiEngine(_config(folder), lambda: None), Inline())
    headers = {"Content-Type": "multipart/form-data; boundary=B"}
    template = make_mocked_request("POST", "/", headers)  # it takes milliseconds to make

    async def post(body):
        payload = StreamReader(template.protocol, 2**20, loop=asyncio.get_running_loop())
        payload.feed_data(body)
        payload.feed_eof()
        (request := template.clone())._payload = payload
        request._cache.clear()
        with contextlib.suppress(web.HTTPClientError):
            await api.transcribe(request)
        template.writer.reset_mock()

    def form(**fields):
        parts = [(f'"{name}"', value.encode()) for name, value in fields.items()]
        parts.append(('"file"; filename="a.wav"\r\nContent-Type: audio/wav', WAV))
        head = "--B\r\nContent-Disposition: form-data; name={}\r\n\r\n"
        return (
            b"".join(head.format(name).encode() + value + b"\r\n" for name, value in parts)
            + b"--B--"
        )

    lists = {"timestamp_granularities[]": "word", "include[]": "logprobs", "keywords[]": "go"}
    files = {
        "verbose": form(response_format="verbose_json", language="en", temperature="0.2", **lists),
        "stream": form(stream="true", prompt="Go", response_format="srt"),
    }
    words = ["--B\r\n", "\r\n", "_charset_", "filename*=UTF-8''%ff", "; ", '"', "\\", "vtt", "text"]
    words += ["Content-Length: 4\r\n", "Content-Transfer-Encoding: base64\r\n", "name*0*=", "auto"]
    words += [
        "Content-Type: multipart/mixed; boundary=B\r\n",
        "languages",
        "file",
        "filename*=x''a",
    ]
    return Target(lambda path: asyncio.run(post(path.read_bytes())), files, words)


@target(40)
def wyoming(folder):
    import sys

    from streamrec.files.logs import describe
    from streamrec.servers.wyoming.client import MAX_HEADER_BYTES, Client
    from streamrec.servers.wyoming.handover import Handovers
    from streamrec.servers.wyoming.models import Models

    models = Models(_config(folder, wake=["go stop"]))

    class StrictClient(Client):
        async def refuse(self, reason):
            if (error := sys.exception()) and reason == describe(error):
                raise error

    async def drain():
        pass

    writer = SimpleNamespace(write=len, writelines=list, drain=drain, is_closing=lambda: False)
    writer.get_extra_info = lambda name: None
    writer.transport = SimpleNamespace(get_write_buffer_size=lambda: 0)

    async def converse(data):
        reader = asyncio.StreamReader(MAX_HEADER_BYTES)
        reader.feed_data(data)
        reader.feed_eof()
        await StrictClient(lambda: models, Handovers(), reader, writer).serve()

    form = {"rate": 22050, "width": 2, "channels": 2}
    sound = (
        {"type": "audio-start", "data": form},
        {"type": "audio-chunk", "data": form, "payload_length": len(PCM) + 1},
        PCM,
        {"type": "audio-stop"},
        b"",
    )
    asking = {"type": "transcribe", "data": {"language": "en", "context": {"a": 1}}}
    files = {
        "speech": _lines({"type": "describe"}, asking, *sound),
        "wake": _lines({"type": "detect", "data": {"names": ["go stop"]}}, *sound),
        "ping": _lines({"type": "ping", "data_length": 14}, {"text": "a"}, b""),
    }
    words = "data data_length payload_length transcribe detect audio-start audio-chunk ping sv-SE"
    return Target(lambda path: asyncio.run(converse(path.read_bytes())), files, words)
