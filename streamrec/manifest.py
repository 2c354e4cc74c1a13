"""Recordings with their texts: a table, a folder for each word, or the Waxholm corpus."""

import csv
import io
import logging
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files import waxholm
from streamrec.files.letters import plain_letters
from streamrec.files.storage import write_whole
from streamrec.files.suffixes import AUDIO_SUFFIXES
from streamrec.files.text import read_text

MANIFEST_NAME = "manifest.tsv"
MAX_BYTES = 256 * 2**20
MAX_LINES_ABOVE_HEADER = 50

_SEPARATORS = "\t,;|"
# What public corpora call our columns. Each counts only where our own name is absent.
_OTHER_NAMES = {
    "path": ("file", "filename", "file_name", "wav_filename", "audio"),
    "text": ("sentence", "transcript", "transcription", "word"),
    "speaker": ("client_id", "speaker_id"),
}
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_MACHINE_NAME = re.compile(r"(?=.*[^\W\d])(?=.*(?:_|\d\d|[/\\].*\d))(?!\d+[a-z]{1,2}$)[\w./\\-]+")
_MAX_NAME_CHARACTERS = 500
_SAMPLE_LINES = 20

Records = list[tuple[int, list[str]]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    """One recording. An empty `text` says that it holds no word of ours."""

    path: Path
    text: str
    speaker: str = ""
    line: int = 0  # in the table; 0 if the row comes from a folder
    source: Path | None = None  # the table
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)  # by lower-case column name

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
    """The rows of a table, which may be none."""
    lines = [f"{line}\n" for line in read_text(path, max_bytes=MAX_BYTES).split("\n")]
    header_line, separator, names = _find_header(lines, path, path.parent)
    rows = []
    for line, cells in _records(lines, header_line, separator, path):
        if not any(cells) or _column_names(cells)[: len(names)] == names:
            continue  # tables that were joined repeat their header
        if any(cells[len(names) :]):
            raise TextError(
                f"{path}:{line}: more cells than the header has columns; "
                f"put a cell that contains {separator!r} in double quotes"
            )
        named = dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
        named.pop("", None)
        recording, text, speaker = (named.pop(name, "") for name in _OTHER_NAMES)
        if not recording:
            log.warning("%s:%d: no path, so the row is skipped", path, line)
            continue
        file = _locate(path.parent, recording)
        if not recording.startswith(("#", "```")) or os.path.exists(file):  # noqa: PTH110 (never raises)
            rows.append(Row(file, _plain(text), speaker, line, path, named))
    return rows


def has_header(text: str, folder: Path = Path()) -> bool:
    """Whether a text starts like a manifest of the recordings in `folder`."""
    lines = text.split("\n", MAX_LINES_ABOVE_HEADER + _SAMPLE_LINES + 1)
    try:
        return bool(_find_header(lines, Path(), folder))
    except TextError:
        return False


def write_manifest(path: Path, rows: Iterable[Row]) -> None:
    """Save a tab-separated table. Recordings below its folder get relative paths."""
    rows = list(rows)
    further = list(dict.fromkeys(name for row in rows for name in row.extra))
    folder = path.parent.absolute()
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow([*_OTHER_NAMES, *further])
    for row in rows:
        file = row.path.absolute()
        file = file.relative_to(folder) if file.is_relative_to(folder) else file
        cells = [str(file), row.text, row.speaker, *(row.extra.get(name, "") for name in further)]
        writer.writerow(f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells)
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
        word = "" if child.name.startswith("_") else _plain(child.name)
        for file in recordings_in(child):
            *folders, _ = file.relative_to(child).parts
            yield Row(file, word, folders[0] if folders else "")


def _warn_of_like_speakers(rows: list[Row]) -> None:
    """One person under two names would be both trained and tested on."""
    spellings: dict[str, str] = {}
    for speaker, row in {row.speaker: row for row in rows}.items():
        if (
            first := spellings.setdefault(_plain(speaker).casefold().strip("."), speaker)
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


def _find_header(lines: list[str], path: Path, folder: Path) -> tuple[int, str, list[str]]:
    """The header's line number, the separator and the column names."""
    for number, line in enumerate(lines[: MAX_LINES_ABOVE_HEADER + 1], 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))
            names = _column_names(cells)
            if "path" not in names or "text" not in names:
                continue
            if _is_prose(cells, lines[number : number + _SAMPLE_LINES], separator, folder):
                continue
            if twice := [name for name in _OTHER_NAMES if names.count(name) > 1]:
                raise TextError(f"{path}:{number}: two columns are named {twice[0]}; rename one")
            return number, separator, names
    remedy = "add that line on top, separated by tabs, commas or semicolons like the rows"
    sample = " ".join(lines[:_SAMPLE_LINES])[:10_000]
    if sample.strip() and not any(
        _names_a_file(each, folder) for each in re.split(r"[\s,;|]", sample)
    ):
        remedy = (
            "it seems to be prose, and a manifest lists recordings; "
            "prose is for `streamrec align` and `streamrec train lm`"
        )
    raise TextError(f"{path}: no header with the columns path and text; {remedy}")


