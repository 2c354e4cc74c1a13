"""Real daemons, event servers and sound servers for tests, all inside a private folder."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from streamrec.config import Config, with_settings
from streamrec.events import Intent, Utterance, Word
from streamrec.service.announcer import Announcer
from streamrec.service.event_server import EventServer
from streamrec.transport import control
from streamrec.transport.endpoints import resolve
from streamrec.transport.subscription import Subscription

ROOT = Path(__file__).parents[1]
STREAMREC = [sys.executable, "-m", "streamrec"]
PATIENCE_SECONDS = 60
SPEECH_FILE = Path("/usr/share/pocketsphinx/test/data/goforward.raw")
SPEECH_WORDS = ["go", "forward", "ten", "meters"]
PAUSE = bytes(2 * 16000)


def streamrec(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_SECONDS} | options
    return subprocess.run([*STREAMREC, *map(str, arguments)], **options)


def at_a_terminal(*arguments):
    """Run the command with a terminal as its standard error. Return its output and its screen.

    The terminal is read until it closes, since a slower run draws its progress bar more often.
    """
    screen, terminal = os.openpty()
    line, environment = [*STREAMREC, *map(str, arguments)], {"TERM": "xterm", "COLUMNS": "100"}
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | environment}
    with subprocess.Popen(line, text=True, **options) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as reader, suppress(OSError):
            while part := reader.read(4096):
                shown += part
        output = process.stdout.read()
    assert process.returncode == 0, shown
    return output, shown.decode()


def eventually(condition):
    """The condition's value, once it is true."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return value


def free_port():
    """A loopback port below the ephemeral range, with its replay port free too."""
    while True:
        port = random.randrange(20000, 30000)
        with socket.socket() as events, socket.socket() as replay, suppress(OSError):
            events.bind(("127.0.0.1", port))
            replay.bind(("127.0.0.1", port + 1000))
            return port


def text_of(path):
    return path.read_text() if path.exists() else ""


def until(subscription, kind, **fields):
    """The events up to and including the first that matches."""
    events, deadline = [], time.monotonic() + PATIENCE_SECONDS
    while event := subscription.poll(deadline - time.monotonic()):
        events.append(event)
        if event.type == kind and all(getattr(event, f) == value for f, value in fields.items()):
            return events
        if time.monotonic() > deadline:
            break
    raise AssertionError(f"no {kind} {fields}; the last were {events[-5:]}")


def words_in(events):
    return [event.text for event in events if event.type == "word"]


def word(text, confidence=0.9):
    return Word(text=text, start=0, end=1, confidence=confidence)


def prose(words, whole):
    """Events as Whisper gives them: each of `words`, and then the utterance written as `whole`."""
    bare = [each.lower().strip(".,?，。") for each in words.split()]
    events = [
        Word(text=text, written=written, start=0.3 * n, end=0.3 * (n + 1), confidence=0.9)
        for n, (text, written) in enumerate(zip(bare, words.split(), strict=True))
    ]
    times = {"start": 0, "end": events[-1].end}
    return [*events, Utterance(text=" ".join(bare), written=whole, confidence=0.9, **times)]


def intent(name="Light", **slots):
    return Intent(name=name, text="light on", slots=slots, confidence=0.9, start=0, end=1)


class Room:
    """A private default endpoint. Whatever is started through it is stopped at the end."""

    def __init__(self, stack, folder):
        self.folder = folder
        self.endpoints = resolve()
        self.losses = []
        self.config = Path(os.environ["XDG_CONFIG_HOME"], "streamrec", "config.toml")
        self.config.parent.mkdir(exist_ok=True)
        self.stack = stack

    def start(self, *line, **options):
        process = self.stack.enter_context(subprocess.Popen(list(map(str, line)), **options))
        self.stack.callback(process.kill)
        return process

    def daemon(self, *arguments, program=STREAMREC, **options):
        """Its standard error goes to `self.log`."""
        with (self.folder / "log").open("ab") as log:
            options = {"stdin": subprocess.PIPE, "stderr": log, "bufsize": 0} | options
            return self.start(*program, "run", *arguments, **options)

    @property
    def log(self):
        return text_of(self.folder / "log")

    def subscribe(self, *types, **options):
        subscription = Subscription(self.endpoints, types, on_loss=self.losses.append, **options)
        return self.stack.enter_context(subscription)

    def ask(self, command, **arguments):
        return control.request(self.endpoints, command, **arguments)

    def server(self, **settings):
        return self.stack.enter_context(Speaker(self, with_settings(Config(), settings)))

    def tool(self, name, script):
        """Put a Python script on the PATH under `name`."""
        (path := self.folder / "bin" / name).write_text(f"#!{sys.executable}\n{script}")
        path.chmod(0o755)

    def recorder(self, name):
        """A program that notes its arguments as a line of JSON in the file that is returned."""
        notes = self.folder / f"{name}.calls"
        self.tool(
            name,
            f"import json, sys\nopen({str(notes)!r}, 'a').write(json.dumps(sys.argv[1:]) + '\\n')",
        )
        return notes


