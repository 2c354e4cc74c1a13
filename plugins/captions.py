"""Keeps the last lines of speech in a file, for a text source in OBS or a status bar."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from streamrec.events import Event, Partial, Utterance, Word
from streamrec.files.storage import atomic_write

TYPES = ["word", "partial", "utterance", "rejected", "status"]  # a status comes even in silence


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
    _replace(file, "")
    for event in events:
        if event.time - spoken_at > clear_after:
            rows, tentative = [""], ""
        if isinstance(event, Word):
            rows = _append(rows, event.text, width)[-lines:]
            tentative = tentative.partition(" ")[2]
        elif isinstance(event, Partial):
            tentative = event.text if partials else ""
        elif event.type != "status":
            rows, tentative = rows + [""] * (isinstance(event, Utterance) and rows[-1] != ""), ""
        if event.type != "status":
            spoken_at = event.time
        visible = [row for row in _append(rows, tentative, width) if row][-lines:]
        if (caption := "".join(f"{row}\n" for row in visible)) != shown:
            _replace(file, shown := caption)


def _append(rows: list[str], text: str, width: int) -> list[str]:
    """Only the last row is wrapped again, so that what is being read never moves sideways."""
    return rows[:-1] + (textwrap.wrap(f"{rows[-1]} {text}".strip(), width) or [""])


def _replace(file: Path, text: str) -> None:
    with atomic_write(file, durable=False) as draft:
        draft.write(text.encode())
