"""The files that a command is given, and those that it writes after long work."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import click

from streamrec.cli.options import Command
from streamrec.errors import ConfigError
from streamrec.files.storage import atomic_write

PATH = click.Path(path_type=Path)


def path_option(
    flag: str, metavar: str, help: str, required: bool = False
) -> Callable[[Command], Command]:
    return click.option(flag, type=PATH, metavar=metavar, help=help, required=required)


def check_file(out: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a file that could not or should not be written."""
    if out.is_dir():
        raise ConfigError(f"{out} is a folder; name a file to write")
    if out.exists() and not out.is_file():
        raise ConfigError(f"{out} is not a plain file; name a file to write")
    if not out.parent.is_dir() or not os.access(out.parent, os.W_OK | os.X_OK):
        raise ConfigError(f"{out}: {out.parent} is no folder that can be written to")
    if out.exists() and any(each.exists() and each.samefile(out) for each in inputs):
        raise ConfigError(f"{out} is also an input, and would be lost; name another file")


def save_text(out: Path, blocks: Iterable[str]) -> None:
    with atomic_write(out) as file:
        file.writelines(block.encode(errors="replace") for block in blocks)
