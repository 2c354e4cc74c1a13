"""Appends each utterance to a text file, with the time at which it ended."""

import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from streamrec.events import Utterance
from streamrec.files.storage import naming, state_home

TYPES = ["utterance"]


def run(events: Iterator[Utterance], file: Path | None = None) -> None:
    """Log to `file`, whose name may hold `strftime` codes for a new file each day or month."""
    pattern = file or state_home() / "transcript-%Y-%m-%d.log"
    for event in events:
        ended = datetime.fromtimestamp(event.time)
        path = pattern.with_name(ended.strftime(pattern.name))
        path.parent.mkdir(parents=True, exist_ok=True)
        if event.text:
            # The file is opened for each line, so that it can be rotated or deleted at any time.
            with naming(path), open(path, "a", encoding="utf-8", opener=_privately) as log:
                log.write(f"{ended:%Y-%m-%d %H:%M:%S}  {event.written}\n")


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
