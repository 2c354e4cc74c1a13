"""Types each committed word into the focused window, for as long as the daemon runs."""

import logging
import time
from collections.abc import Iterator

from streamrec.config.desktop import PastePolicy, TypingSettings, TypingTool
from streamrec.desktop.composer import Composer
from streamrec.desktop.keyboard import Keyboard
from streamrec.events import Utterance, Word
from streamrec.service.session import session_environment

TYPES = ["word"]

log = logging.getLogger(__name__)


def _types(options: dict[str, object]) -> list[str]:
    return [*TYPES, "utterance"] if options.get("written") else TYPES


def run(
    events: Iterator[Word | Utterance],
    tool: TypingTool = "auto",
    min_confidence: float = 0.0,
    max_age: float = 5.0,
    paste: PastePolicy = "never",
    written: bool = False,
    enter: bool = False,
    replacements: dict[str, str] | None = None,
) -> None:
    """Type each word, unless it is older than `max_age` seconds: the focus may have moved.

    With `written`, the text is written as `dictate` writes it.
    """
    keyboard = Keyboard(session_environment(), tool, paste)
    settings = TypingSettings(enter=enter, replacements=replacements or {})
    composer = Composer(settings) if written else None
    for event in events:
        # It ends the words that were let through, whatever its own age.
        if composer and isinstance(event, Utterance):
            composer.accept_event(event)
        elif time.time() - event.time > max_age:
            log.warning("word %d is too old to type", event.seq)
        elif event.confidence < min_confidence:
            continue
        elif composer:
            composer.accept_event(event)
        else:
            keyboard.type(f"{event.text} ")
        if composer:
            keyboard.apply(composer.edit())
