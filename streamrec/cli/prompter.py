"""The terminal side of `record`: a prompt, a level meter and three keys."""

import os
import select
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.source import Loss, Source
from streamrec.errors import AudioError
from streamrec.servers.teaching.cutter import TakeCutter
from streamrec.servers.teaching.script import PromptList

NO_SOUND_SECONDS = 10
"""How long to wait for a microphone that gives no sound."""
LAST_REDO_SECONDS = 2
"""The time after the last take in which it can still be redone."""
_METER_CELLS = 30
_METER_DB = 60


class Prompter:
    def __init__(self, script: PromptList, cutter: TakeCutter, source: Source) -> None:
        self._script, self._cutter, self._source = script, cutter, source
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._peak = 0.0
        self._heard_at = self._saved_at = time.monotonic()

    def run(self) -> None:
        """Prompt until the script is done, the input ends or the user quits."""
        keyboard = self._source.live and sys.stdin.isatty() and self._console.is_terminal
        linger, prompted = LAST_REDO_SECONDS if keyboard else 0, -1
        live = Live(console=self._console, transient=True, get_renderable=self._screen)
        with _keys(keyboard) as pressed, live:
            while self._script.waiting or time.monotonic() < self._saved_at + linger:
                waiting = self._script.waiting
                if not self._console.is_terminal and prompted != len(waiting):
                    prompted = len(waiting)
                    self._console.print(f"say: {waiting[0]}", soft_wrap=True)
                if not self._handle_key(pressed()) or not self._listen():
                    return

    def _handle_key(self, key: str) -> bool:
        if key in ("r", "\x7f") and (row := self._script.redo()):
            self._console.print(Text(f"✗ {row.text}: deleted", "yellow"))
        if key == "s":
            self._script.skip()
        if key in ("r", "\x7f", "s"):
            self._cutter.drop()
        return key not in ("q", "\x04")

    def _listen(self) -> bool:
        try:
            sound = self._source.read(0.05)
        except EOFError:
            self._accept_audio(np.zeros(2 * SAMPLE_RATE, np.float32))  # A pause ends the last take.
            return False
        if isinstance(sound, Loss):
            self._cutter.drop()
        elif sound is not None and len(sound):
            self._heard_at = time.monotonic()
            self._accept_audio(sound)
        elif self._source.problem and time.monotonic() > self._heard_at + NO_SOUND_SECONDS:
            raise AudioError(f"{self._source.problem}; `streamrec doctor` may tell why")
        return True

    def _accept_audio(self, samples: Samples) -> None:
        fallen = self._peak * 0.01 ** (len(samples) / SAMPLE_RATE)
        self._peak = max(fallen, float(np.abs(samples).max()))
        if self._script.waiting:
            self._cutter.expect(self._script.waiting[0])
        for take in self._cutter.feed(samples):
            if self._script.waiting and take.problem:
                self._console.print(Text(f"✗ {take.problem}", "yellow"))
            elif self._script.waiting:
                row, self._saved_at = self._script.save(take.samples), time.monotonic()
                length = f"  {len(take.samples) / SAMPLE_RATE:.1f} s"
                self._console.print(Text.assemble(("✓ ", "green"), row.text, (length, "dim")))

    def _screen(self) -> Group:
        waiting, done = tuple(self._script.waiting), len(self._script.saved)
        if self._source.problem or not self._cutter.ready:
            prompt = Text(self._source.problem or "Quiet for a moment…", "yellow")
        elif waiting:
            prompt = Text.assemble("Say:  ", (waiting[0], "bold"))
        else:
            prompt = Text("That was the last one.")
        share = 1 + 20 * np.log10(self._peak + 1e-9) / _METER_DB
        lit = round(_METER_CELLS * float(np.clip(share, 0, 1)))
        colour = "red" if self._peak > 0.98 else "green" if self._cutter.in_speech else "blue"
        meter = Text.assemble(
            ("━" * lit, colour),
            ("─" * (_METER_CELLS - lit), "dim"),
            f"  {done} of {done + len(waiting)}",
            ("   r redo · s skip · q quit", "dim"),
        )
        return Group("", prompt, meter)


@contextmanager
def _keys(enabled: bool) -> Iterator[Callable[[], str]]:
    """Provide a function that returns any key that was pressed, without waiting for Enter."""

    def pressed() -> str:
        ready = enabled and select.select([0], [], [], 0)[0]
        return (os.read(0, 16) or b"q").decode(errors="ignore").lower() if ready else ""

    before = termios.tcgetattr(0) if enabled else None
    try:
        if before:
            tty.setcbreak(0)
        yield pressed
    finally:
        if before:
            termios.tcsetattr(0, termios.TCSAFLUSH, before)
