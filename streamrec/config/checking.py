"""Checks a table against the definitions of its settings, and explains what is wrong."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec

from streamrec.config.home import NAME_PATTERN
from streamrec.config.section import PATH
from streamrec.errors import ConfigError

Table = dict[str, Any]
Keys = tuple[str, ...]
S = TypeVar("S", bound=msgspec.Struct)

MAX_NESTING = 50

_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_PLAIN_WORDS = {
    "`float`": "a number",
    "`float | null`": "a number",
    "`int`": "a whole number",
    "`str`": "text",
    "`str | null`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    ">=": "of at least",
    "<=": "of at most",
    ">": "above",
    "<": "below",
}


def check(
    table: Table,
    kind: type[S],
    place: Callable[[Keys], str] = lambda keys: "",
    convert: Callable[[type, Any], Any] | None = None,
) -> S:
    """Convert the table to `kind`, or raise an error that explains why it cannot be.

    `place` says where a key was written, which begins the error. `convert` makes the types that
    msgspec does not know.
    """
    try:
        return msgspec.convert(table, kind, dec_hook=convert)
    # This comes from a flag that was typed in a terminal with another encoding.
    except UnicodeEncodeError as error:
        raise ConfigError(f"{error.object!r:.60} is not valid UTF-8") from None
    except msgspec.ValidationError as error:
        message, _, path = str(error).partition(" - at `$")
    keys = tuple(re.findall(r"\w+", path.partition("[...]")[0]))
    if "[...]" in path:  # msgspec does not name a key that the user chose.
        raise ConfigError(
            f"{place(keys)}an entry of `{'.'.join(keys)}` is wrong: {_plain(message)}"
        )
    value = _look_up(table, keys)
    if unknown := re.fullmatch("Object contains unknown field `(.*)`", message, re.DOTALL):
        keys += (unknown[1],)
        raise ConfigError(f"{place(keys)}no setting `{'.'.join(keys)}`{_suggest(keys, kind)}")
    if message.startswith("Expected `array") and isinstance(value, str) and len(keys) == 1:
        table[keys[0]] = [value]  # A single item needs no brackets.
        return check(table, kind, place, convert)
    name = f"`{'.'.join(keys)}`" if keys else "the table"
    raise ConfigError(f"{place(keys)}{name} {_complaint(message, value, keys, kind)}")


def check_values(
    value: Any, place: Callable[[Keys], str] = lambda keys: "", keys: Keys = (), depth: int = 0
) -> None:
    """Refuses what TOML and flags can say, but no setting, path or message can hold."""
    problem = ""
    if depth > MAX_NESTING:
        problem = f"is nested deeper than the limit of {MAX_NESTING}"
    elif isinstance(value, dict):
        for key, each in value.items():
            if isinstance(key, str) and _NOT_TEXT.search(key):
                raise ConfigError(f"{place(keys)}no setting {key!r:.60}")
            check_values(each, place, (*keys, str(key)), depth + 1)
    elif isinstance(value, list | tuple):
        for each in value:
            check_values(each, place, keys, depth + 1)
    elif isinstance(value, str) and "\0" in value:
        problem = "holds a zero byte"
    elif isinstance(value, int) and value.bit_length() > 128:
        problem = "is far too large"
    if problem:
        raise ConfigError(f"{place(keys)}`{'.'.join(keys):.60}` {problem}")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of an error message that offers the closest known word, if any is close."""
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean `{close[0]}`?" if close else ""


def resolve_paths(section: S, folder: Path) -> S:
    """A copy in which each setting that is marked as a path is absolute."""
    changes: Table = {}
    for field in msgspec.structs.fields(section):
        value, extra = getattr(section, field.name), meta_of(field).extra or {}
        if isinstance(value, msgspec.Struct):
            changes[field.name] = resolve_paths(value, folder)
        elif "path" in extra and value and value != field.default:
            path = folder / _expand_home(value)
            if extra == PATH or value.startswith((".", "~")) or os.path.exists(path):  # noqa: PTH110 (never raises)
                changes[field.name] = str(path)
    return msgspec.structs.replace(section, **changes)


def meta_of(field: msgspec.structs.FieldInfo) -> msgspec.Meta:
    return getattr(field.type, "__metadata__", [msgspec.Meta()])[-1]


def all_settings(kind: Any, keys: Keys = ()) -> Iterator[tuple[Keys, msgspec.structs.FieldInfo]]:
    """Every setting and table under `kind`, depth first."""
    for field in msgspec.structs.fields(kind):
        yield (*keys, field.name), field
        for inner in (field.type, *get_args(field.type)):  # It may be a table, or a list of tables.
            if isinstance(inner, type) and issubclass(inner, msgspec.Struct):
                yield from all_settings(inner, (*keys, field.name))


def _expand_home(path: str) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # The path names a user who does not exist.
        return Path(path)


def _look_up(value: Any, keys: Keys) -> Any:
    for key in keys:
        value = value[int(key)] if isinstance(value, list | tuple) else value.get(key)
    return value


def _suggest(keys: Keys, kind: Any) -> str:
    known = [each for each, _ in all_settings(kind)]
    parent = tuple(key for key in keys[:-1] if not key.isdigit())
    siblings = [each[-1] for each in known if each[:-1] == parent]
    for each in known:
        if each[-1] == keys[-1]:
            table = f"under [{'.'.join(each[:-1])}]" if each[:-1] else "above the first [table]"
            return f"; did you mean `{'.'.join(each)}`? It belongs {table}"
    return did_you_mean(keys[-1], siblings)


def _complaint(message: str, value: Any, keys: Keys, kind: Any) -> str:
    if missing := re.fullmatch("Object missing required field (.*)", message):
        return f"needs {missing[1]}"
    if message.startswith("Invalid enum") and (field := dict(all_settings(kind)).get(keys)):
        literal = field.type.__origin__ if hasattr(field.type, "__metadata__") else field.type
        choices = ", ".join(f"`{choice}`" for choice in getattr(literal, "__args__", ()))
        return f"must be one of {choices}, not {value!r}"
    if NAME_PATTERN in message.replace("\\\\", "\\"):
        return f"must be at most 64 letters, digits, `_` and `-`, not {value!r:.60}"
    if expected := re.fullmatch("Expected (.*?)(, got .*)?", message):
        return f"must be {_plain(expected[1])}, not {value!r:.60}"
    return f"is wrong: {message}"


def _plain(message: str) -> str:
    return re.sub("`.*?`|[<>]=?", lambda found: _PLAIN_WORDS.get(found[0], found[0]), message)