def _is_prose(header: list[str], below: list[str], separator: str, folder: Path) -> bool:
    """A sentence such as "audio, text, and video" is no header: no recording follows it."""
    if separator == "\t":
        return False
    if not (rows := [line[:10_000] for line in below if line.strip()]):
        return header[-1].rstrip().endswith((".", "?", "!"))
    column = _column_names(header).index("path")
    cells = [cell for row in rows for cell in row.split(separator)[column:]]
    if any(_names_a_file(cell, folder) for cell in cells):
        return False
    firsts = [cell for row in rows for cell in row.split(separator)[column : column + 1]]
    return 2 * sum(len(cell.split()) == 1 for cell in firsts) <= len(rows)


def _names_a_file(cell: str, folder: Path) -> bool:
    """By its suffix, by a name that a program would give it, or by being there."""
    name = cell.strip().strip('"')[-_MAX_NAME_CHARACTERS:]
    if name.lower().endswith(AUDIO_SUFFIXES) or _MACHINE_NAME.fullmatch(name):
        return True
    return bool(name) and os.path.isfile(folder / name)  # noqa: PTH113 (never raises)


def _plain(text: str) -> str:
    return " ".join(plain_letters(text).split())


def _column_names(cells: list[str]) -> list[str]:
    names = [_plain(cell).lstrip("#").strip().lower() for cell in cells]
    while names and not names[-1]:
        names.pop()
    for ours, others in _OTHER_NAMES.items():
        found = next((name for name in (ours, *others) if name in names), None)
        if found:
            names[names.index(found)] = ours
    return names


def _records(lines: list[str], header_line: int, separator: str, path: Path) -> Records:
    """The cells of each row below the header, with the line on which the row starts."""
    records, start = [], header_line
    while start < len(lines):
        following = (lines[index] for index in range(start, len(lines)))
        cells, length = _quoted_row(following, separator, path.parent)
        if cells is None and separator == "\t":
            # Programs write tab-separated text with no quoting, so its quotes are just text.
            cells, length = lines[start].split("\t"), 1
        if cells is None:
            raise TextError(
                f"{path}:{start + 1}: a double quote is out of place; "
                'put the whole cell in quotes, and write each quote inside it as ""'
            )
        records.append((start + 1, [_unescape(cell.strip()) for cell in cells]))
        start += length
    return records


def _quoted_row(lines: Iterator[str], separator: str, folder: Path) -> tuple[list[str] | None, int]:
    """The next row by the rules of CSV and its length in lines; None if it breaks them."""
    padding = re.compile(f'(?<=") +(?=[{separator}\n])')
    first = next(lines)
    for attempt in (first, padding.sub("", first)):
        rest = lines if attempt is first else ()
        source = (line for part in ([attempt], rest) for line in part)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            continue
        # Two stray quotes would otherwise make one cell of all the rows between them.
        if not any(_holds_a_row(cell, separator, folder) for cell in cells):
            return cells, reader.line_num
    return None, 1


def _holds_a_row(cell: str, separator: str, folder: Path) -> bool:
    if "\n" not in cell:
        return False
    if separator not in cell:
        return cell.strip().lower().endswith(AUDIO_SUFFIXES)
    pieces = re.split(f"[{separator}\n]", cell)
    return separator == "\t" or any(_names_a_file(piece, folder) for piece in pieces)


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _locate(folder: Path, name: str) -> Path:
    """The file meant by `name`, which may have been written on Windows or macOS."""
    slashed = os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (never raises)
    for spelling in (name, slashed, unicodedata.normalize("NFD", slashed), plain_letters(slashed)):
        if os.path.exists(folder / spelling):  # noqa: PTH110 (never raises)
            return folder / spelling
    return folder / name
