"""Pronouncing dictionaries, in CMU's notation and in Lindholm's.

either     IY DH ER
either(2)  AY DH ER
often      AO F T? AH N                    # `?` makes a phone or a group optional
turn on -> T ER N (AA | AO) N              # after an arrow or a tab, the entry may be a phrase
"""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from streamrec.errors import ModelError
from streamrec.files.letters import plain_words
from streamrec.files.text import read_plain_text

Pronunciation = tuple[str, ...]
Dictionary = dict[str, list[Pronunciation]]

MAX_VARIANTS = 256
"""The most pronunciations that one word may have."""
MAX_PHONES = 200
"""The most phones in one pronunciation."""
MAX_NESTING = 10
"""How deeply the brackets of an entry may be nested."""

_COMMENT = re.compile(r"^\s*(?:;|#|//).*|\s(?:#|;;|//)(?:\s.*)?$")
_NOT_PLAIN = re.compile(r"[#;/\t(|)?>→’,:=]")
_SEPARATOR = re.compile(r"(\S*[^\s,;:=])(?:[,;:=]| +[,:=])\s+(?=\S)")
_CELLS = re.compile(r"""(?:"([^"]+)" *|([^,;\t]+))([,;\t])(.+)""")
_GLUED_CELL = re.compile(r"""(?:"[^"]+"[,;\t]|[^\s,;]+[,;](?!\d{3}\b))""")
_HEADER = re.compile(r"\W*(?:word|term)s?\W+(?:pronunciation|phone|phoneme)s?\W*", re.IGNORECASE)
_ARROW = re.compile("->|→")
_VARIANT_MARK = re.compile(r"(?<=\S) ?\(\d+\)$")
_NOTATION = re.compile(r"[(|)?]|[^\s(|)?]+")


def read_dictionary(path: Path, phones: Collection[str] | None = None) -> Dictionary:
    """Read each word or phrase, in lower case, with its pronunciations in the file's order.

    If `phones` is given, any other phone is an error. Differences of case and stress digits are
    ignored.
    """
    spellings = _PhoneSpellings(phones)
    entries: Dictionary = {}
    lines = read_plain_text(path).split("\n")
    is_table = _is_table(lines)
    if _HEADER.fullmatch(lines[0]):
        lines[0] = ""
    for number, line in enumerate(lines, 1):
        try:
            word, variants = _parse_line(_without_cells(line) if is_table else line)
            for variant in variants:
                pronunciation = tuple(map(spellings.__getitem__, variant))
                if not 0 < len(pronunciation) <= MAX_PHONES:
                    raise ValueError(f'"{word}" needs from 1 to {MAX_PHONES} phones after it')
                known = entries.setdefault(word, [])
                if pronunciation not in known:
                    known.append(pronunciation)
                if len(known) > MAX_VARIANTS:
                    raise ValueError(f"more than the limit of {MAX_VARIANTS} pronunciations")
        except ValueError as error:
            raise ModelError(f"{path}:{number}: {error}") from None
    return entries


def expand_phones(notation: str) -> list[Pronunciation]:
    """Expand Lindholm's notation into every phone sequence that it stands for.

    Raises `ValueError` if the notation is malformed.
    """
    tokens = _NOTATION.findall(notation)[::-1]
    variants = _alternatives(tokens, 0)
    if tokens:
        raise ValueError('")" closes nothing')
    return list(map(tuple, variants))


def format_entry(word: str, pronunciations: Iterable[Pronunciation]) -> str:
    """Return the lines that `read_dictionary` would read back as this entry."""
    arrow = " ->" if " " in word else ""
    return "".join(
        f"{word}{f'({rank})' if rank > 1 else ''}{arrow} {' '.join(phones)}\n"
        for rank, phones in enumerate(pronunciations, 1)
    )


def dictionary_key(word: str) -> str:
    """Return the form in which a word or a phrase is looked up."""
    return plain_words(word).lower().replace("’", "'")


