"""Changes to a user's `config.toml`, which reach the file all at once or not at all."""

import os
import stat
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import msgspec
import tomlkit

from streamrec.config import Config, ConfigSource, with_settings
from streamrec.config.checking import resolve_paths
from streamrec.config.loading import MAX_BYTES
from streamrec.errors import ConfigError, StreamrecError
from streamrec.files.storage import atomic_write
from streamrec.files.text import read_text

_HEADER = "# `streamrec config` lists every setting, with its default.\n"


class ConfigDraft:
    """Pending changes to the file of `source`, which need not exist.

    Its overrides are the first.
    """

    def __init__(self, source: ConfigSource) -> None:
        self.file = source.file
        self.changes = dict(source.overrides)
        """The new values. A key may be dotted, as in `typing.tool`."""
        # If the file is a symbolic link, it stays one.
        self._target = Path(os.path.realpath(self.file))
        self.source.load()
        self._check_writable()

    @property
    def source(self) -> ConfigSource:
        """The settings as they would be after saving."""
        return ConfigSource(self.file if self.file.exists() else Path(os.devnull), self.changes)

    def save(self) -> None:
        """Write the changes.

        The other settings, the comments and the file's permissions are kept.
        """
        before = self._target.stat() if self._target.exists() else None
        text = read_text(self._target, max_bytes=MAX_BYTES) if before else ""
        changed = _with_values(text, self._values())
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._target) as file:
                if before:  # The permissions matter, because the file may hold a password.
                    os.fchmod(file.fileno(), stat.S_IMODE(before.st_mode))
                file.write((changed if before else _HEADER + changed).encode())
        except OSError as error:
            remedy = "make room, or name another file with --config"
            raise StreamrecError(f"cannot write {self.file}: {error.strerror}; {remedy}") from None

    def _check_writable(self) -> None:
        """Raise now if saving would fail, so that the user does not first wait for a download."""
        folder = next(parent for parent in self._target.parents if parent.exists())
        is_open = folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)
        if self._target.exists():
            is_open &= self._target.is_file() and os.access(self._target, os.W_OK)
        if not is_open:
            raise ConfigError(f"{self.file} cannot be written; name another file with --config")

    def _values(self) -> dict[str, Any]:
        """Return the changed values, with their paths made absolute.

        A flag's path starts at the working folder, but in the file it would start at the file's.
        """
        config = resolve_paths(with_settings(Config(), self.changes), Path.cwd())
        table = msgspec.to_builtins(config)
        return {key: reduce(getitem, key.split("."), table) for key in self.changes}


def _with_values(text: str, values: dict[str, Any]) -> str:
    document = tomlkit.parse(text)
    # New plain keys go at the top, so that none comes between a table and the comment above it.
    added = {
        key: value
        for key, value in values.items()
        if "." not in key and key not in document and not isinstance(value, dict)
    }
    for key, value in values.items():
        if key not in added:
            *tables, name = key.split(".")
            table: Any = document
            for each in tables:
                table = table.setdefault(each, {})
            table[name] = value
    return "\n".join(filter(None, (tomlkit.dumps(added), tomlkit.dumps(document))))
