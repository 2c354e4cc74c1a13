"""Describes what a running daemon, hub or server answers, as sections for `surface.py`."""

import json
import time

import scenes
from live import PATIENCE_SECONDS, eventually, free_port
from prometheus_client.parser import text_string_to_metric_families
from released.outside import Home, get, pcm, post_form, spoken, trained, wyoming_answers
from sayings import in_a_room, saved
from websockets.sync.client import connect
from wyoming.event import Event

KEYED_BY_DATA = ["failed_plugins", "folds", "latest", "plugins", "speakers"]
"""The JSON objects whose keys are data, and not the names of fields."""


def shape(value, name):
    """The kinds of value at each place in some JSON."""
    kinds = {}

    def visit(value, name):
        number = type(value) in (int, float)
        kinds.setdefault(name, set()).add("number" if number else type(value).__name__)
        if isinstance(value, list):
            for each in value:
                visit(each, f"{name} []")
        elif isinstance(value, dict):
            for key, each in value.items():
                visit(each, f"{name} {'*' if name.split()[-1] in KEYED_BY_DATA else key}")

    visit(value, name)
    return {place: {"is": sorted(each - {"NoneType"})} for place, each in kinds.items()}


def services():
    """What a real daemon and a hub answer on their sockets, and the plugins over HTTP."""
    browser, metrics = free_port(), free_port()
    with Home() as home:
        daemon = home.daemon(
            "history.enabled = true\nservice.status_interval = 0.1\ntyping.tool = 'xdotool'\n"
            f"plugins.browser.port = {browser}\nplugins.metrics.port = {metrics}"
        )
        (home.folder / "hub.toml").write_text(f'hub.rooms = ["{home.endpoint}"]')
        home.start("hub", "--config", "hub.toml", "--endpoint", hub := f"ipc://{home.folder}/hub")
        with get(browser, "/events") as stream:
            answers = {name: home.ask("control", command=name) for name in ("mute", "status")}
            assert answers["status"]["state"] == "muted"
            daemon.stdin.write(bytes(2**19))  # more than the pipe holds, so there is a gap
            answers["unmute"] = home.ask("control", command="unmute")
            daemon.stdin.write(pcm(spoken("stop")))
            sent = (json.loads(line[6:]) for line in stream if line.startswith(b"data: "))
            found = shape(next(each for each in sent if each["type"] == "word"), "browser event")
            found["browser /events"] = _route(stream)
        for path in ("/", "/?overlay", "/?size=48&room=kitchen", "/browser.css", "/browser.js"):
            with get(browser, path) as response:
                found[f"browser {path}"] = _route(response)
        found |= eventually(lambda: _metrics(metrics))
        answers["reload"] = home.ask("control", command="reload")
        answers["reload-model"] = home.ask(
            "control", command="reload", model=answers["status"]["model"]
        )
        answers["reload-no-model"] = home.ask("control", command="reload", model="/nowhere")
        answers |= _steering(home)
        answers["unknown"] = home.ask("control", command="dance")
        answers["replay"] = home.ask("replay", after={"gone": 1}, since=1, types=["word"])
        answers["replay-runs"] = home.ask("replay", list_runs=True)
        eventually(lambda: home.ask("control", hub, command="status")["links"][0]["name"])
        answers["hub-status"] = home.ask("control", hub, command="status")
        for name, answer in answers.items():
            found |= shape(answer, f"socket {name}") | {
                f"socket {name} ok": {"value": answer["ok"]}
            }
        found |= shape(json.loads(home.run("status", "--json")), "status --json")
    # These are null or a number, by what has just been heard.
    return found | {name: {} for name in found if name.endswith(" level_db")}


def _steering(home):
    """The answers to the control requests that change what the daemon listens to."""
    home.program("xdotool", "exit 0")
    desktop = {"XDG_CURRENT_DESKTOP": "sway"}
    requests = {
        "listen": {"command": "listen"},
        "ignore": {"command": "ignore", "holder": "test", "seconds": 0},
        "dictate-start": {"command": "dictate", "action": "start", "hold": True},
        "dictate-stop": {"command": "dictate", "action": "stop", "pressed": time.monotonic()},
        "dictate-toggle": {"command": "dictate", "action": "toggle", "desktop": desktop},
        "mute-toggle": {"command": "mute", "action": "toggle"},
    }
    answers = {name: home.ask("control", **request) for name, request in requests.items()}
    assert home.ask("control", command="status")["state"] == "muted"
    return answers | {"unmute-toggle": home.ask("control", **requests["mute-toggle"])}


