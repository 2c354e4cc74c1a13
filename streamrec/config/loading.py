"""From `config.toml` and flags to a checked `Config`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamrec.config.checking import Keys, Table, check, check_values, resolve_paths
from streamrec.config.settings import FORMAT_VERSION, Config
from streamrec.errors import ConfigError, TextError
from streamrec.files.storage import config_home

MAX_BYTES = 2**20


def default_path() -> Path:
    return config_home() / "config.toml"


class ConfigSource(NamedTuple):
    """Where settings come from, so that they can be read again."""

    path: Path | None = None
    """None stands for the user's own file, which need not exist."""
    overrides: Mapping[str, Any] = {}
    """These settings override the file. A key may be dotted, as in `search.beam`."""

    @property
    def file(self) -> Path:
        return self.path or default_path()

    def load(self) -> Config:
        wanted = self.path or os.path.lexists(self.file)
        return with_settings(_read(self.file) if wanted else Config(), self.overrides)


def load_config(path: Path | str | None = None, **settings: Any) -> Config:
    """The settings of a file, by default the user's own, with `settings` laid over them."""
    return ConfigSource(Path(path) if path else None, settings).load()


def with_settings(config: Config, settings: Mapping[str, Any]) -> Config:
    """A checked copy with some settings changed. Keys may be dotted; tables are merged."""
    if not settings:
        return config
    table = msgspec.to_builtins(config)
    for key, value in settings.items():
        for name in reversed(key.split(".")):
            value = {name: value}
        check_values(value)
        _merge(table, msgspec.to_builtins(value, enc_hook=_as_builtin))
    return check(table, Config)


def parse_setting(assignment: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, or else text without quotes."""
    import tomllib

    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set {assignment}: write it as KEY=VALUE, such as search.beam=80")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def _as_builtin(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's numbers have this method.
        return value.tolist()
    raise ConfigError(f"a setting cannot be a {type(value).__name__}")


def _merge(table: Table, changes: Table) -> None:
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def _read(path: Path) -> Config:
    from streamrec.config.toml import locate, parse
    from streamrec.files.text import read_text

    try:
        text = read_text(path, max_bytes=MAX_BYTES)
    except TextError as error:
        raise ConfigError(str(error)) from None
    table = parse(text, path)

    def place(keys: Keys) -> str:
        return f"{path}:{locate(text, keys)}: "

    check_values(table, place)
    version = table.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ConfigError(f"{path}: its format, {version}, needs a newer streamrec; upgrade it")
    config = check(table, Config, place)
    return resolve_paths(config, path.absolute().parent)
