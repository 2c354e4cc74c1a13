"""Passes what plugins print on a terminal through this process, so that a live view can place it.

Plugins are given a pseudo-terminal and not a pipe. A program that a plugin starts may outlive the
daemon, and writing to a closed pipe would kill it.
"""

import os
import sys
import threading
import tty
from contextlib import suppress
from functools import cache
from typing import Literal

_LONGEST_LINE_BYTES = 4096


@cache
def terminal_relay(stream: Literal["stdout", "stderr"]) -> int | None:
    """Return a descriptor for child processes to write to, or None if they can share our own."""
    if not os.isatty(1 if stream == "stdout" else 2):
        return None
    try:
        ours, theirs = os.openpty()
    except OSError:
        return None
    tty.setraw(theirs)

    def relay() -> None:
        with os.fdopen(ours, "rb") as lines:
            while line := lines.readline(_LONGEST_LINE_BYTES):
                with suppress(OSError, ValueError):  # The terminal may have been closed.
                    # It is looked up each time, since a live view replaces it.
                    out = getattr(sys, stream)
                    out.write(line.decode(errors="replace"))
                    out.flush()

    threading.Thread(target=relay, name=stream, daemon=True).start()
    return theirs
