"""streamrec as a user meets it: the command, its sockets and its pages, in a private home."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from hashlib import sha256
from http.client import HTTPConnection
from pathlib import Path

import zmq
from live import PATIENCE_SECONDS, eventually, free_port, text_of
from sayings import in_a_room, manifest_of, said
from stand_in_house import TOKEN
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.event import read_event, write_event

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))
UNHEARD_TAKE = 9
LAST_WYOMING_ANSWERS = ("info", "pong", "transcript-stop", "detection", "not-detected", "error")


def trained(kind):
    """The folder of `words` or `phones` that the tests of training keep."""
    [folder] = HERE.parent.glob(f"*/{kind}-format-1")
    return folder


def spoken(*texts):
    return in_a_room(*(said(text, UNHEARD_TAKE) for text in texts))


def pcm(samples):
    return (32767 * samples).astype("<i2").tobytes()


def _connection(port):
    """A socket to the server, once that is up."""

    def attempt():
        with suppress(ConnectionError):
            return socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)

    return eventually(attempt)


def _response(port, method, path, body, headers):
    connection = HTTPConnection("127.0.0.1", port)
    connection.sock = _connection(port)
    connection.request(method, path, body, headers)
    return connection.getresponse()


def get(port, path, **headers):
    return _response(port, "GET", path, None, headers)


def post_form(port, path, fields, file):
    """Upload a file's bytes in a multipart form, beside these pairs of a name and a text."""
    parts = [(f'name="{name}"', text.encode()) for name, text in fields]
    parts.append(('name="file"; filename="speech.wav"', file))
    body = b"".join(
        f"--boundary\r\nContent-Disposition: form-data; {names}\r\n\r\n".encode() + data + b"\r\n"
        for names, data in parts
    )
    headers = {"Content-Type": "multipart/form-data; boundary=boundary"}
    return _response(port, "POST", path, body + b"--boundary--\r\n", headers)


def wyoming_answers(port, request, samples=None):
    """The events with which a Wyoming server answers a request and the sound that follows it."""
    with _connection(port) as connection, connection.makefile("rwb") as link:
        write_event(request, link)
        if samples is not None:
            form = (16000, 2, 1)
            for message in (AudioStart(*form), AudioChunk(*form, pcm(samples)), AudioStop()):
                write_event(message.event(), link)
        answers = [read_event(link)]
        while answers[-1].type not in LAST_WYOMING_ANSWERS:
            answers.append(read_event(link))
        return answers


class Home(ExitStack):
    """Whatever is started in it is stopped at the end."""

    def __init__(self):
        super().__init__()
        # pytest's own paths are too long for a socket.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="sr")))
        self.config = self.folder / "config" / "streamrec"
        self.state = self.folder / "state" / "streamrec"
        self.endpoint = f"ipc://{self.folder}/run/streamrec/events"
        self.config.mkdir(parents=True)
        (self.folder / "run").mkdir(mode=0o700)
        (self.folder / "bin").mkdir()
        environment = os.environ | {
            "PATH": f"{self.folder}/bin:{os.environ['PATH']}",
            "XDG_CONFIG_HOME": str(self.config.parent),
            "XDG_STATE_HOME": str(self.state.parent),
            "XDG_RUNTIME_DIR": str(self.folder / "run"),
        }
        for name in ("NOTIFY_SOCKET", "DISPLAY", "WAYLAND_DISPLAY"):
            environment.pop(name, None)
        self._options = {"env": environment, "cwd": self.folder}

    def run(self, *arguments, status=0):
        """What the command prints."""
        options = {"capture_output": True, "text": True, "timeout": PATIENCE_SECONDS}
        done = subprocess.run(_line(arguments), **options, **self._options)
        assert done.returncode == status, done.stderr
        return done.stdout

    def start(self, *arguments):
        with (self.folder / "log").open("ab") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            process = subprocess.Popen(_line(arguments), bufsize=0, **pipes, **self._options)
        self.enter_context(process)
        self.callback(_stop, process)
        return process

    def program(self, name, script):
        """Put a shell script on the PATH, in place of the program of that name."""
        (path := self.folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def daemon(self, settings, state="listening"):
        """A daemon in that state, which hears `stop` and `garage` on its standard input."""
        (self.config / "config.toml").write_text(settings)
        daemon = self.start("run", "--input", "-", "--name", "kitchen", "--model", trained("words"))

        def is_in_state():
            assert daemon.poll() is None, text_of(self.folder / "log")
            answer = self.ask("control", patience=0.5, command="status")
            return answer and answer["state"] == state

        eventually(is_in_state)
        return daemon

    def ask(self, which, /, endpoint=None, patience=PATIENCE_SECONDS, **request):
        """The answer of the `control` or the `replay` socket, or None."""
        with zmq.Context.instance().socket(zmq.REQ) as link:
            link.linger = 0
            link.connect(f"{endpoint or self.endpoint}.{which}")
            link.send_json(request)
            return link.recv_json() if link.poll(1000 * patience) else None

    def wyoming_for(self, house_url):
        """Start a Wyoming server for the Home Assistant at that address, and return its port."""
        (token := self.folder / "token").write_text(TOKEN)
        token.chmod(0o600)
        uri = f"tcp://127.0.0.1:{(port := free_port())}"
        self.start("wyoming", "--uri", uri, "--home-assistant", house_url, "--token-file", token)
        return port

    def house_file(self, house_url):
        """Where the names of the Home Assistant at that address are kept."""
        return self.state / "houses" / f"{sha256(house_url.encode()).hexdigest()[:16]}.json"


def _line(arguments):
    return [sys.executable, "-m", "streamrec", *map(str, arguments)]


def _stop(process):
    """Gently, so that a daemon takes its plugins with it."""
    process.terminate()
    try:
        process.wait(PATIENCE_SECONDS)
    finally:
        process.kill()


def evaluation(home):
    """`evaluate --json` of takes with a wrong text, an empty one and a lost file among them,
    so that no part of the report is empty."""
    manifest = manifest_of(home.folder / "takes", ["stop", "garage"], takes=5)
    table = manifest.read_text().replace("stop4.wav\tstop", "stop4.wav\tgarage")
    manifest.write_text(table.replace("garage4.wav\tgarage", "garage4.wav\t") + "lost.wav\tstop\n")
    flags = ["--json", "--folds", 2, "--", "--no-augment"]
    return json.loads(home.run("evaluate", "takes/manifest.tsv", *flags, status=1))
