"""Reads the Java Speech Grammar Format. Each public rule of the first file is an intent."""

import codecs
import logging
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from streamrec.events import SlotValue
from streamrec.files.text import read_plain_text
from streamrec.language.grammar import syntax
from streamrec.language.grammar.rhasspy import MAX_BYTES
from streamrec.language.grammar.syntax import Expression, GrammarError, Rules
from streamrec.language.grammar.template import TemplateParser, Token
from streamrec.language.grammar.values import converted, word_or_number

SUFFIXES = (".gram", ".jsgf")
MAX_FILES = 100
"""The most files that one grammar may consist of."""

_TOKEN = re.compile(
    r"""(?P<skip>\s+ | //.* | /\*(?s:.*?)\*/ | (?i:\#JSGF)[^;\n]*;?)
    | (?P<unclosed>/\*)
    | (?P<mark>[()\[\]|;=])
    | (?P<weight>/[^/\n]*/)
    | (?P<suffix>[*+] | \{(?:\\.|[^\\}])*\})
    | (?P<item><[^<>\n]*> | "(?:\\.|[^\\"\n])*" | [^\s()\[\]|;=*+{}<>"/]+)
    | (?P<stray>.)""",
    re.VERBOSE,
)
_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")
_TAG = re.compile(r"(?P<name>[^:=!]*)(?:[:=](?P<value>.*))?", re.DOTALL)
_CONVERTER = re.compile(r"\w+(?:,.*)?", re.DOTALL)

log = logging.getLogger(__name__)


