"""The process that holds the microphone, and the only code that touches PortAudio.

PortAudio can hang in any call while the sound server is frozen. A process can be killed, which
also releases the microphone for certain, and its callback never waits for the recognizer's GIL.

It gets ready, and opens the device when a byte comes on standard input. It reports in lines of
JSON: `{"devices": …}`, `{"problem": …}`, `{"opened": …}`, and then for each block in the ring,
`[frames so far, time, seconds lost before the block]`. `{"behind": …}` names the sound server's
source that the device leads to, and `{"leaving": …}` says why the stream is about to end.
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
    same_device,
    times_to_look,
)
from streamrec.audio.ring import Ring

PROGRAM = [sys.executable, "-P", "-m", "streamrec.audio.capture"]
"""With no argument, it lists the devices."""
BLOCK_SECONDS = 0.02
STALL_SECONDS = 2.0
"""A stream that is silent for this long is dead, or the machine was suspended."""

_DRIVER_BUFFER_SECONDS = 0.08
_RETRY_SECONDS = 1.0
_LISTING_SECONDS = 15.0
_TRIES_PER_PROCESS = 600  # so that whatever the drivers leak is given back
_MOST_REAL_CHANNELS = 8  # a sound server offers 32 or more, all copies


def clock() -> float:
    """Seconds that go on during a suspend."""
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
            sounddevice._terminate()  # the list of devices is frozen until this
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
    """Numbered after PortAudio's devices. A machine with no sound server has none."""
    with suppress(sound_server.NoSoundServer):
        return sound_server.list_sources(len(sounddevice.query_devices()))
    return []


def _find(sounddevice: Any, wanted: str, usual: str, shared: bool) -> dict[str, Any]:
    """Never a monitor by a part of its name, or a headset's would stand in for its microphone."""
    if not sounddevice:
        return choose(sound_server.list_sources(), wanted)
    devices = [] if shared else _inputs(sounddevice)  # or its bare card is kept from the server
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
    """Returns or raises only if the device does not open."""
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
        _in_background(_name_the_source)
        _in_background(_make_way_for, awaited)
        ended.wait()
    finally:
        _exit()  # closing a dead stream can hang


def _record_source(
    chosen: dict[str, Any], awaited: str, rate: int, channels: int, ring: dict[str, Any]
) -> NoReturn:
    def end_with_a_change() -> None:
        sound_server.await_change(chosen["name"], chosen["source"])
        _exit()

    frames = round(rate * BLOCK_SECONDS)
    writer = _RingWriter(chosen, rate, channels, **ring)
    _in_background(end_with_a_change)
    _in_background(_make_way_for, awaited)
    try:
        for block in sound_server.record(chosen["source"], rate, channels, frames * 2 * channels):
            if not writer.write(block, frames):
                break
    finally:
        _exit()


def _name_the_source() -> None:
    for source in sound_server.follow_own_source():
        _report({"behind": source})


def _make_way_for(awaited: str) -> None:
    """End the stream of a device that only stands in for this one, once that is there."""
    for _ in times_to_look() if awaited else ():
        with suppress(subprocess.TimeoutExpired, ValueError):  # this process's own list is frozen
            listed = subprocess.run(PROGRAM, capture_output=True, timeout=_LISTING_SECONDS)
            if same_device(json.loads(listed.stdout).get("devices", []), awaited):
                _report({"leaving": f"changing over to `{awaited}`"})
                _exit()


def _in_background(function: Callable[..., object], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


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
