"""Passes what plugins print on a terminal through this process, so that a live view can place it.

They are given a pseudo-terminal. A pipe would do, but for the programs that a plugin starts: they
may outlive the daemon, and would then be killed by their next message.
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
    """A descriptor for children to write to, or None if they may share this process's own."""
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
                with suppress(OSError, ValueError):  # the terminal has been closed
                    out = getattr(sys, stream)  # each time, since a live view replaces it
                    out.write(line.decode(errors="replace"))
                    out.flush()

    threading.Thread(target=relay, name=stream, daemon=True).start()
    return theirs
