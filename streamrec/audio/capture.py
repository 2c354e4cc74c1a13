"""The process that holds the microphone, and the only code that touches PortAudio.

PortAudio can hang in any call while the sound server is frozen. A process can be killed, which
also releases the microphone for certain, and its callback never waits for the recognizer's GIL.

It reports in lines of JSON: `{"devices": …}`, `{"problem": …}`, `{"opened": …}`, and then for
each block in the ring, `[frames so far, time, seconds lost before the block]`.
"""

import json
import os
import re
import sys
import threading
import time
from contextlib import suppress
from typing import Any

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


def main() -> None:
    try:
        import sounddevice
    except OSError:
        _report({"problem": "PortAudio is missing; install libportaudio2", "fatal": True})
        return
    if len(sys.argv) == 1:
        _report({"devices": _inputs(sounddevice)})
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    request = json.loads(sys.argv[1])
    for _ in range(_TRIES_PER_PROCESS):
        try:
            _record(sounddevice, **request)
        except NoDevice as error:
            _report({"problem": str(error), "unknown": True})
        except sounddevice.PortAudioError as error:
            _report({"problem": f"cannot open the microphone: {error.args[0]}"})
        time.sleep(_RETRY_SECONDS)
        sounddevice._terminate()  # the list of devices is frozen until this
        sounddevice._initialize()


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
        raise NoDevice(f"no microphone `{wanted}`; `streamrec devices` lists them")
    return found[0]


def _record(
    sounddevice: Any, device: str, rate: int, channels: int, memory: int, seconds: float
) -> None:
    """Raises if the device does not open, and otherwise never returns."""
    chosen = choose(_inputs(sounddevice), device)
    rate, offered = rate or chosen["rate"], chosen["channels"]
    plausible = [offered] if offered <= _MOST_REAL_CHANNELS else [2, offered]
    counts = [channels] if channels else plausible
    ended = threading.Event()
    written, last_call = 0, 0.0

    def copy(block: Any, frames: int, _: Any, flags: Any) -> None:
        nonlocal written, last_call
        now = clock()
        waited = now - last_call if written else 0.0
        if waited > STALL_SECONDS:
            raise sounddevice.CallbackAbort
        lost = max(waited - frames / rate, BLOCK_SECONDS) if flags.input_overflow and waited else 0
        ring.write(written, bytes(block))
        written, last_call = written + frames, now
        _report([written, round(now, 3), lost])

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
    os.ftruncate(memory, round(rate * seconds) * 2 * count)
    ring = Ring(memory, 2 * count)
    _report({"opened": chosen["name"], "rate": rate, "channels": count})
    os.set_blocking(sys.stdout.fileno(), False)
    try:
        stream.start()
        ended.wait()
    finally:
        os._exit(0)  # closing a dead stream can hang


def _report(message: object) -> None:
    with suppress(BlockingIOError):  # the reader is far behind, and the next count says it all
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
    os._exit(0)
