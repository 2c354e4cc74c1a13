"""Types each committed word into the focused window."""

import logging
import shutil
import subprocess
import time
from collections.abc import Iterator
from typing import Literal

from streamrec.errors import StreamrecError
from streamrec.events import Word
from streamrec.service.desktop import session_environment

TYPES = ["word"]

# Each reads the text from standard input, where it cannot be taken for an option or seen by `ps`.
TOOLS = {
    "xdotool": ["xdotool", "type", "--clearmodifiers", "--delay", "4", "--file", "-"],
    "wtype": ["wtype", "-"],
    "ydotool": ["ydotool", "type", "--file", "-"],
}
TIMEOUT_SECONDS = 10

log = logging.getLogger(__name__)


def run(
    events: Iterator[Word],
    tool: Literal["auto", "xdotool", "wtype", "ydotool"] = "auto",
    min_confidence: float = 0.0,
    max_age: float = 5.0,
) -> None:
    """A word older than `max_age` seconds is not typed: the focus may have moved since."""
    environment = session_environment()
    command = TOOLS[_choose(environment) if tool == "auto" else tool]
    if not shutil.which(command[0]):
        raise StreamrecError(f"`{command[0]}` is not installed; install it to have words typed")
    for word in events:
        if time.time() - word.time > max_age:
            log.warning("word %d is too old to type", word.seq)
        elif word.confidence >= min_confidence:
            _type(command, f"{word.text} ", environment)


def _choose(environment: dict[str, str]) -> str:
    if environment.get("WAYLAND_DISPLAY"):
        # Only wlroots compositors let wtype in; ydotool goes through the kernel.
        closed = any(
            name in environment.get("XDG_CURRENT_DESKTOP", "") for name in ("GNOME", "KDE")
        )
        return (
            "ydotool"
            if closed or (shutil.which("ydotool") and not shutil.which("wtype"))
            else "wtype"
        )
    if environment.get("DISPLAY"):
        return "xdotool"
    raise StreamrecError("no desktop to type on: neither DISPLAY nor WAYLAND_DISPLAY is set")


def _type(command: list[str], text: str, environment: dict[str, str]) -> None:
    keys = "".join(filter(str.isprintable, text)).encode()  # never Enter, Tab or Escape
    done = subprocess.run(
        command, input=keys, env=environment, capture_output=True, timeout=TIMEOUT_SECONDS
    )
    if done.returncode:
        raise StreamrecError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()}")
