"""The process that holds the microphone, and the only code that touches PortAudio.

PortAudio can hang in any call while the sound server is frozen. A process can be killed, which
also releases the microphone for certain, and its callback never waits for the recognizer's GIL.

It gets ready, and opens the device when a byte comes on standard input. It reports in lines of
JSON: `{"devices": …}`, `{"problem": …}`, `{"opened": …}`, and then for each block in the ring,
`[frames so far, time, seconds lost before the block]`.
"""

import json
import os
import re
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from streamrec.audio import monitors
from streamrec.audio.ring import Ring

DEFAULT_DEVICE = "mic"
BLOCK_SECONDS = 0.02
STALL_SECONDS = 2.0
"""A stream that is silent for this long is dead, or the machine was suspended."""

_DRIVER_BUFFER_SECONDS = 0.08
_RETRY_SECONDS = 1.0
_TRIES_PER_PROCESS = 600  # so that whatever the drivers leak is given back
_MOST_REAL_CHANNELS = 8  # a sound server offers 32 or more, all copies


def clock() -> float:
    """Seconds that go on during a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class NoDevice(Exception):
    pass


class _RingWriter:
    """Announces a stream, and then each of its blocks."""

    def __init__(self, name: str, rate: int, channels: int, memory: int, seconds: float) -> None:
        os.ftruncate(memory, round(rate * seconds) * 2 * channels)
        self._ring, self._rate = Ring(memory, 2 * channels), rate
        self._written, self._last_call = 0, 0.0
        _report({"opened": name, "rate": rate, "channels": channels})
        os.set_blocking(sys.stdout.fileno(), False)

    def write(self, block: bytes, frames: int, overflowed: bool = False) -> bool:
        """False if the stream has stalled, and must be opened anew."""
        now = clock()
        waited = now - self._last_call if self._written else 0.0
        if waited > STALL_SECONDS:
            return False
        lost = max(waited - frames / self._rate, BLOCK_SECONDS) if overflowed and waited else 0
        self._ring.write(self._written, block)
        self._written, self._last_call = self._written + frames, now
        _report([self._written, round(now, 3), lost])
        return True


def main() -> None:
    request = json.loads(sys.argv[1]) if sys.argv[1:] else {}
    cards, sounddevice = _cards(), None
    try:
        if not monitors.is_monitor(request.get("device", "")):
            import sounddevice  # type: ignore[no-redef]
    except OSError:
        _report({"problem": "PortAudio is missing; install libportaudio2", "fatal": True})
        return
    if not request:
        _report({"devices": _inputs(sounddevice), "monitors": _monitors(sounddevice)})
        return
    if not os.read(sys.stdin.fileno(), 1):
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    for attempt in range(_TRIES_PER_PROCESS):
        if sounddevice and (attempt or cards != _cards()):
            sounddevice._terminate()  # the list of devices is frozen until this
            sounddevice._initialize()
        try:
            _record(sounddevice, **request)
        except NoDevice as error:
            _report({"problem": str(error), "unknown": True})
        except monitors.NoSoundServer as error:
            _report({"problem": str(error)})
        time.sleep(_RETRY_SECONDS)


def _cards() -> bytes:
    with suppress(OSError):
        return Path("/proc/asound/cards").read_bytes()
    return b""


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    return [
        {
            "index": device["index"],
            "name": device["name"],
            "rate": round(device["default_samplerate"]),
            "channels": device["max_input_channels"],
            "default": device["index"] == sounddevice.default.device[0],
        }
        for device in sounddevice.query_devices()
        if device["max_input_channels"]
    ]


def _monitors(sounddevice: Any) -> list[dict[str, Any]]:
    """Numbered after PortAudio's devices. A machine with no sound server has none."""
    with suppress(monitors.NoSoundServer):
        return monitors.list_monitors(len(sounddevice.query_devices()))
    return []


