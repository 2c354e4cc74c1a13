"""Loads templates in Home Assistant's notation: the built-in ones, and those of YAML files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import msgspec
import yaml
from hassil.util import merge_dict
from home_assistant_intents import get_intents

from streamrec.files.text import read_text
from streamrec.language.grammar.syntax import MAX_NESTING, GrammarError, too_deep

MAX_BYTES = 4 * 2**20
MAX_DIGITS = 100
MAX_NODES = 500_000
"""The most YAML nodes in a file, with its aliases expanded."""

_NOTHING_TO_HEAR = "no sentences; write them below `intents:`, an intent's name and `data:`"


class _ValueShape(msgspec.Struct):
    text: str = msgspec.field(name="in")
    out: str | int | float | bool | None = None
    context: dict[str, Any] | None = None


class _RangeShape(msgspec.Struct):
    low: int = msgspec.field(name="from")
    high: int = msgspec.field(name="to")
    step: Annotated[int, msgspec.Meta(ge=1)] = 1


class _ListShape(msgspec.Struct):
    values: list[str | _ValueShape] = []
    range: _RangeShape | None = None


class _BlockShape(msgspec.Struct):
    sentences: list[str]
    slots: dict[str, Any] = {}
    requires_context: dict[str, Any] = {}
    excludes_context: dict[str, Any] = {}
    expansion_rules: dict[str, str] = {}
    lists: dict[str, _ListShape] = {}


class _IntentShape(msgspec.Struct):
    data: list[_BlockShape]


class _FileShape(msgspec.Struct):
    """The structure that a file must have. It is checked here because hassil does not check it."""

    intents: dict[str, _IntentShape] = {}
    expansion_rules: dict[str, str] = {}
    lists: dict[str, _ListShape] = {}
    skip_words: list[str] = []


class _ShallowLoader(yaml.SafeLoader):  # type: ignore[misc]
    """Limits the nesting of brackets, because PyYAML scans all open ones at each token."""

    def __init__(self, text: str, path: Path) -> None:
        super().__init__(text)
        self._path = path

    def fetch_flow_collection_start(self, token: type[yaml.Token]) -> None:
        if self.flow_level >= MAX_NESTING:
            raise too_deep(f"{self._path}:{self.line + 1}")
        super().fetch_flow_collection_start(token)


class Templates:
    """Templates, merged as Home Assistant merges them, on top of its built-in rules and lists."""

    def __init__(self, language: str, with_own_sentences: bool) -> None:
        own = get_intents(language) or {}
        self.table: dict[str, Any] = {"language": language, "intents": {}}
        self.table |= {key: own.get(key, {}) for key in ("expansion_rules", "lists")}
        self.table["skip_words"] = own.get("skip_words", [])
        if with_own_sentences:
            self.table["intents"] = own.get("intents", {})
        self.places: dict[str, str] = {}
        """The file and line of each text that was read from a file."""

    def read(self, path: Path) -> None:
        """Read a file, or all files below a folder except those for another language."""
        if not path.is_dir():
            self._merge(self._parse(path), path)
            return
        language = self.table["language"]
        files = sorted(file for file in path.rglob("*") if file.suffix in (".yaml", ".yml"))
        if not files:
            raise GrammarError(f"{path}: holds no .yaml file")
        for file in files:
            table = self._parse(file)
            if str(table.get("language", language)).partition("-")[0] == language:
                self._merge(table, file)

    def _parse(self, path: Path) -> dict[str, Any]:
        text = read_text(path, max_bytes=MAX_BYTES)
        try:
            loader = _ShallowLoader(text, path)
            if (root := loader.get_single_node()) is None:
                return {}
            for node in _scalars(root, path):
                where = f"{path}:{node.start_mark.line + 1}"
                if node.tag.endswith(":int") and len(node.value) > MAX_DIGITS:
                    raise GrammarError(f"{where}: a number is far too long")
                self.places.setdefault(node.value, where)
            table = loader.construct_document(root)
            msgspec.convert(table, _FileShape, strict=False)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "; put quotes around a sentence that starts with [ or {"
            raise GrammarError(f"{path}:{line}: not YAML: {error.problem}{hint}") from None
        except msgspec.ValidationError as error:
            hint = "; put quotes around on, off, numbers, and what starts with [ or {"
            raise GrammarError(f"{path}: {error}{hint * ('`str' in str(error))}") from None
        except (yaml.YAMLError, RecursionError, ValueError) as error:
            raise GrammarError(f"{path}: not YAML: {str(error).splitlines()[0]}") from None
        # These come from a tag such as !!bool, whose value PyYAML does not check.
        except (AttributeError, LookupError, OverflowError):
            raise GrammarError(f"{path}: not YAML: a value does not fit its type") from None
        return table

    def _merge(self, table: dict[str, Any], path: Path) -> None:
        known = {key: table[key] for key in _FileShape.__struct_fields__ if key in table}
        if table and not known and "responses" not in table:
            raise GrammarError(f"{path}: {_NOTHING_TO_HEAR}")
        merge_dict(self.table, known)


def _scalars(root: yaml.Node, path: Path) -> Iterable[yaml.ScalarNode]:
    stack = [root]
    for _ in range(MAX_NODES):
        if not stack:
            return
        if isinstance(node := stack.pop(), yaml.ScalarNode):
            yield node
        elif isinstance(node, yaml.MappingNode):
            stack += [each for pair in reversed(node.value) for each in pair]
        else:
            stack += reversed(node.value)
        if len(stack) > MAX_NODES:
            break
    raise GrammarError(f"{path}: has more than the limit of {MAX_NODES:,} parts")
