"""The table of a manifest as a spreadsheet saves it: its header, its separator and its cells."""

import csv
import os
import re
from collections.abc import Iterator
from pathlib import Path

from streamrec.errors import TextError
from streamrec.files.letters import plain_words
from streamrec.files.suffixes import AUDIO_SUFFIXES

MAX_LINES_ABOVE_HEADER = 50
MAX_COLUMNS = 200

_SEPARATORS = "\t,;|"
# These are the names that public corpora give our columns. Each counts only if ours is absent.
COLUMNS = {
    "path": ("file", "filename", "file_name", "wav_filename", "audio"),
    "text": ("sentence", "transcript", "transcription", "word"),
    "speaker": ("client_id", "speaker_id"),
}
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_MACHINE_NAME = re.compile(r"(?=.*[^\W\d])(?=.*(?:_|\d\d|[/\\].*\d))(?!\d+[a-z]{1,2}$)[\w./\\-]+")
_MAX_NAME_CHARACTERS = 500
_SAMPLE_LINES = 20
"""This many lines below a possible header are checked for the names of recordings."""
_MAX_LONG_CELLS = 10
"""One tab-separated row may have at most this many cells that span several lines."""

Records = list[tuple[int, list[str]]]


def has_header(text: str, folder: Path = Path()) -> bool:
    """Whether a text starts like a manifest of the recordings in `folder`."""
    lines = text.split("\n", MAX_LINES_ABOVE_HEADER + _SAMPLE_LINES + 1)
    try:
        return bool(find_header(lines, Path(), folder))
    except TextError:
        return False


def find_header(lines: list[str], path: Path, folder: Path) -> tuple[int, str, list[str]]:
    """The header's line number, the separator and the column names."""
    for number, line in enumerate(lines[: MAX_LINES_ABOVE_HEADER + 1], 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))
            names = column_names(cells)
            if "path" not in names or "text" not in names:
                continue
            if _is_prose(cells, lines[number : number + _SAMPLE_LINES], separator, folder):
                continue
            if twice := [name for name in COLUMNS if names.count(name) > 1]:
                raise TextError(f"{path}:{number}: two columns are named {twice[0]}; rename one")
            if len(names) > MAX_COLUMNS:
                raise TextError(f"{path}:{number}: more than the limit of {MAX_COLUMNS} columns")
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
    column = column_names(header).index("path")
    cells = [cell for row in rows for cell in row.split(separator)[column:]]
    if any(_names_a_file(cell, folder) for cell in cells):
        return False
    firsts = [cell for row in rows for cell in row.split(separator)[column : column + 1]]
    return 2 * sum(len(cell.split()) == 1 for cell in firsts) <= len(rows)


def _names_a_file(cell: str, folder: Path) -> bool:
    """Whether a cell has a recording's suffix, looks like a generated name, or names a file."""
    name = cell.strip().strip('"')[-_MAX_NAME_CHARACTERS:]
    if name.lower().endswith(AUDIO_SUFFIXES) or _MACHINE_NAME.fullmatch(name):
        return True
    return bool(name) and os.path.isfile(folder / name)  # noqa: PTH113 (never raises)


def column_names(cells: list[str]) -> list[str]:
    names = [plain_words(cell).lstrip("#").strip().lower() for cell in cells]
    while names and not names[-1]:
        names.pop()
    for ours, others in COLUMNS.items():
        found = next((name for name in (ours, *others) if name in names), None)
        if found:
            names[names.index(found)] = ours
    return names


def records(lines: list[str], header_line: int, separator: str, path: Path) -> Records:
    """The cells of each row below the header, with the line on which the row starts."""
    found, start = [], header_line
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
        found.append((start + 1, [_unescape(cell.strip()) for cell in cells]))
        start += length
    return found


def _quoted_row(lines: Iterator[str], separator: str, folder: Path) -> tuple[list[str] | None, int]:
    """Return the next row by the rules of CSV, or None if it breaks them, and its line count."""
    padding = re.compile(f'(?<=") +(?=[{separator}\n])')
    first = next(lines)
    for attempt in (first, padding.sub("", first)):
        rest = _within_one_row(lines, separator) if attempt is first else ()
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


def _within_one_row(lines: Iterator[str], separator: str) -> Iterator[str]:
    """Limit a tab-separated row's length, since a bad one is read again from its second line."""
    left = _MAX_LONG_CELLS
    for line in lines:
        if separator == "\t" and separator in line and (left := left - 1) < 0:
            return
        yield line


def _holds_a_row(cell: str, separator: str, folder: Path) -> bool:
    if "\n" not in cell:
        return False
    if separator not in cell:
        return cell.strip().lower().endswith(AUDIO_SUFFIXES)
    pieces = re.split(f"[{separator}\n]", cell)
    return separator == "\t" or any(_names_a_file(piece, folder) for piece in pieces)


def escape(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