def is_jsgf(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or _read(path).lstrip().upper().startswith("#JSGF")


def read_jsgf(path: Path) -> Rules:
    rules = Rules(may_loop=True)
    first = _File(path)
    files = {path.resolve(): first}
    waiting = [first]
    while waiting:
        file = waiting.pop()
        for token in file.imports:
            found = file.find_import(token, path.parent)
            if found not in files:
                if len(files) == MAX_FILES:
                    raise GrammarError(f"{token.where}: more than the limit of {MAX_FILES} files")
                files[found] = _File(found)
                waiting.append(files[found])
            file.take(token, files[found])
        file.define_in(rules)
    for name, where in first.public.items():
        rules.sentences.append((name, syntax.Reference(f"{first.name}.{name}", where), where))
    return rules


class _File(TemplateParser):
    """One JSGF file. Its templates are parsed last, when the names that it imports are known."""

    def __init__(self, path: Path) -> None:
        self.name = path.stem
        self.imports: list[Token] = []
        self.public: dict[str, str] = {}
        self._path, self._whole_imports = path, 0
        self._templates: list[tuple[Token, list[Token]]] = []
        self._visible: dict[str, set[str]] = {}
        for statement in _statements(path):
            self._declare(statement)

    def find_import(self, token: Token, root: Path) -> Path:
        grammar = syntax.checked_name(token.text[1:-1].strip().rpartition(".")[0], token.where)
        if not _NAME.fullmatch(grammar):
            raise GrammarError(f"{token.where}: write an import as <grammar.rule> or <grammar.*>")
        for folder in (root, self._path.parent):
            for stem in (grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]):
                for found in filter(os.path.isfile, (folder / (stem + each) for each in SUFFIXES)):
                    return found.resolve()
        raise GrammarError(f"{token.where}: no file {root / grammar}.gram for {token.text}")

    def take(self, token: Token, other: "_File") -> None:
        """Make the imported rules known by their plain, qualified and full names."""
        grammar, _, wanted = token.text[1:-1].strip().rpartition(".")
        if wanted != "*" and wanted not in other.public:
            raise GrammarError(f"{token.where}: {grammar} has no public rule <{wanted}>")
        for rule in other.public if wanted == "*" else [wanted]:
            for name in (rule, f"{grammar.rpartition('.')[2]}.{rule}", f"{grammar}.{rule}"):
                self._visible.setdefault(name, set()).add(f"{other.name}.{rule}")

    def define_in(self, rules: Rules) -> None:
        for head, _ in self._templates:
            rule = head.text[1:-1].strip()
            for name in (rule, f"{self.name.rpartition('.')[2]}.{rule}"):
                self._visible[name] = {f"{self.name}.{rule}"}
        for head, tokens in self._templates:
            rules.define(f"{self.name}.{head.text[1:-1].strip()}", self.parse(tokens), head.where)

    def item(self, token: Token) -> Expression:
        text, where = token.text, token.where
        if text.startswith('"'):
            return syntax.Sequence([word_or_number(w, where) for w in _unescape(text).split()])
        if not text.startswith("<"):
            return word_or_number(text, where)
        name = text[1:-1].strip()
        if name in ("NULL", "VOID"):
            return syntax.NOTHING if name == "NULL" else syntax.Choice([])
        qualified = name if "." in name else f"{self.name}.{name}"
        rule, *rivals = sorted(self._visible.get(name, [qualified]))
        if rivals:
            raise GrammarError(f"{where}: {text} is ambiguous; write <{rule}> or <{rivals[0]}>")
        return syntax.Reference(rule, where)

    def suffix(self, body: Expression, token: Token) -> Expression:
        if token.text in "*+":
            repeated = syntax.Repeat(body)
            return repeated if token.text == "+" else syntax.optional(repeated)
        parts = _unescape(token.text).strip().split("!")
        last = len(parts)
        while last > 1 and _CONVERTER.fullmatch(parts[last - 1]):
            last -= 1
        tag, converters = _TAG.fullmatch("!".join(parts[:last])), parts[last:]
        if tag and parts == [""]:
            log.warning("%s: the tag {} has no name, so it fills no slot", token.where)
        elif not tag or not tag["name"].strip():
            raise GrammarError(f"{token.where}: write a tag as {{name}} or {{name:value}}")
        value: list[SlotValue] | None = [tag["value"].strip(" ;\"'")] if tag["value"] else None
        meaning = syntax.Meaning(body, token.where, value, tag=tag["name"].strip())
        return converted(meaning, converters)

    def _declare(self, statement: list[Token]) -> None:
        where = statement[0].where
        match [token.text for token in statement]:
            case ["grammar", name]:
                self.name = syntax.checked_name(name, where)
            case ["import", name] if name.startswith("<"):
                self.imports.append(statement[1])
                self._whole_imports += "*" in name
                if self._whole_imports > MAX_FILES:
                    raise GrammarError(
                        f"{where}: more than the limit of {MAX_FILES} imports with *"
                    )
            case ["public", name, "=", _, *_] if name.startswith("<"):
                self.public[name[1:-1].strip()] = where
                self._declare(statement[1:])
            case [name, "=", _, *_] if name.startswith("<"):
                for token in statement[2:]:
                    if token.kind == "=":
                        raise GrammarError(f'{token.where}: a ";" is missing before this rule')
                self._templates.append((statement[0], statement[2:]))
            case _:
                raise GrammarError(
                    f'{where}: expected "grammar name;", "import <name.*>;" or "<rule> = words;"'
                )


def _read(path: Path) -> str:
    """Return the file's text. Unless it is Unicode, its header names the character set."""
    legacy = "cp1252"
    with suppress(OSError, LookupError), path.open("rb") as file:
        if header := re.match(rb"#JSGF\s+[^\s;]+\s+([\w-]+)", file.read(100), re.IGNORECASE):
            legacy = codecs.lookup(header[1].decode()).name
    return read_plain_text(path, max_bytes=MAX_BYTES, legacy=legacy)


def _statements(path: Path) -> Iterator[list[Token]]:
    statement: list[Token] = []
    line = 1
    for match in _TOKEN.finditer(_read(path)):
        text, where = match[0], f"{path}:{line}"
        line += text.count("\n")
        if match["stray"] or match["unclosed"]:
            raise GrammarError(f'{where}: "{text}" has no partner')
        if text == ";":
            if statement:
                yield statement
            statement = []
        elif not match["skip"]:
            statement.append(Token(match["mark"] or str(match.lastgroup), text, where))
    if statement:
        raise GrammarError(f'{statement[-1].where}: a ";" is missing at the end')


def _unescape(quoted: str) -> str:
    return re.sub(r"\\(.)", r"\1", quoted[1:-1])
