"""Serves files, block by block, to workers that cannot see this machine's disks."""

import errno
import functools
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, NamedTuple

from msgspec.structs import replace

from streamrec.config import Config, with_settings
from streamrec.config.checking import all_settings, meta_of

BLOCK_BYTES = 2**21

Block = tuple[int, int, bytes]
"""An `errno` or 0, the size of the whole file, and the bytes that were asked for."""

fetch_block: ContextVar[Callable[[int, int], Block]] = ContextVar("fetch_block")
"""In a worker, the function that fetches a block by its file's number and its offset."""

_NOT_FOR_RECOGNITION = {
    *("input", "history", "keep", "network", "hub", "wyoming", "typing", "transcribe", "serve")
}


class RemoteFile(NamedTuple):
    number: int

    def open(self) -> IO[bytes]:
        return _RemoteReader(self.number)  # type: ignore[return-value]


class RemoteSettings(NamedTuple):
    """Settings, with the grammar, dictionary, model and other files that they name."""

    config: Config
    paths: dict[str, str]
    """For each setting that names a file, the file's path among the copies."""
    files: dict[str, RemoteFile]
    run: bytes
    """A random id. It makes workers copy the files for each run, as they may have changed."""

    def copy_to(self, folder: Path) -> Config:
        for name, file in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with file.open() as source, (folder / name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
        return with_settings(self.config, {key: folder / to for key, to in self.paths.items()})


class FileServer:
    """Lets workers read the files that were shared, by number, and no others."""

    def __init__(self) -> None:
        self._paths: list[Path] = []

    def share(self, path: Path) -> RemoteFile:
        self._paths.append(path)
        return RemoteFile(len(self._paths) - 1)

    def share_settings(self, config: Config) -> RemoteSettings:
        paths, files = {}, {}
        for key, path in _named_paths(config):
            paths[key] = f"{key}/{path.name}"
            for file in _with_companions(key, path):
                files[f"{key}/{file.relative_to(path.parent)}"] = self.share(file)
        # The settings that recognition does not use are reset, since they may hold secrets.
        unused = {name: getattr(Config(), name) for name in (*_NOT_FOR_RECOGNITION, "plugins")}
        unused["transcribe"] = config.transcribe
        return RemoteSettings(replace(config, **unused), paths, files, os.urandom(8))

    def read(self, number: int, offset: int) -> Block:
        try:
            with self._paths[number].open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(offset)
                return 0, size, file.read(BLOCK_BYTES)
        except OSError as error:
            return error.errno or errno.EIO, 0, b""


def _named_paths(config: Config) -> Iterator[tuple[str, Path]]:
    for keys, field in all_settings(Config):
        if keys[0] not in _NOT_FOR_RECOGNITION and "path" in (meta_of(field).extra or {}):
            value = functools.reduce(getattr, keys, config)
            if value and value != field.default and Path(str(value)).exists():
                yield ".".join(keys), Path(os.path.abspath(str(value)))  # noqa: PTH100


def _with_companions(key: str, path: Path) -> list[Path]:
    found = list(path.rglob("*")) if path.is_dir() else [path]
    if key == "grammar":  # A grammar may use the files beside it.
        beside = ("slots/**/*", "intents/*.ini") if path.suffix == ".ini" else ("*.gram", "*.jsgf")
        found += [file for pattern in beside for file in path.parent.glob(pattern)]
    return list(filter(Path.is_file, found))


class _RemoteReader(io.RawIOBase):
    def __init__(self, number: int) -> None:
        self._number, self._fetch = number, fetch_block.get()
        self._position = 0
        self._load(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        done = 0
        while done < len(buffer) and self._position < self._size:
            if not 0 <= self._position - self._start < len(self._block):
                self._load(self._position - self._position % BLOCK_BYTES)
            data = self._block[self._position - self._start :][: len(buffer) - done]
            buffer[done : done + len(data)] = data
            self._position, done = self._position + len(data), done + len(data)
        return done

    def _load(self, start: int) -> None:
        error, self._size, block = self._fetch(self._number, start)
        if error:
            raise OSError(error, os.strerror(error))
        self._start, self._block = start, memoryview(block)
