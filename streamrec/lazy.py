"""Names that a package offers without importing them until they are used."""

import importlib
from collections.abc import Callable
from typing import Any

from streamrec.errors import ConfigError


def lazy_names(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` maps each name to its module inside `package`."""

    def look_up(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return look_up


def require(module: str, extra: str) -> None:
    """Say which extra to install if an optional library is missing."""
    try:
        importlib.import_module(module)
    except ImportError:
        raise ConfigError(f"this needs `{module}`; pip install 'streamrec[{extra}]'") from None
