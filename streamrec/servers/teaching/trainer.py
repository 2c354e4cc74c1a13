"""Trains the word model of `teach` in the background, and tells how that is going."""

import logging
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from streamrec.audio import read_audio
from streamrec.config import Config, with_settings
from streamrec.errors import AudioError
from streamrec.events import Word
from streamrec.files import logs
from streamrec.language.dictionary import dictionary_key
from streamrec.manifest import Row
from streamrec.models.trained.folder import DESCRIPTION_NAME
from streamrec.recognizer import Recognizer
from streamrec.training.progress import Progress
from streamrec.training.warning_capture import captured_warnings
from streamrec.training.words import train_words

_MAX_WARNINGS = 10
_TRAINING_SHARE = 0.85
"""The share of the progress bar that training takes. The rest is for checking the takes."""

log = logging.getLogger(__name__)


class ModelState(msgspec.Struct):
    status: Literal["none", "training", "current", "outdated", "failed"]
    message: str
    fraction: float = 0.0
    warnings: list[str] = []
    usable: bool = False
    handed: bool = False


class Trainer:
    def __init__(self, out: Path, config: Config) -> None:
        self.out = out.absolute()
        # Only the room's settings carry over, since a grammar or a wake phrase is for other words.
        own = {"model": self.out, "sensitivity": config.sensitivity, "detector": config.detector}
        self.config = with_settings(Config(), own)
        self.doubts: dict[Path, str] = {}
        """For each take that the trained model gets wrong, what it heard instead."""
        self.handed = False
        self._state = ModelState("none", "Record a few takes of each word first.")
        self._trained_on: list[tuple[Path, str]] | None = None

    @property
    def usable(self) -> bool:
        return (self.out / DESCRIPTION_NAME).is_file()

    def state(self, rows: Sequence[Row]) -> ModelState:
        state = msgspec.structs.replace(self._state, usable=self.usable, handed=self.handed)
        if state.status == "none" and self.usable:
            state.message = "There is a model from earlier. Train again to take in new takes."
        elif state.status == "none" and rows:
            state.message = "Train whenever you like; five takes of each word do well."
        elif state.status == "current" and _contents(rows) != self._trained_on:
            state.status, state.message = "outdated", "The takes have changed since the training."
        return state

    def start(self, rows: Sequence[Row]) -> None:
        if self._state.status != "training":
            self._state, self.handed, self.doubts = ModelState("training", "Training…"), False, {}
            threading.Thread(target=self._run, args=(rows,), name="training", daemon=True).start()

    def _run(self, rows: Sequence[Row]) -> None:
        with captured_warnings(pass_on=True) as warnings:
            try:
                words = len(train_words(rows, self.out, progress=self._advance).counts)
                self.doubts, self._trained_on = dict(self._check(rows)), _contents(rows)
                state = ModelState("current", _verdict(words, len(self.doubts)))
            except Exception as error:
                log.debug("training failed", exc_info=True)
                state = ModelState("failed", f"Training failed: {logs.describe(error)}")
        state.warnings = warnings[:_MAX_WARNINGS]
        self._state = state

    def _advance(self, now: Progress) -> None:
        if now.stage != "features":  # That stage counts on a scale of its own.
            self._state.fraction = _TRAINING_SHARE * now.done / now.total

    def _check(self, rows: Sequence[Row]) -> Iterator[tuple[Path, str]]:
        recognizer = Recognizer(self.config)
        for number, row in enumerate(rows):
            self._state.fraction = _TRAINING_SHARE + (1 - _TRAINING_SHARE) * number / len(rows)
            stream = recognizer.fork()
            try:
                events = stream.feed(read_audio(row.path)) + stream.finish()
            except AudioError:
                continue  # Training has already warned of it.
            text = " ".join(event.text for event in events if isinstance(event, Word))
            if dictionary_key(text) != dictionary_key(row.text):
                yield row.path, f"heard “{text}”" if text else "not recognised"


def _contents(rows: Sequence[Row]) -> list[tuple[Path, str]]:
    """Identify the takes, by file time too, since a deleted take's name is used again."""
    return [(r.path, f"{r.text} {r.path.exists() and r.path.stat().st_mtime}") for r in rows]


def _verdict(words: int, doubts: int) -> str:
    learnt = f"Learnt {words} word{'s' * (words != 1)}."
    if not doubts:
        return f"{learnt} Every take is recognised."
    marked = "1 take is" if doubts == 1 else f"{doubts} takes are"
    return f"{learnt} {marked} marked as doubtful: listen, and delete what is wrong."
