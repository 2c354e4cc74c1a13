"""Borrows the clipboard to paste a text, and puts its contents back.

Shift+Insert is the one chord that pastes in terminals too, on any layout. They take the primary
selection and other programs the clipboard, so both are borrowed.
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
FETCH_SECONDS = 2.0
"""For the window to fetch the text. Given too little, a busy one pastes the old contents."""

_SETTLE_SECONDS = 0.08  # a window may ask what is offered first, and for the text only then
_OWNING_SECONDS = 5.0
_TEXT_TYPES = ("text/plain;charset=utf-8", "UTF8_STRING", "text/plain", "STRING")
_FIRST_TYPES = ("text/uri-list", "image/png", *_TEXT_TYPES)
"""The tools offer one form, so of many this is the order of choice."""
_SECRET_TYPE = "x-kde-passwordManagerHint"
_FETCHED = re.compile(rb"selection request number|\.send\(")
"""As xclip reports a request, and as libwayland logs one."""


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
        if _SECRET_TYPE in offered:  # put back without this mark, it would enter a history
            return None
        kinds = [each for each in _FIRST_TYPES if each in offered]
        kind = next(iter(kinds + [each for each in offered if re.match(r"\w+/", each)]), "")
        content = self.read(kind) if kind else None
        if content and len(content) > MAX_KEPT_BYTES:
            raise StreamrecError("the clipboard holds too much to put back; copy something small")
        return (kind, content) if content else None

    def offer(self, text: bytes) -> subprocess.Popen[bytes]:
        """The process that holds it. Its standard error tells of each request."""
        how = ["--foreground", "-t", _TEXT_TYPES[0]] if self._wayland else ["-quiet"]
        return self._start([*self._copy, *how], text, subprocess.PIPE, WAYLAND_DEBUG="client")

    def holds(self, text: bytes) -> bool:
        return self.read(_TEXT_TYPES[0 if self._wayland else 1]) == text

    def restore(self, saved: tuple[str, bytes]) -> None:
        """The tool goes into the background, and serves it until something else is copied."""
        kind, content = saved
        if kind in _TEXT_TYPES[:3] and not self._wayland:
            kind = "UTF8_STRING"  # the name by which X11's programs ask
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
            stack.callback(_give_back, selection, owner, saved)
            if _comes_to_hold(selection, owner, content) and owner.stderr:
                reports.append(owner.stderr.fileno())
            elif name == "clipboard":  # some compositors have no primary selection
                raise StreamrecError(f"{clipboard_program(environment)} cannot set the clipboard")
        while _next_report(reports, _SETTLE_SECONDS / 4):  # of our own look, or a history's
            pass
        press_paste()
        deadline = time.monotonic() + FETCH_SECONDS
        while (report := _next_report(reports, deadline - time.monotonic())) and (
            not _FETCHED.search(report)
        ):
            pass
        while _next_report(reports, _SETTLE_SECONDS) and time.monotonic() < deadline:
            pass


def _comes_to_hold(selection: _Selection, owner: subprocess.Popen[bytes], content: bytes) -> bool:
    deadline = time.monotonic() + _OWNING_SECONDS
    while not selection.holds(content):
        if owner.poll() is not None or time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _next_report(pipes: list[int], seconds: float) -> bytes:
    ready = select.select(pipes, [], [], max(0, seconds))[0]
    return b"".join(os.read(pipe, 2**16) for pipe in ready)


def _give_back(
    selection: _Selection, owner: subprocess.Popen[bytes], saved: tuple[str, bytes] | None
) -> None:
    """Unless the user has copied something meanwhile, which ends the owner."""
    if saved and owner.poll() is None:
        selection.restore(saved)
        with suppress(subprocess.TimeoutExpired):
            owner.wait(_OWNING_SECONDS)
    owner.kill()
