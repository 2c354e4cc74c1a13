"""The text of `config.toml`: parsing it, finding a key's line, and writing out the defaults."""

import json
import re
import textwrap
import tomllib
from pathlib import Path

import msgspec

from streamrec.config.checking import Keys, Table, meta_of
from streamrec.config.settings import Config
from streamrec.errors import ConfigError

_HEADER = """\
# Every setting of streamrec, with its default. No file is needed.
# To change a setting, write it in ~/.config/streamrec/config.toml. A flag wins over the file.
# Relative paths start at the file's folder. `streamrec config` prints this text."""


MAX_DOTS = 500
"""The most dots in one line, because `tomllib` takes quadratic time over a dotted key's parts."""


def parse(text: str, path: Path) -> Table:
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MAX_DOTS and not line.lstrip().startswith("#"):
            raise ConfigError(f"{path}:{number}: over {MAX_DOTS} dots in a line; split the line")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigError(f"{path}: nested too deeply") from None
    except ValueError as error:
        reason, _, position = str(error).partition(" (at ")
    found = re.match(r"line (\d+)", position)
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    hint = '; text needs straight quotes, as in model = "en-us"' * (reason == "Invalid value")
    raise ConfigError(f"{path}:{number}: {reason} in `{lines[number - 1].strip():.80}`{hint}")


def locate(text: str, keys: Keys) -> int:
    """The line that sets `keys`, or else the line that comes closest."""
    table: list[str] = []
    best_depth, best_line = 0, 1
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\[?([^]=]+)]", line):
            written = table = _split(header[1])
        elif assignment := re.match(r"([^#=]+)=", line):
            written = table + _split(assignment[1])
        else:
            continue
        if tuple(written[: len(keys)]) == keys[: len(written)]:
            depth = min(len(written), len(keys))
            if depth > best_depth:
                best_depth, best_line = depth, number
    return best_line


def _split(dotted: str) -> list[str]:
    return [part.strip(" \t\"'") for part in dotted.split(".")]


def default_text() -> str:
    """Every setting with its description and its default."""
    return "\n\n".join([_HEADER, *_paragraphs(Config(), ())]) + "\n"


def _paragraphs(section: msgspec.Struct, keys: Keys) -> list[str]:
    settings, tables = [], []
    for field in msgspec.structs.fields(section):
        value, meta, here = getattr(section, field.name), meta_of(field), (*keys, field.name)
        if isinstance(value, msgspec.Struct):
            summary = (type(value).__doc__ or "").split("\n\n")[0]
            tables += [f"\n{_comment(summary)}\n[{'.'.join(here)}]", *_paragraphs(value, here)]
        elif isinstance(value, dict):
            tables.append(f"\n{_comment(meta.description or '')}\n{_examples(meta)}")
        else:
            bounded = meta.ge is not None and meta.le is not None
            limits = f" From {meta.ge:.12g} to {meta.le:.12g}." if bounded else ""
            setting = _examples(meta) if value is None else f"{field.name} = {json.dumps(value)}"
            comment = _comment(f"{meta.description}{limits}")
            settings.append(f"{comment}\n{setting or f'# {field.name} ='}")
    return settings + tables


def _examples(meta: msgspec.Meta) -> str:
    return "\n".join(f"# {line}" for line in meta.examples or ())


def _comment(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")
