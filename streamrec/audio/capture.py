"""The process that holds the microphone, and the only code that touches PortAudio.

PortAudio can hang in any call while the sound server is frozen. A process can be killed, which
also releases the microphone for certain, and its callback never waits for the recognizer's GIL.

The process starts up, and opens the device when a byte arrives on standard input. It reports in
lines of JSON: `{"devices": …}`, `{"problem": …}`, `{"opened": …}`, and then for each block in the
ring, `[frames so far, time, seconds lost before the block]`. `{"behind": …}` names the sound
server's source that the device leads to, and `{"leaving": …}` says why the stream is about to end.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from streamrec.audio import sound_server
from streamrec.audio.choice import (
    ALSA_DEFAULT,
    DEFAULT_DEVICE,
    NoDevice,
    cards,
    choose,
    rescan_times,
    same_device,
)
from streamrec.audio.ring import Ring

PROGRAM = [sys.executable, "-P", "-m", "streamrec.audio.capture"]
"""The command that starts this process. With no argument, it lists the devices."""
BLOCK_SECONDS = 0.02
"""The length of the blocks in which sound is copied to the ring."""
STALL_SECONDS = 2.0
"""If a stream gives no block for this long, it is dead or the machine was suspended."""

_DRIVER_BUFFER_SECONDS = 0.08
"""The latency that PortAudio is asked for. A shorter buffer overflows sooner on a busy machine."""
_RETRY_SECONDS = 1.0
"""The wait between two attempts to open the device."""
_LISTING_SECONDS = 15.0
"""The time limit for a process that lists the devices."""
_TRIES_PER_PROCESS = 600
"""The process ends after this many attempts, so that whatever the drivers leak is given back."""
_MOST_REAL_CHANNELS = 8
"""A device with more channels is probably a sound server, which offers 32 or more copies."""


def clock() -> float:
    """A monotonic time in seconds that keeps running during a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class _RingWriter:
    """Announces a stream, and then each of its blocks."""

    def __init__(
        self, chosen: dict[str, Any], rate: int, channels: int, memory: int, seconds: float
    ) -> None:
        os.ftruncate(memory, round(rate * seconds) * 2 * channels)
        self._ring, self._rate = Ring(memory, 2 * channels), rate
        self._written, self._last_call = 0, 0.0
        _report(
            {
                "opened": chosen["name"],
                "shared": "source" in chosen,
                "rate": rate,
                "channels": channels,
            }
        )
        os.set_blocking(sys.stdout.fileno(), False)

    def write(self, block: bytes, frames: int, overflowed: bool = False) -> bool:
        """Copy a block to the ring. Return False if the stream stalled and must be reopened."""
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
    first_cards, sounddevice = cards(), None
    try:
        if not sound_server.is_monitor(request.get("device", "")):
            import sounddevice  # type: ignore[no-redef]
    except OSError:
        _report({"problem": "PortAudio is missing; install libportaudio2", "fatal": True})
        return
    if not request:
        _report({"devices": _inputs(sounddevice) + _sources(sounddevice)})
        return
    if not os.read(sys.stdin.fileno(), 1):
        return
    _in_background(_exit_with_parent)
    for attempt in range(_TRIES_PER_PROCESS):
        if sounddevice and (attempt or first_cards != cards()):
            sounddevice._terminate()  # PortAudio reads the list of devices only when it starts.
            sounddevice._initialize()
        try:
            _record(sounddevice, **request)
        except NoDevice as error:
            _report({"problem": str(error), "unknown": True})
        except sound_server.NoSoundServer as error:
            _report({"problem": str(error)})
        time.sleep(_RETRY_SECONDS)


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


def _sources(sounddevice: Any) -> list[dict[str, Any]]:
    """The sound server's sources, if there is one, numbered after PortAudio's devices."""
    with suppress(sound_server.NoSoundServer):
        return sound_server.list_sources(len(sounddevice.query_devices()))
    return []


