"""Imports that are put off until they are needed, and may then turn out to be missing."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from streamrec.errors import ConfigError, StreamrecError


def lazy_names(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """Make a `__getattr__` for `package`. `homes` maps each name to its module in that package."""

    def look_up(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return look_up


@contextmanager
def needs_extra(extra: str, kind: type[StreamrecError] = StreamrecError) -> Iterator[None]:
    """Turns the lack of an optional library into an error that says how to get it."""
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = f"in streamrec's source folder, run `pip install '.[{extra}]'`"
        raise kind(f"this needs `{error.name}`, from the extra `{extra}`; {remedy}") from None


def require(module: str, extra: str) -> None:
    with needs_extra(extra, ConfigError):
        importlib.import_module(module)
