"""What the computer plays, from the monitors of a PulseAudio or PipeWire server.

PortAudio cannot name a monitor: ALSA shows it only the default source, which is the microphone.
So this asks `pactl`, and records with `parec`.
"""

import os
import re
import subprocess
from collections.abc import Iterator
from typing import Any

SYSTEM = "system"
"""The monitor of whichever output is the default."""

_SUFFIX = ".monitor"
_ANSWER_SECONDS = 4.0


class NoSoundServer(Exception):
    pass


def is_monitor(name: str) -> bool:
    return name == SYSTEM or name.endswith(_SUFFIX)


def list_monitors(first_index: int = 0) -> list[dict[str, Any]]:
    """`system`, and then each output's, as `capture` describes a device. `source` is its own."""
    default = re.search(r"(?m)^Default Sink: (.*)", _pactl("info"))
    row = r"(?m)^\d+\t(.*\.monitor)\t.*\t\S+ (\d+)ch (\d+)Hz"
    monitors = [
        {"name": name, "source": name, "rate": int(rate), "channels": int(channels)}
        for name, channels, rate in re.findall(row, _pactl("list", "short", "sources"))
    ]
    system = [
        each | {"name": SYSTEM}
        for each in monitors
        if default and each["name"] == default[1] + _SUFFIX
    ]
    return [
        each | {"index": index, "default": False}
        for index, each in enumerate(system + monitors, first_index)
    ]


def record(source: str, rate: int, channels: int, block_bytes: int) -> Iterator[bytes]:
    """Blocks of 16-bit frames, for as long as the server gives them."""
    form = ["--raw", "--format=s16le", f"--rate={rate}", f"--channels={channels}"]
    recorder = _start("parec", *form, f"--latency={block_bytes}", f"--device={source}")
    while recorder.stdout and len(block := recorder.stdout.read(block_bytes)) == block_bytes:
        yield block


def await_change(name: str, source: str) -> None:
    """Returns once `name` no longer stands for `source`, as when headphones are plugged in.

    The server moves the recorder of an output that is gone to the microphone, so it must stop.
    """
    try:
        for line in _start("pactl", "subscribe").stdout or ():
            if re.search(rb"on server|'remove' on sink #", line) and not any(
                (each["name"], each["source"]) == (name, source) for each in list_monitors()
            ):
                return
    except NoSoundServer:
        return


def _start(*line: str) -> subprocess.Popen[bytes]:
    try:
        environment = os.environ | {"LC_ALL": "C"}  # or else its reports are translated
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