def _find(sounddevice: Any, wanted: str, usual: str, shared: bool) -> dict[str, Any]:
    """Find the wanted device.

    A monitor is never matched by a part of its name, or a headset's monitor could be taken for its
    microphone.
    """
    if not sounddevice:
        return choose(sound_server.list_sources(), wanted)
    # If the sound server had the device, opening its card directly would lock the server out.
    devices = [] if shared else _inputs(sounddevice)
    if wanted != DEFAULT_DEVICE:
        devices += [
            source
            for source in _sources(sounddevice)
            if wanted.isdigit() or not sound_server.is_monitor(source["name"])
        ]
    return choose(devices, wanted, usual)


def _record(
    sounddevice: Any,
    device: str,
    usual: str,
    shared: bool,
    rate: int,
    channels: int,
    channel: int,
    **ring: Any,
) -> None:
    """Record until the process ends. This returns or raises only if the device does not open."""
    chosen = _find(sounddevice, device, usual, shared)
    rate, offered = rate or chosen["rate"], chosen["channels"]
    if channel > (most := channels or offered):
        raise NoDevice(f"`{chosen['name']}` has no channel {channel}; choose from 1 to {most}")
    better = ALSA_DEFAULT if device == DEFAULT_DEVICE else usual
    awaited = "" if same_device([chosen], better) else better
    if "source" in chosen:
        _record_source(chosen, awaited, rate, channels or offered, ring)
    enough = min(offered, max(2, channel + channel % 2))
    plausible = [offered] if offered <= _MOST_REAL_CHANNELS else [enough, offered]
    try:
        counts = [channels] if channels else plausible
        _record_microphone(sounddevice, chosen, awaited, rate, counts, ring)
    except sounddevice.PortAudioError as error:
        _report({"problem": f"cannot open the microphone: {error.args[0]}"})


def _record_microphone(
    sounddevice: Any,
    chosen: dict[str, Any],
    awaited: str,
    rate: int,
    counts: list[int],
    ring: dict[str, Any],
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
    writer = _RingWriter(chosen, rate, count, **ring)
    try:
        stream.start()
        _in_background(_report_source)
        _in_background(_exit_when_available, awaited)
        ended.wait()
    finally:
        _exit()  # Closing a dead stream can hang.


def _record_source(
    chosen: dict[str, Any], awaited: str, rate: int, channels: int, ring: dict[str, Any]
) -> NoReturn:
    def end_with_a_change() -> None:
        sound_server.await_change(chosen["name"], chosen["source"])
        _exit()

    frames = round(rate * BLOCK_SECONDS)
    writer = _RingWriter(chosen, rate, channels, **ring)
    _in_background(end_with_a_change)
    _in_background(_exit_when_available, awaited)
    try:
        for block in sound_server.record(chosen["source"], rate, channels, frames * 2 * channels):
            if not writer.write(block, frames):
                break
    finally:
        _exit()


def _report_source() -> None:
    for source in sound_server.follow_own_source():
        _report({"behind": source})


def _exit_when_available(awaited: str) -> None:
    """End the stream of a fallback device once the `awaited` device is there."""
    for _ in rescan_times() if awaited else ():
        # Another process lists the devices, because this one's list is frozen.
        with suppress(subprocess.TimeoutExpired, ValueError):
            listed = subprocess.run(PROGRAM, capture_output=True, timeout=_LISTING_SECONDS)
            if same_device(json.loads(listed.stdout).get("devices", []), awaited):
                _report({"leaving": f"changing over to `{awaited}`"})
                _exit()


def _in_background(function: Callable[..., object], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


def _report(message: object) -> None:
    # If the pipe is full, the reader is far behind, and the next count will catch it up.
    with suppress(BlockingIOError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    _exit()


def _exit() -> NoReturn:
    """End this process and the programs that it has started, which are in its process group."""
    with suppress(ProcessLookupError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    main()
    os._exit(0)
