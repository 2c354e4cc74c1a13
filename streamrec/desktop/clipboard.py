"""Borrows the clipboard to paste a text, and puts its contents back.

Shift+Insert is the one key combination that also pastes in terminals, on any layout. Terminals
paste the primary selection and other programs paste the clipboard, so both are borrowed.
"""

import os
import re
import select
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from streamrec.desktop.tools import Environment, output_of
from streamrec.errors import StreamrecError

MAX_KEPT_BYTES = 2**26
"""The largest clipboard content that can be put back."""
FETCH_SECONDS = 2.0
"""The time that a window gets to fetch the text. With too little, a busy one pastes old content."""

_SETTLE_SECONDS = 0.08
"""The wait for a further request, since a window may first ask which types are offered."""
_OWNING_SECONDS = 5.0
"""The longest wait for a selection to change its owner."""
_TEXT_TYPES = ("text/plain;charset=utf-8", "UTF8_STRING", "text/plain", "STRING")
_FIRST_TYPES = ("text/uri-list", "image/png", *_TEXT_TYPES)
"""The tools can offer only one type, so content is saved as the first of these that it has."""
_SECRET_TYPE = "x-kde-passwordManagerHint"
_FETCHED = re.compile(rb"selection request number|\.send\(")
"""Matches a request for the selection, as xclip reports it and as libwayland logs it."""


def clipboard_program(environment: Environment) -> str:
    return "wl-copy" if environment.get("WAYLAND_DISPLAY") else "xclip"


class _Selection:
    def __init__(self, name: str, environment: Environment) -> None:
        self._environment = environment
        self._wayland = clipboard_program(environment) == "wl-copy"
        if self._wayland:
            which = ["--primary"] * (name == "primary")
            self._copy, self._paste = ["wl-copy", *which], ["wl-paste", *which, "--no-newline"]
        else:
            self._copy = ["xclip", "-selection", name]
            self._paste = [*self._copy, "-o"]

    def read(self, kind: str) -> bytes | None:
        return output_of([*self._paste, "-t", kind], self._environment)

    def save(self) -> tuple[str, bytes] | None:
        question = ["--list-types"] if self._wayland else ["-t", "TARGETS"]
        listed = output_of([*self._paste, *question], self._environment) or b""
        offered = listed.decode(errors="replace").split("\n")
        # Put back without this mark, a password would enter a clipboard history.
        if _SECRET_TYPE in offered:
            return None
        kinds = [each for each in _FIRST_TYPES if each in offered]
        kind = next(iter(kinds + [each for each in offered if re.match(r"\w+/", each)]), "")
        content = self.read(kind) if kind else None
        if content and len(content) > MAX_KEPT_BYTES:
            raise StreamrecError("the clipboard holds too much to put back; copy something small")
        return (kind, content) if content else None

    def offer(self, text: bytes) -> subprocess.Popen[bytes]:
        """Start a process that holds the text. It reports each request on its standard error."""
        how = ["--foreground", "-t", _TEXT_TYPES[0]] if self._wayland else ["-quiet"]
        return self._start([*self._copy, *how], text, subprocess.PIPE, WAYLAND_DEBUG="client")

    def holds(self, text: bytes) -> bool:
        return self.read(_TEXT_TYPES[0 if self._wayland else 1]) == text

    def restore(self, saved: tuple[str, bytes]) -> None:
        """Put saved content back. The tool serves it in the background until the next copy."""
        kind, content = saved
        if kind in _TEXT_TYPES[:3] and not self._wayland:
            kind = "UTF8_STRING"  # This is the name by which X11 programs ask for text.
        owner = self._start([*self._copy, "-t", kind], content, subprocess.DEVNULL)
        threading.Thread(target=owner.wait, daemon=True).start()

    def _start(
        self, line: list[str], content: bytes, errors: int, **variables: str
    ) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            line,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env={**self._environment, **variables},
            start_new_session=True,
        )
        assert process.stdin
        with suppress(BrokenPipeError), process.stdin:
            process.stdin.write(content)
        return process


def paste(text: str, press_paste: Callable[[], None], environment: Environment) -> None:
    content = text.encode()
    with ExitStack() as stack:
        reports = []
        for name in ("clipboard", "primary"):
            selection = _Selection(name, environment)
            saved = selection.save()
            owner = stack.enter_context(selection.offer(content))
            stack.callback(_restore_selection, selection, owner, saved)
            if _wait_until_held(selection, owner, content) and owner.stderr:
                reports.append(owner.stderr.fileno())
            elif name == "clipboard":  # Some compositors have no primary selection.
                raise StreamrecError(f"{clipboard_program(environment)} cannot set the clipboard")
        # Skip the requests that came from our own check, or from a clipboard history.
        while _next_report(reports, _SETTLE_SECONDS / 4):
            pass
        press_paste()
        deadline = time.monotonic() + FETCH_SECONDS
        while (report := _next_report(reports, deadline - time.monotonic())) and (
            not _FETCHED.search(report)
        ):
            pass
        while _next_report(reports, _SETTLE_SECONDS) and time.monotonic() < deadline:
            pass


def _wait_until_held(selection: _Selection, owner: subprocess.Popen[bytes], content: bytes) -> bool:
    deadline = time.monotonic() + _OWNING_SECONDS
    while not selection.holds(content):
        if owner.poll() is not None or time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _next_report(pipes: list[int], seconds: float) -> bytes:
    ready = select.select(pipes, [], [], max(0, seconds))[0]
    return b"".join(os.read(pipe, 2**16) for pipe in ready)


def _restore_selection(
    selection: _Selection, owner: subprocess.Popen[bytes], saved: tuple[str, bytes] | None
) -> None:
    """Restore the selection, unless the user has copied something since, which ends `owner`."""
    if saved and owner.poll() is None:
        selection.restore(saved)
        with suppress(subprocess.TimeoutExpired):
            owner.wait(_OWNING_SECONDS)
    owner.kill()
