"""Types any text into the focused window, with whichever tool the desktop allows."""

import logging
import re
import shutil
import subprocess
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

from streamrec.config import Config
from streamrec.config.desktop import PastePolicy, TypingTool
from streamrec.desktop import clipboard
from streamrec.desktop.composer import TextEdit, printable
from streamrec.desktop.layout import has_latin_letters, is_plain_us
from streamrec.desktop.tools import TIMEOUT_SECONDS, Environment, has_display, require, run_tool
from streamrec.errors import StreamrecError
from streamrec.service.session import session_environment

Key = Literal["BackSpace", "Return", "shift+Insert"]

_KEYS_PER_CALL = 60
"""The most keys in one call of a tool. ydotool takes 40 ms for each, and must finish in time."""
_UNMAPPED_DELAY_MS = 120
"""The delay for a character that the layout lacks. xdotool maps it to a spare key for half this
time, and a window that reads the key later loses the character."""
_WTYPE_CHARACTERS = 12
"""The most different characters in one call of wtype. It gives each new character the next key
code, and Chromium may obey the code: 1 is Escape, 14 is Backspace and 28 is Enter. So code 1 is
used up by an empty key, and a call uses only the twelve codes after it."""
_KEY_CODES = {
    "BackSpace": "14:1 14:0",
    "Return": "28:1 28:0",
    "shift+Insert": "42:1 110:1 110:0 42:0",
}
"""The keys as ydotool takes them from version 1 on. An older one would type these as text."""
_KEY_NAMES = {"BackSpace": "Backspace", "Return": "Enter", "shift+Insert": "shift+Insert"}
"""The keys as ydotool took them before version 1. A newer one would type these as text."""

log = logging.getLogger(__name__)


class Keyboard:
    """Types with xdotool, wtype or ydotool. Making one raises if the desktop or tool is missing."""

    def __init__(self, environment: Environment, tool: TypingTool, paste: PastePolicy) -> None:
        self._environment, self._paste = environment, paste
        self.tool = _choose(environment) if tool == "auto" else tool
        require(self.tool, "to have words typed")
        program = clipboard.clipboard_program(environment)
        if paste == "always" or (paste == "auto" and self.tool == "ydotool"):
            require(program, "to paste what cannot be typed")
        self._can_paste = paste != "never" and bool(shutil.which(program))

    def check(self) -> None:
        """Raise unless the tool can reach the desktop. Nothing is typed."""
        self._send_text("")

    def apply(self, edit: TextEdit) -> None:
        """Erase and type. This is the only method in which a line break presses Enter."""
        for done in range(0, edit.erase, _KEYS_PER_CALL):
            self._press("BackSpace", min(_KEYS_PER_CALL, edit.erase - done))
        for number, line in enumerate(edit.text.split("\n")):
            if number:
                self._press("Return")
            self.type(line)

    def type(self, text: str) -> None:
        if not (text := printable(text)):
            return
        if self._can_paste and (self._paste == "always" or not self._types_reliably(text)):
            clipboard.paste(text, lambda: self._press("shift+Insert"), self._environment)
            return
        if self.tool == "ydotool" and not text.isascii():
            log.warning("ydotool types only ASCII; set `paste` to `auto` for the rest")
            text = "".join(map(_nearest_ascii, text))
        for piece in self._pieces(text):
            self._send_text(piece)

    def _types_reliably(self, text: str) -> bool:
        if self.tool == "xdotool":
            return all(map(self._is_mapped, text))
        return self.tool == "wtype" or (text.isascii() and self._is_plain_us)

    def _is_mapped(self, character: str) -> bool:
        """Whether the X11 layout surely has the character. Some marks are often dead keys."""
        return character.isascii() and character not in "`^~" and self._has_latin_letters

    @cached_property
    def _has_latin_letters(self) -> bool:
        return has_latin_letters(self._environment)

    @cached_property
    def _is_plain_us(self) -> bool:
        return is_plain_us(self._environment)

    def _pieces(self, text: str) -> Iterator[str]:
        """Split the text into pieces that can each be typed in one call of the tool."""
        piece = ""
        for character in text:
            is_full = self.tool == "wtype" and len({*piece, character}) > _WTYPE_CHARACTERS
            is_apart = self.tool == "xdotool" and not all(map(self._is_mapped, piece + character))
            if piece and (is_full or is_apart or len(piece) == _KEYS_PER_CALL):
                yield piece
                piece = ""
            piece += character
        yield piece

    def _send_text(self, text: str) -> None:
        if self.tool == "xdotool":
            is_mapped = all(map(self._is_mapped, text))
            how = ["--clearmodifiers", "--delay", str(4 if is_mapped else _UNMAPPED_DELAY_MS)]
            # xdotool would leave out Shift.
            if not is_mapped and text.isupper() and ord(text) < 256:
                arguments, text = ["key", *how, f"shift+U{ord(text):04X}"], ""
            else:
                arguments = ["type", *how, "--file", "-"]
        elif self.tool == "wtype":
            arguments = ["-p", "VoidSymbol", "-"]
        else:
            arguments = ["type", "--file", "-"]
        run_tool([self.tool, *arguments], self._environment, text)

    def _press(self, key: Key, times: int = 1) -> None:
        if self.tool == "xdotool":
            arguments = ["key", "--clearmodifiers", "--delay", "4", *[key] * times]
        elif self.tool == "wtype":
            shifted = ["-M", "shift", "-k", "Insert", "-m", "shift"]
            arguments = shifted if key == "shift+Insert" else ["-k", key] * times
        else:
            keys = _KEY_NAMES if self._takes_key_names else _KEY_CODES
            arguments = ["key", *keys[key].split() * times]
        run_tool([self.tool, *arguments], self._environment)

    @cached_property
    def _takes_key_names(self) -> bool:
        """Whether ydotool is older than version 1. Only those versions list a `recorder`."""
        usage = subprocess.run(["ydotool", "help"], capture_output=True, timeout=TIMEOUT_SECONDS)
        return b"recorder" in usage.stdout + usage.stderr


def _choose(environment: Environment) -> str:
    if not has_display(environment):
        raise StreamrecError(
            "no desktop to type on; run this on one, where DISPLAY or WAYLAND_DISPLAY is set"
        )
    if not environment.get("WAYLAND_DISPLAY"):
        return "xdotool"
    # Only wlroots compositors accept wtype. ydotool types through the kernel.
    closed = re.search("GNOME|KDE", environment.get("XDG_CURRENT_DESKTOP", ""))
    return (
        "ydotool" if closed or (shutil.which("ydotool") and not shutil.which("wtype")) else "wtype"
    )


def _nearest_ascii(character: str) -> str:
    """Return exactly one ASCII character, so that later erasing counts correctly."""
    base = unicodedata.normalize("NFKD", character)[0]
    return base if base.isascii() else {"’": "'", "–": "-", "“": '"', "”": '"'}.get(base, "?")


def try_typing(config: Config) -> str:
    """Check that this desktop can be typed on, and return the name of the tool that does it."""
    keyboard = Keyboard(session_environment(), config.typing.tool, config.typing.paste)
    keyboard.check()
    return keyboard.tool
