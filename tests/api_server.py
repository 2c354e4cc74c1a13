"""`streamrec serve` in this process, and its clients."""

import io
import json

import numpy as np
import openai
import soundfile
import soxr
from live import PATIENCE_SECONDS
from recordings import RATE, command, hiss
from websockets.sync.client import connect

from streamrec.config import Config, with_settings
from streamrec.servers.api.server import ApiServer

SAID = "go forward ten meters"
TOKEN = "made-up-for-these-tests"


def started(**settings):
    """Keyword arguments are those of `[serve]`, but for `model`."""
    model = settings.pop("model", "en-us")
    return ApiServer(with_settings(Config(model=model), {"serve": {"port": 0, **settings}}))


def twice():
    return np.concatenate([command(), hiss(1, 0.001), command()])


def recording(samples=None, format="wav"):
    soundfile.write(
        file := io.BytesIO(), command() if samples is None else samples, RATE, format=format
    )
    return f"speech.{format}", file.getvalue()


def pcm(samples, rate=RATE):
    return (32767 * soxr.resample(samples, RATE, rate)).astype("<i2").tobytes()


def client_of(server, key="none"):
    """It checks every answer against the types of the official client."""
    options = {"max_retries": 0, "timeout": PATIENCE_SECONDS, "_strict_response_validation": True}
    http = openai.DefaultHttpxClient(trust_env=False)
    return openai.OpenAI(base_url=f"{server.url}/v1", api_key=key, http_client=http, **options)


def transcribe(server, file=None, key="none", **fields):
    create = client_of(server, key).audio.transcriptions.create
    return create(model="whisper-1", file=file or recording(), **fields)


def socket_to(server, path="", **options):
    address = server.url.replace("http", "ws") + path
    return connect(address, proxy=None, open_timeout=PATIENCE_SECONDS, **options)


def ask(link, message):
    link.send(json.dumps(message) if isinstance(message, dict) else message)
    return json.loads(link.recv(PATIENCE_SECONDS))


def say(link, sound, size=8000, **config):
    """The answer to each piece of the sound."""
    if config:
        link.send(json.dumps({"config": config}))
    return [ask(link, sound[start : start + size]) for start in range(0, len(sound), size)]


def converse(server, sound, size=8000, **config):
    with socket_to(server) as link:
        return [*say(link, sound, size, **config), ask(link, '{"eof" : 1}')]


def text_in(answers):
    return " ".join(answer["text"] for answer in answers if answer.get("text"))
