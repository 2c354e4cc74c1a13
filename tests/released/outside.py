"""streamrec as a user meets it: the command, its sockets and its pages, in a private home."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path

import zmq
from live import PATIENCE_SECONDS, eventually, text_of
from sayings import in_a_room, manifest_of, said

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))
UNHEARD_TAKE = 9


def trained(kind):
    """The folder of `words` or `phones` that the tests of training keep."""
    [folder] = HERE.parent.glob(f"*/{kind}-format-1")
    return folder


def spoken(*texts):
    return in_a_room(*(said(text, UNHEARD_TAKE) for text in texts))


def pcm(samples):
    return (32767 * samples).astype("<i2").tobytes()


def get(port, path, **headers):
    """The response, once the server is up."""

    def attempt():
        with suppress(ConnectionError):
            connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
            connection.request("GET", path, headers=headers)
            return connection.getresponse()

    return eventually(attempt)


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
        environment = os.environ | {
            "XDG_CONFIG_HOME": str(self.config.parent),
            "XDG_STATE_HOME": str(self.state.parent),
            "XDG_RUNTIME_DIR": str(self.folder / "run"),
        }
        environment.pop("NOTIFY_SOCKET", None)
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

    def daemon(self, settings):
        """It hears `stop` and `garage` on its standard input, and is listening."""
        (self.config / "config.toml").write_text(settings)
        daemon = self.start("run", "--input", "-", "--name", "kitchen", "--model", trained("words"))

        def listening():
            assert daemon.poll() is None, text_of(self.folder / "log")
            answer = self.ask("control", patience=0.5, command="status")
            return answer and answer["state"] == "listening"

        eventually(listening)
        return daemon

    def ask(self, which, /, endpoint=None, patience=PATIENCE_SECONDS, **request):
        """The answer of the `control` or the `replay` socket, or None."""
        with zmq.Context.instance().socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.connect(f"{endpoint or self.endpoint}.{which}")
            socket.send_json(request)
            return socket.recv_json() if socket.poll(1000 * patience) else None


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
