"""Which device a name stands for, and when it is worth looking again."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamrec.audio import sound_server

DEFAULT_DEVICE = "mic"
ALSA_DEFAULT = "default"
"""This device leads to the sound server if there is one, and is not listed while that is down."""

_ROUTES = (ALSA_DEFAULT, "pulse", "pipewire")
"""These names must match whole, because `sysdefault`, for example, opens a card directly."""
_SETTLING_SECONDS = (1, 2, 4, 8)
"""The waits between scans after a change. A server's socket appears before its sources do."""


class NoDevice(Exception):
    pass


def choose(devices: list[dict[str, Any]], wanted: str, usual: str = "") -> dict[str, Any]:
    """The device whose index or name is `wanted`, or else one whose name contains it.

    `usual` is the device that `wanted` has stood for until now, and is preferred to any other.
    """
    if found := same_device(devices, usual):
        return found
    if wanted == DEFAULT_DEVICE:
        # If we opened a card directly while its server restarts, the server would be locked out.
        if usual or not devices:
            raise NoDevice("the default microphone is gone" if devices else "no microphone found")
        return max(devices, key=lambda device: device["default"])
    fits = [device for device in devices if wanted in (device["name"], str(device["index"]))]
    if not fits and not wanted.isdigit() and wanted not in _ROUTES:
        part = _without_card_number(wanted).casefold()
        fits = [device for device in devices if part in device["name"].casefold()]
    if not fits:
        kind = "output" if sound_server.is_monitor(wanted) else "microphone"
        raise NoDevice(f"no {kind} `{wanted}`; `streamrec devices` lists them")
    return fits[0]


def same_device(devices: list[dict[str, Any]], name: str) -> dict[str, Any] | None:
    bare = _without_card_number(name)
    alike = [device for device in devices if _without_card_number(device["name"]) == bare]
    return max(alike, key=lambda device: device["name"] == name, default=None)


def _without_card_number(name: str) -> str:
    """The number changes when the card is plugged in again."""
    return re.sub(r" \(hw:\d+,\d+\)$", "", name)


def cards() -> bytes:
    with suppress(OSError):
        return Path("/proc/asound/cards").read_bytes()
    return b""


def rescan_times() -> Iterator[None]:
    """Yield whenever it is worth listing the devices again.

    That is a few times at the start, and a few times after a card or a server has come or gone.
    Listing takes a process, which a daemon cannot afford to start every second.
    """
    while True:
        before = _system_state()
        for seconds in _SETTLING_SECONDS:
            time.sleep(seconds)
            yield
        while _system_state() == before:
            time.sleep(1)


def _system_state() -> list[object]:
    found: list[object] = [cards()]
    for path in sound_server.sockets():
        with suppress(OSError):
            found.append((path, path.stat().st_ctime_ns))
    return found
