"""Reads Rhasspy's `sentences.ini`, with the `slots/` and `intents/` folders beside it."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from streamrec.events import SlotValue
from streamrec.files.text import read_plain_text
from streamrec.language.grammar import syntax
from streamrec.language.grammar.syntax import Expression, GrammarError, Rules
from streamrec.language.grammar.template import TemplateParser, Token
from streamrec.language.grammar.values import NumberRanges, converted, word_or_number
from streamrec.language.text import spoken_words

MAX_BYTES = 4 * 2**20

_SECTION = re.compile(r"\[([^\[\]()|<>{}]+)\]")
_RULE = re.compile(r"([\w-]+)\s*=(.*)")
_COMMENT = re.compile(r"^\s*(?:[#;]|//).*|\s(?:[#;]\s|//).*")
_BLOCK_COMMENT = re.compile(r"(?<!\S)/\*(?:(?!/\*).)*?\*/", re.DOTALL)
_CLOCK = re.compile(r"(?<![^\s(\[|])(\d\d?):([0-5]\d)(?![^\s)\]|{,.?]|[.,]\d)")
_RANGE = re.compile(r"(-?[0-9]+)\.\.(-?[0-9]+)(?:,(-?[0-9]+))?")
_NUMBER_SLOT = re.compile(r"\$rhasspy/number,(-?[0-9]+),(-?[0-9]+)(?:,(-?[0-9]+))?")
_SLOT_NAME = re.compile(r"[\w-][\w.-]*(?:/[\w-][\w.-]*)*")
_CONVERTER = re.compile(r"!(?=[^\W\d])")
_TOKEN = re.compile(
    r"""(?P<mark>[()\[\]|])
    | (?P<suffix>\{[^{}]*\} | :(?:\([^()]*\))?[^\s()\[\]|{}<>]*
        | ![^\W\d][^\s()\[\]|{}<>:,]*(?:,[^\s()\[\]|{}<>]*)?)
    | (?P<item><[^<>]*> | (?:[^\s()\[\]|{}<>:!] | !(?![^\W\d]))+)
    | (?P<stray>\S)""",
    re.VERBOSE,
)
_BUILT_IN_SLOTS = {
    "rhasspy/days": "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
    "rhasspy/months": "January February March April May June July August September October "
    "November December",
}

log = logging.getLogger(__name__)


def read_rhasspy(path: Path, language: str) -> Rules:
    reader = _Reader(path.parent, language)
    reader.read_intents(path)
    if path.name == "sentences.ini":
        for further in sorted(path.parent.glob("intents/*.ini")):
            reader.read_intents(further)
    reader.read_slots()
    return reader.rules


class _Reader(TemplateParser):
    def __init__(self, folder: Path, language: str) -> None:
        self.rules = Rules()
        self._folder, self._language = folder, language
        self._intent = ""
        self._slots_wanted: list[Token] = []
        self._ranges = NumberRanges(language)

    def read_intents(self, path: Path) -> None:
        self._intent = ""
        for line, where in _entries(path):
            if section := _SECTION.fullmatch(line):
                self._intent = syntax.checked_name(section[1].strip(), where)
            elif not self._intent:
                raise GrammarError(
                    f"{where}: a line such as [MyIntent] must come first; start a comment with #"
                )
            elif rule := _RULE.fullmatch(line):
                if not rule[2].strip():
                    raise GrammarError(f"{where}: the rule <{rule[1]}> is empty")
                name = f"{self._intent}.{rule[1]}"
                if name in self.rules.definitions:
                    log.warning("%s: <%s> is defined again; this one counts", where, rule[1])
                self.rules.definitions[name] = self._template(rule[2], where)
            else:
                self.rules.sentences.append((self._intent, self._template(line, where), where))

    def read_slots(self) -> None:
        """Read the slot files that are used. Their lines are templates, which may use others."""
        self._intent = ""
        while self._slots_wanted:
            token = self._slots_wanted.pop()
            if token.text not in self.rules.definitions:
                name, where = token.text[1:], token.where
                self.rules.define(
                    token.text, _from_list(self._slot(name, where), name, where), where
                )

    def item(self, token: Token) -> Expression:
        text, where = token.text, token.where
        if not text:
            return syntax.NOTHING
        if text.startswith("<"):
            name = text[1:-1].strip()
            return syntax.Reference(name if "." in name else f"{self._intent}.{name}", where)
        if bounds := _RANGE.fullmatch(text) or _NUMBER_SLOT.fullmatch(text):
            numbers = self._ranges.make(list(filter(None, bounds.groups())), where)
            return _from_list(numbers, "rhasspy/number", where)
        if re.match(r"-?\d+\.\.-?\d", text):
            raise GrammarError(f'{where}: "{text}" is not a range; write it as 0..100 or 0..100,5')
        if text.startswith("$") and not re.fullmatch(r"\$[\d.,]*", text):
            self._slots_wanted.append(token)
            return syntax.Reference(text, where)
        return word_or_number(text.strip('"“”,?!'), where)

    def suffix(self, body: Expression, token: Token) -> Expression:
        """Apply a suffix: `{tag:value!converter}`, `:value!converter` or `!converter`."""
        is_tag = token.text.startswith("{")
        head, *converters = _CONVERTER.split(token.text[1:-1] if is_tag else token.text)
        tag, colon, value = (part.strip() for part in head.partition(":"))
        if is_tag and not tag:
            log.warning("%s: the tag %s has no name, so it fills no slot", token.where, token.text)
        if value.startswith("(") and value.endswith(")"):
            value = value[1:-1].strip()
        values: list[SlotValue] = [value] if value else []
        meaning = syntax.Meaning(body, token.where, values if colon else None, tag=tag)
        return converted(meaning, converters)

    def _template(self, text: str, where: str) -> Expression:
        if clock := _CLOCK.search(text):
            said = " ".join(spoken_words(clock[0], self._language))
            message = '%s: %s means "hear %s, give %s"; for a time of day, write (%s):%s'
            log.warning(message, where, clock[0], clock[1], clock[2], said, clock[0])
        return self.parse(_tokens(text, where))

    def _slot(self, name: str, where: str) -> Expression:
        path = self._folder / "slots" / name
        if _SLOT_NAME.fullmatch(name):
            # Notepad adds .txt to a name without being asked.
            for file in filter(os.path.isfile, (path, path.with_name(f"{path.name}.txt"))):
                options = [self._template(*entry) for entry in _unnumbered(_entries(file))]
                if not options:
                    log.warning("%s is empty, so $%s matches nothing", file, name)
                return syntax.Choice(options)
        if name in _BUILT_IN_SLOTS and self._language == "en":
            words = _BUILT_IN_SLOTS[name].split()
            return syntax.Choice([syntax.Text(word, where) for word in words])
        program = name.partition(",")[0]
        if not _SLOT_NAME.fullmatch(program):
            raise GrammarError(f'{where}: "${name}" does not name a file inside slots/')
        if program != name or os.path.exists(self._folder / "slot_programs" / program):  # noqa: PTH110 (never raises)
            raise GrammarError(
                f"{where}: ${program} is a slot program, and those are never run; "
                f"save its output as {self._folder / 'slots' / program} and write ${program}"
            )
        raise GrammarError(f"{where}: no slot file {path} for ${name}")


def _from_list(values: Expression, name: str, where: str) -> Expression:
    return syntax.Meaning(values, where, details={"source": name})


def _entries(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each line with its place. An unfinished line continues in those indented below it."""
    parts: list[str] = []
    where, indent, unclosed = "", 0, 0
    text = read_plain_text(path, max_bytes=MAX_BYTES)
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    for number, raw in enumerate(text.split("\n"), 1):
        if not (line := _COMMENT.sub("", raw).strip()):
            continue
        margin = len(raw) - len(raw.lstrip())
        unfinished = parts and (unclosed > 0 or parts[-1][-1] in "|=" or line[0] == "|")
        if not (unfinished and (margin > indent or line[0] in ")]")):
            if parts:
                yield " ".join(parts), where
            parts, where, indent, unclosed = [], f"{path}:{number}", margin, 0
        parts.append(line)
        unclosed += sum(map(line.count, "([")) - sum(map(line.count, ")]"))
    if parts:
        yield " ".join(parts), where


def _unnumbered(entries: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Remove leading numbers, but only if they count the lines: "1. FC Köln" is a name."""
    found = list(entries)
    marks = [re.match(r"(\d{1,6})[.)]\s+", line) for line, _ in found]
    if len(found) < 2 or any(not mark or int(mark[1]) != n for n, mark in enumerate(marks, 1)):
        return found
    return [(line.split(None, 1)[1], where) for line, where in found]


def _tokens(template: str, where: str) -> Iterator[Token]:
    template = template.replace("\\[", "[")
    for match in _TOKEN.finditer(template):
        text, start = match[0], match.start()
        if match["stray"]:
            fault = "is not closed" if text in "{<" else "closes nothing"
            raise GrammarError(f'{where}: "{text}" {fault}')
        if text[0] == ":" and (start == 0 or template[start - 1] in " \t([|"):
            yield Token("item", "", where)  # A lone `:value` gives a value with nothing said.
        yield Token(match["mark"] or str(match.lastgroup), text, where)
