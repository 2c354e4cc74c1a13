"""The sources of a PulseAudio or PipeWire server: microphones, and monitors of what is played.

PortAudio cannot name them: ALSA shows it only the default source, as `default`. So this asks
`pactl`, and records with `parec`.
"""

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

SYSTEM = "system"
"""The monitor of whichever output is the default."""

_SUFFIX = ".monitor"
_ANSWER_SECONDS = 4.0
"""The time limit for an answer from `pactl`."""


class NoSoundServer(Exception):
    pass


def is_monitor(name: str) -> bool:
    return name == SYSTEM or name.endswith(_SUFFIX)


def list_sources(first_index: int = 0) -> list[dict[str, Any]]:
    """List `system`, each output's monitor and then each microphone.

    They are described as `capture` describes a device. `source` is the server's own name for each.
    """
    default = re.search(r"(?m)^Default Sink: (.*)", _pactl("info"))
    row = r"(?m)^\d+\t(.*)\t.*\t\S+ (\d+)ch (\d+)Hz"
    sources = [
        {"name": name, "source": name, "rate": int(rate), "channels": int(channels)}
        for name, channels, rate in re.findall(row, _pactl("list", "short", "sources"))
    ]
    sources.sort(key=lambda each: not is_monitor(each["name"]))
    system = [
        each | {"name": SYSTEM}
        for each in sources
        if default and each["name"] == default[1] + _SUFFIX
    ]
    return [
        each | {"index": index, "default": False}
        for index, each in enumerate(system + sources, first_index)
    ]


def record(source: str, rate: int, channels: int, block_bytes: int) -> Iterator[bytes]:
    """Blocks of 16-bit frames, for as long as the server gives them."""
    form = ["--raw", "--format=s16le", f"--rate={rate}", f"--channels={channels}"]
    recorder = _start("parec", *form, f"--latency={block_bytes}", f"--device={source}")
    while recorder.stdout and len(block := recorder.stdout.read(block_bytes)) == block_bytes:
        yield block


def await_change(name: str, source: str) -> None:
    """Returns once `name` no longer stands for `source`, as when headphones are plugged in.

    Recording must then stop, or the server would move the recorder to another source.
    """
    with suppress(NoSoundServer):
        for _ in _changes(rb"on server|'remove' on (sink|source) #"):
            if (name, source) not in [(each["name"], each["source"]) for each in list_sources()]:
                return


def follow_own_source() -> Iterator[str]:
    """Yield the server's source that this process records from, and again whenever it changes."""
    last = ""
    with suppress(NoSoundServer):
        for _ in _changes(rb"on server|on source-output #"):
            if (now := _own_source()) and now != last:
                yield (last := now)


def _own_source() -> str:
    # PipeWire gives the process id only for the client.
    own = f'application.process.id = "{os.getpid()}"'
    clients = _pactl("list", "clients").split("Client #")
    numbers = [client.partition("\n")[0] for client in clients if own in client]
    for recorder in _pactl("list", "short", "source-outputs").splitlines():
        _, source, client, *_ = recorder.split("\t")
        if client in numbers:
            name = re.search(rf"(?m)^{source}\t(.*?)\t", _pactl("list", "short", "sources"))
            return name[1] if name else ""
    return ""


def sockets() -> list[Path]:
    """The paths at which a sound server's socket would appear."""
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}")
    named = [each.removeprefix("unix:") for each in os.environ.get("PULSE_SERVER", "").split()]
    return [folder / "pulse/native", folder / "pipewire-0", *map(Path, named)]


def _changes(pattern: bytes) -> Iterator[object]:
    """Yield once at the start, and then at each of the server's reports that matches."""
    reports = _start("pactl", "subscribe").stdout or ()
    yield None
    yield from (line for line in reports if re.search(pattern, line))


def _start(*line: str) -> subprocess.Popen[bytes]:
    try:
        environment = os.environ | {"LC_ALL": "C"}  # Otherwise its reports are translated.
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            line, env=environment, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet
        )
    except FileNotFoundError:
        raise NoSoundServer(f"`{line[0]}` is missing; install pulseaudio-utils") from None


def _pactl(*arguments: str) -> str:
    with _start("pactl", *arguments) as process:
        try:
            report = process.communicate(timeout=_ANSWER_SECONDS)[0]
        except subprocess.TimeoutExpired:
            process.kill()
    if process.returncode:
        raise NoSoundServer("no sound server answers; start PulseAudio or pipewire-pulse")
    return report.decode(errors="replace")
