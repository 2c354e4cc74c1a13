"""Finds a plugin's module, and fits the options in `config.toml` to its `run` function."""

import copy
import importlib
import importlib.util
import inspect
import os
import re
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from streamrec.config.checking import Keys, Table, check, did_you_mean
from streamrec.errors import ConfigError
from streamrec.files.bundled import bundled
from streamrec.transport.subscription import check_types

ENTRY_POINT_GROUP = "streamrec.plugins"


class PluginSpec(msgspec.Struct, frozen=True):
    name: str
    target: str
    """The path of a Python file, or an entry point's `module` or `module:function`."""
    options: Table
    folder: str
    """The folder at which relative paths start."""
    types: tuple[str, ...] | None = None
    """The event types that the user chose, which replace the module's `TYPES`."""
    rooms: tuple[str, ...] = ()


class _Common(msgspec.Struct):
    """The options that every plugin has."""

    use: str = ""
    enabled: bool = True
    rooms: tuple[str, ...] = ()
    types: tuple[str, ...] | None = None


def find_plugins(tables: dict[str, Table], folder: Path) -> list[PluginSpec]:
    """Return the enabled plugins. Only bundled ones are imported, to check their options."""
    specs = []
    for name, table in tables.items():
        if not re.fullmatch(r"[\w-]{1,64}", name):
            raise ConfigError(f'[plugins.{name}]: name it with letters, and add use = "{name}"')
        common = check(dict(table), _Common, _place(name))
        if not common.enabled:
            continue
        check_types(common.types or ())
        options = {key: table[key] for key in table if key not in _Common.__struct_fields__}
        target = _locate(name, common.use or name, folder)
        spec = PluginSpec(name, target, options, str(folder), common.types, common.rooms)
        specs.append(spec)
        if _is_bundled(spec):
            bind_options(load_plugin(spec)[0], spec)
    return specs


def _is_bundled(spec: PluginSpec) -> bool:
    return Path(spec.target).parent == bundled("plugins")


def _place(name: str) -> Callable[[Keys], str]:
    return lambda _: f"[plugins.{name}]: "


def _locate(name: str, use: str, folder: Path) -> str:
    if use.endswith(".py"):
        if not (path := folder / os.path.expanduser(use)).is_file():  # noqa: PTH111
            raise ConfigError(f"[plugins.{name}]: {path}: No such file")
        return str(path)
    targets = {path.stem: str(path) for path in bundled("plugins").glob("[!_]*.py")}
    if use not in targets:
        from importlib.metadata import entry_points

        targets |= {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if use not in targets:
        remedy = f'; there are {", ".join(sorted(targets))}, or add use = "FILE.py"'
        raise ConfigError(f"no plugin `{use}`{did_you_mean(use, targets) or remedy}")
    return targets[use]


def load_plugin(spec: PluginSpec) -> tuple[Any, tuple[str, ...]]:
    """Return a plugin's function, and the event types that it takes.

    A bundled plugin whose types depend on its options gives them by a function `_types`.
    """
    if spec.target.endswith(".py"):
        module, function = _import_file(spec), "run"
    else:
        module_name, _, function = spec.target.partition(":")
        module = importlib.import_module(module_name)
    if not callable(run := getattr(module, function or "run", None)):
        raise ConfigError(f"{spec.target}: a plugin needs a function `run(events)`")
    own = module._types(spec.options) if _is_bundled(spec) and hasattr(module, "_types") else None
    types = own or getattr(module, "TYPES", ()) if spec.types is None else spec.types
    return run, (types,) if isinstance(types, str) else tuple(types)


def _import_file(spec: PluginSpec) -> ModuleType:
    # The module gets a name of its own, so that a plugin called `json.py` shadows nothing.
    found = importlib.util.spec_from_file_location(f"streamrec.plugins.{spec.name}", spec.target)
    assert found and found.loader
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


def bind_options(run: Any, spec: PluginSpec) -> Table:
    """Return the keyword arguments for `run`, checked and converted by its annotations."""
    hints = typing.get_type_hints(run, include_extras=True)
    parameters = list(inspect.signature(run).parameters.values())[1:]
    fields: list[Any] = [
        (each.name, hints.get(each.name, Any), _default(each))
        for each in parameters
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    kind = msgspec.defstruct("Options", fields, kw_only=True, forbid_unknown_fields=not takes_any)

    def to_path(wanted: type, value: Any) -> Path:
        if wanted is not Path or not isinstance(value, str):
            raise TypeError("Expected `str`")
        return Path(spec.folder, os.path.expanduser(value))  # noqa: PTH111

    options = check(copy.deepcopy(spec.options), kind, _place(spec.name), to_path)
    return spec.options | msgspec.structs.asdict(options)


def _default(parameter: inspect.Parameter) -> Any:
    if parameter.default is parameter.empty:
        return msgspec.NODEFAULT
    return msgspec.field(default_factory=lambda: parameter.default)
