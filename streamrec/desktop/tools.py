"""Runs the desktop's small programs, and turns their failures into errors with a remedy."""

import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence

from streamrec.errors import StreamrecError

TIMEOUT_SECONDS = 10.0

Environment = Mapping[str, str]

_PACKAGES = {"wl-copy": "wl-clipboard", "wl-paste": "wl-clipboard"}
_REMEDIES = {
    "xdotool": "run this on the desktop, with its DISPLAY and XAUTHORITY",
    "wtype": 'it needs a compositor like Sway; on others set `tool = "ydotool"`',
    "ydotool": "start `ydotoold`, as a user who may write to /dev/uinput",
}


def has_display(environment: Environment) -> bool:
    return bool(environment.get("WAYLAND_DISPLAY") or environment.get("DISPLAY"))


def require(program: str, purpose: str) -> None:
    if not shutil.which(program):
        package = _PACKAGES.get(program, program)
        raise StreamrecError(f"`{program}` is not installed; install {package} {purpose}")


def run_tool(line: Sequence[str], environment: Environment, text: str = "") -> None:
    """Run a tool.

    `text` goes to its standard input, where it is no option and `ps` cannot see it.
    """
    try:
        done = subprocess.run(
            line,
            input=text.encode(),
            env={**environment, "LC_ALL": "C.UTF-8"},  # They decode their input by the locale.
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,  # ydotool reports errors on standard output.
            timeout=TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise StreamrecError(f"{line[0]} did not finish in {TIMEOUT_SECONDS:g} s") from None
    said = " ".join(done.stdout.decode(errors="replace").split())
    if done.returncode or (line[0] == "ydotool" and re.search("(?i)failed|error", said)):
        reason = f"{said:.300}".rstrip(".").replace("; ", ", ") or f"status {done.returncode}"
        raise StreamrecError(f"{line[0]} failed: {reason}; {_REMEDIES[line[0]]}")


def output_of(line: Sequence[str], environment: Environment, seconds: float = 2.0) -> bytes | None:
    """Return a program's output, or None if it is missing, fails or takes too long."""
    try:
        done = subprocess.run(
            line, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout
