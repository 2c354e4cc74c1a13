"""Keeps the last lines of speech in a file, for a text source in OBS or a status bar."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from streamrec.events import Event, Partial, Utterance, Word
from streamrec.files.marks import with_late_marks
from streamrec.files.spacing import after_word, join_words, wrap
from streamrec.files.storage import atomic_write

TYPES = ["word", "partial", "utterance", "rejected", "status"]
"""A `status` comes even in silence, which lets old captions be cleared."""


def run(
    events: Iterator[Event],
    file: Path,
    lines: Annotated[int, Meta(ge=1, le=1000)] = 2,
    width: Annotated[int, Meta(ge=1)] = 42,
    partials: bool = True,
    clear_after: Annotated[float, Meta(gt=0)] = 5.0,
) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    rows, tentative, shown, spoken_at = [""], "", "", 0.0
    # `before` holds the rows as they were before the open utterance's `words`.
    before, words = rows, list[str]()
    _replace(file, "")
    for event in events:
        if event.time - spoken_at > clear_after:
            rows, tentative, words = [""], "", []
        if isinstance(event, Word):
            before = before if words else rows
            words.append(event.written)
            rows = _append(rows, event.written, width)[-lines:]
            tentative = after_word(tentative, event.written)
        elif isinstance(event, Partial):
            tentative = event.written if partials else ""
        elif event.type != "status":
            if isinstance(event, Utterance):
                if (marked := with_late_marks(words, event)) != words:
                    rows = _append(before, join_words(marked), width)[-lines:]
                rows = rows + [""] * (rows[-1] != "")
            tentative, words = "", []
        if event.type != "status":
            spoken_at = event.time
        visible = [row for row in _append(rows, tentative, width) if row][-lines:]
        if (caption := "".join(f"{row}\n" for row in visible)) != shown:
            _replace(file, shown := caption)


def _append(rows: list[str], text: str, width: int) -> list[str]:
    """Add text to the rows. Only the last is wrapped again, so that no text moves sideways."""
    return rows[:-1] + (wrap(join_words([rows[-1], text]).strip(), width) or [""])


def _replace(file: Path, text: str) -> None:
    with atomic_write(file, durable=False) as draft:
        draft.write(text.encode())