class _PhoneSpellings(dict[str, str]):
    """Maps a phone as it is written to the model's own string for it, which all entries share."""

    def __init__(self, phones: Collection[str] | None) -> None:
        super().__init__((phone, phone) for phone in phones or ())
        self._phones = phones

    def __missing__(self, written: str) -> str:
        if self._phones is None:
            return self.setdefault(written, written)
        for form in (written, written.rstrip("012")):
            matches = [phone for phone in self._phones if phone.lower() == form.lower()]
            if len(matches) == 1:
                return self.setdefault(written, matches[0])
        choices = " ".join(sorted(self._phones)[:80])
        raise ValueError(f'the model has no phone "{written}"; its phones are {choices}')


def _is_table(lines: list[str]) -> bool:
    """Whether a spreadsheet wrote the file. One line cannot tell, since "1,000" is a word."""
    entries = (line.strip(",; \t") for line in lines if not _COMMENT.match(line))
    plain = cells = 0
    for entry in filter(None, entries):
        if _GLUED_CELL.match(entry):
            cells += 1
        elif not re.search("[,;]", entry) and (plain := plain + 1) > cells + 1:
            return False
    return cells > plain


def _without_cells(line: str) -> str:
    line = _COMMENT.sub("", line).strip(",; \t")
    if _ARROW.search(line) or not (cells := _CELLS.fullmatch(line)):
        return line
    phones = (cell.strip().removeprefix('"').removesuffix('"') for cell in cells[4].split(cells[3]))
    return f"{cells[1] or cells[2].rstrip()}\t{' '.join(phones)}"


def _parse_line(line: str) -> tuple[str, Sequence[Sequence[str]]]:
    """Return a line's word and its pronunciations. A line without an entry has none."""
    if not _NOT_PLAIN.search(line):
        fields = line.split()
        return (fields[0].lower(), [fields[1:]]) if fields else ("", [])
    line = _COMMENT.sub("", line).strip()
    if not line:
        return "", []
    head, *rest = _split_entry(line)
    word = dictionary_key(_VARIANT_MARK.sub("", head.strip()))
    if re.search(r"[a-z][,;][A-Z]{1,2}\d?$", head):
        raise ValueError(f'"{head}" runs into its first phone; put a space after the word')
    if not word:
        raise ValueError("a word must come before the phones")
    return word, [variant for variant in expand_phones("".join(rest)) if variant] or [()]


def _split_entry(line: str) -> list[str]:
    if _ARROW.search(line):
        return _ARROW.split(line, maxsplit=1)
    if "\t" in line:
        head, phones = line.split("\t", 1)
        return [head.rstrip(",;:= ") or head, phones]
    # The line is "word, phones", "word: phones" or "word = phones".
    if separator := _SEPARATOR.match(line):
        return [separator[1], line[separator.end() :]]
    return line.split(None, 1)


def _alternatives(tokens: list[str], depth: int) -> list[list[str]]:
    """Expand `tokens`, which are in reverse order, up to the next unmatched bracket."""
    if depth > MAX_NESTING:
        raise ValueError(f"brackets are nested deeper than the limit of {MAX_NESTING}")
    done: list[list[str]] = []
    current: list[list[str]] = [[]]
    while tokens and tokens[-1] != ")":
        if tokens[-1] == "|":
            tokens.pop()
            done, current, endings = done + current, [[]], [list[str]()]
        else:
            endings = _item(tokens, depth)
        if len(done) + len(current) * len(endings) > MAX_VARIANTS:
            raise ValueError(f"more than the limit of {MAX_VARIANTS} pronunciations")
        current = [start + ending for start in current for ending in endings]
        if len(current[0]) > MAX_PHONES:
            raise ValueError(f"more than the limit of {MAX_PHONES} phones")
    return done + current


def _item(tokens: list[str], depth: int) -> list[list[str]]:
    token = tokens.pop()
    if token == "?":
        raise ValueError('"?" must follow a phone or a group')
    variants = [[token]]
    if token == "(":
        variants = _alternatives(tokens, depth + 1)
        if not tokens:
            raise ValueError('"(" is never closed')
        tokens.pop()
    if tokens and tokens[-1] == "?":
        tokens.pop()
        variants.append([])
    return variants
