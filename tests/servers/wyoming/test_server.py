"""The server, spoken to by the protocol's own client."""

import asyncio
import json
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soxr
from live import SPEECH_FILE, SPEECH_WORDS, STREAMREC
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient
from wyoming.info import Describe, Info
from wyoming.wake import Detect

from streamrec import Config
from streamrec.errors import ConfigError
from streamrec.servers.wyoming.models import Models
from streamrec.servers.wyoming.server import parse_uri

SPEECH, TEXT = SPEECH_FILE.read_bytes(), " ".join(SPEECH_WORDS)
LAST = ("info", "transcript-stop", "detection", "not-detected", "error")


@contextmanager
def serving(*options):
    with tempfile.TemporaryDirectory(prefix="sr") as folder:
        path = Path(folder, "wyoming")
        line = [*STREAMREC, "wyoming", "--config", "/dev/null", "--uri", f"unix://{path}", *options]
        with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("serving on" in line for line in process.stderr)
                yield path
            finally:
                process.terminate()
            assert "Traceback" not in process.stderr.read()
            assert process.wait() == 0
            assert not path.exists()


@pytest.fixture(scope="module")
def server():
    with serving("--wake", "Go forward", "--wake", "hey computer") as path:
        yield path


def sound(pcm=SPEECH, form=(16000, 2, 1), step=2048):
    chunks = [AudioChunk(*form, pcm[start : start + step]) for start in range(0, len(pcm), step)]
    return [AudioStart(*form), *chunks, AudioStop()]


def talk(path, *conversations, last=LAST):
    """The answers to each conversation, all held at once."""

    async def converse(messages):
        async with AsyncClient.from_uri(f"unix://{path}") as client:
            for message in messages:
                await client.write_event(message.event())
            answers = [await client.read_event()]
            while answers[-1].type not in last:
                answers.append(await client.read_event())
            return answers

    async def together():
        return await asyncio.gather(*map(converse, conversations))

    return asyncio.run(together())


def raw(path, sent=b""):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(60)
    client.connect(str(path))
    client.sendall(sent)
    return client


def reason(client):
    with client, client.makefile("rb") as answers:
        assert json.loads(answers.readline())["type"] == "error"
        return json.loads(answers.read())["text"]


def test_it_describes_its_model_and_wake_phrases(server):
    [[answer]] = talk(server, [Describe()])
    info = Info.from_event(answer)
    assert info.asr[0].supports_transcript_streaming
    assert info.asr[0].models[0].languages == ["en"]
    assert [model.name for model in info.wake[0].models] == ["Go forward", "hey computer"]
    assert not server.stat().st_mode & 0o077


@pytest.mark.slow
def test_clients_side_by_side_get_streamed_transcripts_in_any_format(server):
    wide = soxr.resample(np.frombuffer(SPEECH, "<i2"), 16000, 48000).repeat(2).astype("<i4") << 16
    packed = wide.view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    streams = [sound(), sound(step=len(SPEECH)), sound(packed, (48000, 3, 2), step=9999)]
    asked = [[Transcribe(context={"id": n}), *each] for n, each in enumerate(streams)]
    for number, (start, *chunks, whole, _) in enumerate(talk(server, *asked)):
        assert (start.type, whole.type) == ("transcript-start", "transcript")
        assert chunks[-1].data["text"] == whole.data["text"] == TEXT
        assert whole.data["context"] == {"id": number}


def test_words_come_before_the_sound_has_ended(server):
    [answers] = talk(server, sound()[:-1], last=["transcript-chunk"])
    assert answers[-1].data["text"].startswith("go")


def test_only_a_wake_phrase_that_was_asked_for_is_detected(server):
    names = (None, ["go_forward"], ["hey computer"], ["alexa"])
    answers = [each[-1] for each in talk(server, *([Detect(n), *sound()] for n in names))]
    assert [each.type for each in answers] == ["detection", "detection", "not-detected", "error"]
    assert [each.data["name"] for each in answers[:2]] == ["Go forward", "go_forward"]


@pytest.mark.slow
def test_malformed_oversized_and_stalled_clients_do_not_disturb_another(server):
    faults = {
        b"GET / HTTP/1.0\r\n\r\n": "JSON object",
        b"[1]\n": "JSON object",
        b"[" * 5000 + b"\n": "JSON object",
        b"x" * 70000: "at most 65,536",
        b'{"type": "audio-chunk", "payload_length": 99999999999}\n': "at most 4,194,304",
        b'{"type": "audio-chunk", "data": {"rate": "fast"}}\n': "malformed",
        b'{"type": "audio-start", "data": {"rate": 0, "width": 2, "channels": 1}}\n': "0 Hz",
    }
    clients = {raw(server, sent): expected for sent, expected in faults.items()}
    with raw(server, b'{"type": "audio-chunk", "payload_length": 100}\nhalf'):
        [answers] = talk(server, [Transcribe(), *sound()])
    assert answers[-2].data["text"] == TEXT
    for client, expected in clients.items():
        assert expected in reason(client)


@pytest.mark.slow
def test_the_limits_are_enforced_but_a_paused_satellite_stays():
    limits = ["max_clients=3", "idle_timeout=1", "longest_speech=1"]
    with serving("--wake=computer", *(f"--set=wyoming.{each}" for each in limits)) as path:
        paused = raw(path, b'{"type": "detect"}\n')
        first, second, third = raw(path), raw(path, b'{"type": "transcribe"}\n'), raw(path)
        assert "the limit" in reason(third)
        assert reason(first) == reason(second) == "idle for more than 1 s"
        [answers] = talk(path, sound(bytes(64000)))
        assert "at most 1 s" in answers[-1].data["text"]
        with paused:
            paused.sendall(b'{"type": "audio-stop"}\n')
            assert b"not-detected" in paused.recv(1000)


def test_only_an_address_beyond_loopback_is_warned_of(caplog):
    assert parse_uri("tcp://localhost:10300") == ("127.0.0.1", 10300)
    assert not caplog.text
    parse_uri("tcp://0.0.0.0:10300")
    assert "no authentication" in caplog.text
    with pytest.raises(ConfigError, match="no address"):
        parse_uri("tcp://:10300")


@pytest.mark.slow
def test_whisper_offers_its_languages_and_gives_each_client_written_text():
    with serving("--model", "whisper-tiny", "--language", "auto") as path:
        [info], *heard = talk(path, [Describe()], sound(), sound())
    assert {"en", "de", "ja"} < set(Info.from_event(info).asr[0].models[0].languages)
    assert heard[0][-2].data == heard[1][-2].data
    assert heard[0][-2].data["text"].lower().replace("10", "ten") == "go forward ten meters."
    assert heard[0][-2].data["language"] == "en"


@pytest.mark.slow
def test_streams_share_one_whisper():
    models = Models(Config(model="whisper-tiny"))
    first, second = (models.transcriber(language)._stream.listener for language in ("en", "de"))
    assert first is not second
    assert first.network is second.network