def _route(response):
    return {"status": response.status, "content": response.headers.get_content_type()}


def _metrics(port):
    """Nothing until the plugin has counted a word and a status."""
    with get(port, "/metrics") as response:
        found, text = {"metrics /metrics": _route(response)}, response.read().decode()
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            found[f"metrics {sample.name}"] = {"kind": family.type, "labels": sorted(sample.labels)}
    awaited = {"metrics streamrec_word_delay_seconds_sum", "metrics streamrec_state"}
    return awaited <= found.keys() and found


def serve():
    """The routes of `streamrec serve`: its page, OpenAI's API and Vosk's protocol."""
    port, found = free_port(), {}
    with Home() as home:
        home.start("serve", "--port", port, "--model", trained("words"))
        for path in ("/", "/client.js", "/models", "/v1/models", "/v1/models/whisper-1", "/v1/x"):
            with get(port, path) as response:
                found |= _answer(response, f"GET {path}")
        sound = saved(home.folder / "stop.wav", spoken("stop")).read_bytes()
        return found | _openai(port, sound) | _vosk(port)


def _answer(response, name):
    """The status and the content type of a response, and the shape of any JSON in it."""
    found = {name: _route(response)}
    if found[name]["content"] == "application/json":
        found |= shape(json.load(response), f"{name} body")
    elif found[name]["content"] == "text/event-stream":
        for event in (json.loads(line[6:]) for line in response if line.startswith(b"data: {")):
            found |= shape(event, f"{name} {event['type']}")
    return found


def _openai(port, sound):
    forms = [
        *([("response_format", name)] for name in ("json", "text", "srt", "vtt", "unknown")),
        [("response_format", "verbose_json"), ("timestamp_granularities[]", "word")],
        [("include[]", name) for name in ("logprobs", "srt", "vtt")],
        [("stream", "true")],
    ]
    found = {}
    for fields in forms:
        with post_form(port, "/v1/audio/transcriptions", fields, sound) as response:
            found |= _answer(response, f"POST {'='.join(fields[0])}")
    with post_form(port, "/audio/transcriptions", [], sound[:-8000]) as response:
        assert response.headers["X-Streamrec-Warning"]
        return found | _answer(response, "POST cut-short")


def _vosk(port):
    sound, found = pcm(spoken("stop")), {}
    pieces = [sound[start : start + 8000] for start in range(0, len(sound), 8000)]
    configs = {
        "words": {"words": True, "written": True},
        "alternatives": {"max_alternatives": 2},
        "phrases": {"phrase_list": ["stop", "garage"]},
    }
    for name, config in configs.items():
        with connect(f"ws://127.0.0.1:{port}/", proxy=None, open_timeout=PATIENCE_SECONDS) as link:
            link.send(json.dumps({"config": {"sample_rate": 16000, **config}}))
            for message in (*pieces, '{"reset": 1}', '{"eof": 1}'):
                link.send(message)
                found |= shape(json.loads(link.recv(PATIENCE_SECONDS)), f"vosk {name}")
    return found


def wyoming():
    """The messages with which `streamrec wyoming` answers each kind of request."""
    call = in_a_room(scenes.spoken("hey computer", "slt"))
    requests = [
        (Event("describe"), None),
        (Event("ping"), None),
        (Event("transcribe"), call),
        (Event("detect"), call),
        (Event("detect"), spoken("stop")),
    ]
    port, found = free_port(), {}
    with Home() as home:
        home.start("wyoming", "--uri", f"tcp://127.0.0.1:{port}", "--wake", "hey computer")
        for request, sound in requests:
            for answer in wyoming_answers(port, request, sound):
                found |= shape(answer.data, answer.type)
    return found


SECTIONS = [services, serve, wyoming]
