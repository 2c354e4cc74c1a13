"""A folder of takes with its manifest, which `record` and `teach` fill and training reads."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from streamrec.audio.arrays import Samples
from streamrec.audio.wav import write_wav
from streamrec.errors import ConfigError
from streamrec.files.storage import locked, state_home
from streamrec.manifest import MANIFEST_NAME, Row, folder_rows, read_table, write_manifest

TAKES_PER_WORD = 5
"""How many takes are asked for. More give better accuracy, but try the speaker's patience."""
MAX_TEXT_CHARACTERS = 500
OTHER_SOUNDS = "_other"
"""The folder of takes that hold no word."""
_MAX_NAME_CHARACTERS = 40


def default_folder() -> Path:
    return state_home() / "takes"


class Takes:
    """A folder of takes. Each change is written at once, so several programs may share it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.manifest = self.folder / MANIFEST_NAME
        if self.folder.is_file():
            raise ConfigError(f"{folder} is a file; name a folder for the recordings")

    def rows(self) -> list[Row]:
        if self.manifest.exists():
            return read_table(self.manifest)
        return list(folder_rows(self.folder)) if self.folder.exists() else []

    def add(self, text: str, samples: Samples, speaker: str = "") -> Row:
        text, speaker = clean_text(text), clean_text(speaker)
        with self._editing() as rows:
            # A word keeps its first spelling, whatever the case of later ones.
            text = next((row.text for row in rows if row.text.lower() == text.lower()), text)
            name = re.sub(r"[\W_]+", "-", text.lower())[:_MAX_NAME_CHARACTERS].strip("-") or "take"
            folder = self.folder / (name if text else OTHER_SOUNDS)
            folder.mkdir(exist_ok=True)
            listed = {row.path for row in rows}
            paths = (folder / f"{number:03d}.wav" for number in count(1))
            path = next(path for path in paths if path not in listed and not path.exists())
            write_wav(path, samples)
            rows.append(Row(path, text, speaker))
        return rows[-1]

    def remove(self, paths: Collection[Path]) -> None:
        """Take recordings off the manifest, and delete those that lie in the folder."""
        with self._editing() as rows:
            removed = [row.path for row in rows if row.path in paths]
            rows[:] = [row for row in rows if row.path not in paths]
        for path in removed:
            if path.parent.resolve().is_relative_to(self.folder.resolve()):
                path.unlink(missing_ok=True)

    @contextmanager
    def _editing(self) -> Iterator[list[Row]]:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with locked(self.folder):
            rows = self.rows()
            yield rows
            write_manifest(self.manifest, rows)


def clean_text(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    if len(text) > MAX_TEXT_CHARACTERS:
        raise ConfigError(f"a text may have at most {MAX_TEXT_CHARACTERS} characters: {text:.40}…")
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", text):
        raise ConfigError(f"{text!r} holds a character that cannot be printed")
    return text