class Speaker(ExitStack):
    """An event server without a recognizer, which says what the test tells it to."""

    def __init__(self, room, config):
        super().__init__()
        endpoints = resolve(config.endpoint, config.network) if config.endpoint else room.endpoints
        self.server = self.enter_context(
            EventServer(endpoints, {"status": self._status}, config.name)
        )
        self.announcer = Announcer(self.server, "test", config.service)
        self.server.configure(config, room.folder)
        self.server.start()
        self.callback(self.announcer.set_state, "stopping")

    def _status(self, _):
        plugins = self.server.report()["plugins"]
        return {"plugins": plugins} if plugins else {}

    def say(self, *events):
        self.announcer.send([word(each) if isinstance(each, str) else each for each in events])
        self.server.loop.flush()


class SoundServer:
    """PulseAudio with a microphone that hears what is played."""

    def __init__(self, room):
        self._room = room
        self.process = None

    def start(self):
        folder = self._room.folder
        (folder / "pulse.socket").unlink(missing_ok=True)
        self.process = self._room.start(
            *("pulseaudio", "-n", "--daemonize=no", "--use-pid-file=no", "--exit-idle-time=-1"),
            *("--disable-shm=yes", "--realtime=no", "--high-priority=no"),
            "--load=module-null-sink sink_name=room rate=48000 channels=2 norewinds=1",
            f"--load=module-native-protocol-unix auth-anonymous=1 socket={folder}/pulse.socket",
            env=os.environ | {"HOME": str(folder)},
            stderr=subprocess.DEVNULL,
        )
        eventually(lambda: subprocess.run(["pactl", "info"], capture_output=True).returncode == 0)

    def play(self, path=SPEECH_FILE):
        raw = ["--raw", "--rate=16000", "--channels=1", "--format=s16le"]
        return self._room.start("paplay", *raw, path)

    def listeners(self):
        return subprocess.check_output(["pactl", "list", "short", "source-outputs"]).count(b"\n")


class Terminal:
    """A command in a tmux window, which stays open with its exit status."""

    def __init__(self, room, *line, size=(100, 50)):
        self._tmux = ["tmux", "-u", "-f", "/dev/null", "-S", room.folder / "tmux"]
        room.stack.callback(self._ask, "kill-server")
        shell = ["sh", "-c", 'trap : INT; "$@"; echo "status $?"; exec cat', "sh"]
        window = ["new-session", "-d", "-x", size[0], "-y", size[1]]
        self._ask(*window, "env", "-u", "COLUMNS", "-u", "LINES", *shell, *line)

    def _ask(self, *arguments):
        line = list(map(str, (*self._tmux, *arguments)))
        return subprocess.run(line, capture_output=True, text=True).stdout

    def screen_with(self, text, *flags):
        """The screen, once it shows `text`."""
        return eventually(lambda: text in (now := self._ask("capture-pane", "-p", *flags)) and now)

    def answer(self, question, *keys):
        self.screen_with(question)
        self._ask("send-keys", *keys)


def children(process):
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


def send_signal(pids, number=signal.SIGKILL):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


@pytest.fixture
def room(monkeypatch, private_home):
    folder = Path(tempfile.mkdtemp(prefix="sr"))  # pytest's own paths are too long for a socket
    (folder / "bin").mkdir()
    (folder / "run").mkdir(mode=0o700)
    (folder / "asound.conf").write_text("pcm.default { type pulse }\n")
    (folder / "client.conf").write_text("autospawn = no\n")
    environment = {
        "XDG_RUNTIME_DIR": folder / "run",
        "PATH": f"{folder}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}",
        "ALSA_CONFIG_PATH": folder / "asound.conf",
        "PULSE_CLIENTCONFIG": folder / "client.conf",
        "PULSE_SERVER": f"unix:{folder}/pulse.socket",
        "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
        "no_proxy": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, str(value))
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "NOTIFY_SOCKET", "NO_COLOR", "TMUX"):
        monkeypatch.delenv(name, raising=False)
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield Room(stack, folder)


@pytest.fixture
def sound(room):
    return SoundServer(room)
