"""What the keyboard's layout lets a tool type."""

import re
from pathlib import Path

from streamrec.desktop.tools import Environment, output_of
from streamrec.errors import TextError
from streamrec.files.storage import config_home
from streamrec.files.text import read_text

_SYSTEM_FILES = (Path("/etc/default/keyboard"), Path("/etc/vconsole.conf"))


def has_latin_letters(environment: Environment) -> bool:
    """Whether the X11 keymap has Latin letters. If that is unknown, it is assumed to have them."""
    keymap = output_of(["xkbcomp", "-w", "0", environment.get("DISPLAY", ""), "-"], environment)
    return not keymap or bool(re.search(rb"\[\s*s,\s*S\b", keymap))


def is_plain_us(environment: Environment) -> bool:
    """Whether the only layout is the plain US one, which is all that ydotool can type on.

    If that is unknown the answer is False, since pasting works on any layout.
    """
    desktop = environment.get("XDG_CURRENT_DESKTOP", "")
    if "GNOME" in desktop:
        question = ["gsettings", "get", "org.gnome.desktop.input-sources", "sources"]
        return (output_of(question, environment) or b"").strip() == b"[('xkb', 'us')]"
    if "KDE" in desktop:
        own = _assignments(config_home().parent / "kxkbrc")
        if own.get("Use") == "true":
            return own.get("LayoutList") == "us" and not own.get("VariantList")
        system = next(filter(None, map(_assignments, _SYSTEM_FILES)), {})
        return system.get("XKBLAYOUT") == "us" and not system.get("XKBVARIANT")
    return False


def _assignments(path: Path) -> dict[str, str]:
    try:
        return dict(re.findall(r"""(?m)^(\w+)=["']?(.*?)["']?\s*$""", read_text(path)))
    except TextError:
        return {}
