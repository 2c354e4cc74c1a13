"""Recordings with their texts: a table, a folder for each word, or the Waxholm corpus."""

import csv
import io
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files.formats import waxholm
from streamrec.files.formats.table import COLUMNS, column_names, escape, find_header, records
from streamrec.files.formats.table import MAX_LINES_ABOVE_HEADER as MAX_LINES_ABOVE_HEADER
from streamrec.files.formats.table import Records as Records
from streamrec.files.formats.table import has_header as has_header
from streamrec.files.letters import normalised_text, plain_letters, plain_words
from streamrec.files.storage import write_whole
from streamrec.files.suffixes import AUDIO_SUFFIXES
from streamrec.files.text import read_text

MANIFEST_NAME = "manifest.tsv"
MAX_BYTES = 256 * 2**20
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    """One recording. An empty `text` says that it holds no word of ours."""

    path: Path
    text: str
    speaker: str = ""
    line: int = 0
    """The row's line in the table, or 0 if it comes from a folder."""
    source: Path | None = None
    """The table that the row comes from."""
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The cells of any further columns, by the column's name in lower case."""

    @property
    def where(self) -> str:
        """The start of a message about this row."""
        return f"{self.source}:{self.line}" if self.source else str(self.path)

    def blame(self, error: Exception) -> str:
        """The error as a message about this row."""
        return str(error) if str(error).startswith(self.where) else f"{self.where}: {error}"

    def file(self, column: str) -> Path | None:
        """The file that a further column names, such as `labels`; None if the cell is empty."""
        cell = self.extra.get(column)
        return _locate((self.source or self.path).parent, cell) if cell else None


def read_manifest(path: Path) -> list[Row]:
    """The rows of a table, or of a folder. No recording is opened, so some may be missing.

    A folder stands for its `manifest.tsv` if it has one, or else for the Waxholm corpus in it.
    Otherwise each sub-folder is a word, and one whose name starts with `_` holds other sounds.
    """
    if path.is_dir() and (path / MANIFEST_NAME).is_file():
        path = path / MANIFEST_NAME
    if path.is_dir():
        rows = list(_waxholm_rows(path)) or list(folder_rows(path))
        remedy = f"give it a sub-folder of recordings for each word, or a {MANIFEST_NAME}"
    else:
        rows = read_table(path)
        remedy = "add a row for each below the header"
    if not rows:
        raise TextError(f"{path}: no recordings; {remedy}")
    _warn_of_like_speakers(rows)
    return rows


def read_table(path: Path) -> list[Row]:
    """Read the rows of a table. There may be none."""
    lines = [f"{line}\n" for line in read_text(path, max_bytes=MAX_BYTES).split("\n")]
    header_line, separator, names = find_header(lines, path, path.parent)
    rows = []
    for line, cells in records(lines, header_line, separator, path):
        if not any(cells) or column_names(cells)[: len(names)] == names:
            continue  # Tables that were joined repeat their header.
        if any(cells[len(names) :]):
            raise TextError(
                f"{path}:{line}: more cells than the header has columns; "
                f"put a cell that contains {separator!r} in double quotes"
            )
        named = dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
        named.pop("", None)
        recording, text, speaker = (named.pop(name, "") for name in COLUMNS)
        if not recording:
            log.warning("%s:%d: no path, so the row is skipped", path, line)
            continue
        file = _locate(path.parent, recording)
        if not recording.startswith(("#", "```")) or os.path.exists(file):  # noqa: PTH110 (never raises)
            rows.append(Row(file, plain_words(text), speaker, line, path, named))
    return rows


def write_manifest(path: Path, rows: Iterable[Row]) -> None:
    """Save a tab-separated table. Recordings below its folder get relative paths."""
    rows = list(rows)
    further = list(dict.fromkeys(name for row in rows for name in row.extra))
    folder = path.parent.absolute()
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow([*COLUMNS, *further])
    for row in rows:
        file = row.path.absolute()
        file = file.relative_to(folder) if file.is_relative_to(folder) else file
        cells = [str(file), row.text, row.speaker, *(row.extra.get(name, "") for name in further)]
        writer.writerow(map(escape, cells))
    write_whole(path, table.getvalue().encode())


def recordings_in(folder: Path) -> list[Path]:
    """The sound files at any depth below `folder`, in order, without the hidden ones."""
    return sorted(
        file
        for file in folder.rglob("*")
        if file.suffix.lower() in AUDIO_SUFFIXES
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    )


def folder_rows(folder: Path) -> Iterator[Row]:
    """The recordings in each sub-folder, whose name is their text."""
    try:
        children = sorted(child for child in folder.iterdir() if child.is_dir())
    except OSError as error:
        raise TextError(f"{folder}: {error.strerror}") from None
    for child in children:
        if child.name.startswith(".") or child.name == "__MACOSX":
            continue
        word = "" if child.name.startswith("_") else plain_words(child.name)
        for file in recordings_in(child):
            *folders, _ = file.relative_to(child).parts
            yield Row(file, word, folders[0] if folders else "")


def _warn_of_like_speakers(rows: list[Row]) -> None:
    """One person under two names would be both trained and tested on."""
    spellings: dict[str, str] = {}
    for speaker, row in {row.speaker: row for row in rows}.items():
        if (
            first := spellings.setdefault(plain_words(speaker).casefold().strip("."), speaker)
        ) != speaker:
            log.warning('%s: "%s" and "%s" count as two speakers', row.where, first, speaker)


def _waxholm_rows(folder: Path) -> Iterator[Row]:
    """A recording's name starts with its speaker: `fp2001.1.01.smp`."""
    sounds = [file for file in recordings_in(folder) if file.suffix.lower() == ".smp"]
    found = {file: waxholm.labels_beside(file) for file in sounds}
    for file, labels in found.items() if any(found.values()) else ():
        try:
            if not labels:
                raise TextError(f"{file}: no {file.name}{waxholm.SUFFIX} beside it")
            text = waxholm.read_sentence(labels)
        except TextError as error:
            log.warning("%s; skipped", error)
            continue
        yield Row(file, text, file.name.partition(".")[0])


def _locate(folder: Path, name: str) -> Path:
    """The file meant by `name`, which may have been written on Windows or macOS."""
    slashed = os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (never raises)
    for spelling in (name, slashed, normalised_text(slashed, "NFD"), plain_letters(slashed)):
        if os.path.exists(folder / spelling):  # noqa: PTH110 (never raises)
            return folder / spelling
    return folder / name