def choose(devices: list[dict[str, Any]], wanted: str) -> dict[str, Any]:
    """The device with this index or name, or else with this in its name."""
    if wanted == DEFAULT_DEVICE:
        if not devices:
            raise NoDevice("no microphone found")
        return max(devices, key=lambda device: device["default"])
    found = [device for device in devices if wanted in (device["name"], str(device["index"]))]
    if not found and not wanted.isdigit():
        # A card's number changes when it is plugged in again.
        part = re.sub(r" \(hw:\d+,\d+\)$", "", wanted).casefold()
        found = [device for device in devices if part in device["name"].casefold()]
    if not found:
        kind = "output" if monitors.is_monitor(wanted) else "microphone"
        raise NoDevice(f"no {kind} `{wanted}`; `streamrec devices` lists them")
    return found[0]


def _find(sounddevice: Any, wanted: str) -> dict[str, Any]:
    """Never a monitor by a part of its name, or a headset's would stand in for its microphone."""
    if not sounddevice:
        return choose(monitors.list_monitors(), wanted)
    return choose(
        _inputs(sounddevice) + (_monitors(sounddevice) if wanted.isdigit() else []), wanted
    )


def _record(
    sounddevice: Any, device: str, rate: int, channels: int, channel: int, **ring: Any
) -> None:
    """Returns or raises only if the device does not open."""
    chosen = _find(sounddevice, device)
    rate, offered = rate or chosen["rate"], chosen["channels"]
    if channel > (most := channels or offered):
        raise NoDevice(f"`{chosen['name']}` has no channel {channel}; choose from 1 to {most}")
    if "source" in chosen:
        _record_monitor(chosen, rate, channels or offered, ring)
    enough = min(offered, max(2, channel + channel % 2))
    plausible = [offered] if offered <= _MOST_REAL_CHANNELS else [enough, offered]
    try:
        _record_microphone(sounddevice, chosen, rate, [channels] if channels else plausible, ring)
    except sounddevice.PortAudioError as error:
        _report({"problem": f"cannot open the microphone: {error.args[0]}"})


def _record_microphone(
    sounddevice: Any, chosen: dict[str, Any], rate: int, counts: list[int], ring: dict[str, Any]
) -> NoReturn:
    ended = threading.Event()

    def copy(block: Any, frames: int, _: Any, flags: Any) -> None:
        if not writer.write(bytes(block), frames, flags.input_overflow):
            raise sounddevice.CallbackAbort

    for count in counts:
        try:
            stream = sounddevice.RawInputStream(
                samplerate=rate,
                blocksize=round(rate * BLOCK_SECONDS),
                device=chosen["index"],
                channels=count,
                dtype="int16",
                latency=_DRIVER_BUFFER_SECONDS,
                callback=copy,
                finished_callback=ended.set,
            )
            break
        except sounddevice.PortAudioError:
            if count == counts[-1]:
                raise
    writer = _RingWriter(chosen["name"], rate, count, **ring)
    try:
        stream.start()
        ended.wait()
    finally:
        _exit()  # closing a dead stream can hang


def _record_monitor(
    chosen: dict[str, Any], rate: int, channels: int, ring: dict[str, Any]
) -> NoReturn:
    def end_with_a_change() -> None:
        monitors.await_change(chosen["name"], chosen["source"])
        _exit()

    frames = round(rate * BLOCK_SECONDS)
    writer = _RingWriter(chosen["name"], rate, channels, **ring)
    threading.Thread(target=end_with_a_change, daemon=True).start()
    try:
        for block in monitors.record(chosen["source"], rate, channels, frames * 2 * channels):
            if not writer.write(block, frames):
                break
    finally:
        _exit()


def _report(message: object) -> None:
    with suppress(BlockingIOError):  # the reader is far behind, and the next count says it all
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    _exit()


def _exit() -> NoReturn:
    """With the programs that it has started, which are in the group that it leads."""
    with suppress(ProcessLookupError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    main()
    os._exit(0)
