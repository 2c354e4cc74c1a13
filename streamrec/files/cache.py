"""Caches arrays that are slow to derive. They are keyed by content, and mapped into memory.

A cache file is a JSON header line, then each array's bytes at a multiple of 64. The header holds
a checksum of the rest, because the compiled code trusts every index that it reads.
"""

import json
import logging
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import ModelError
from streamrec.files.memory import map_file
from streamrec.files.storage import atomic_write, cache_home, write_whole

Arrays = dict[str, NDArray[Any]]

FORMAT_VERSION = 1
MAX_FILES = 200
"""With more files than this, those that were used longest ago are removed."""
MAX_BYTES = 2**29
"""The oldest files are also removed when all of them together are larger than this."""
LARGE_BYTES = 2**19
"""A source this large is read only if the file system says that it may have changed."""
SETTLED_SECONDS = 5.0
"""File times are coarse, so the times of a file younger than this cannot vouch for its content."""
_HEADER_BYTES = 4096
_ALIGNMENT = 64

_PACKAGE = Path(__file__).parents[1]
BUILDING_FOLDERS = ("files", "audio", "features", "hmm", "language", "search", "models")
"""The folders of the code that makes cached arrays. A test checks every builder's imports."""

log = logging.getLogger(__name__)


def cached(name: str, key: Iterable[Path | str], build: Callable[[], Arrays]) -> Arrays:
    """The read-only arrays of `build`, which runs only if no sound copy is stored under `key`.

    A path in the key stands for that file's content. The key need not mention the code. All source
    that a builder can reach is added to it, and so are the present values of the constants in the
    builder's own module.
    """
    key = [code_fingerprint(), _constants_of(build), *key]
    path = cache_home() / f"{name}-{fingerprint(key)}.arrays"
    try:
        return _load(path)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, KeyError, TypeError):
        log.warning("%s is damaged; building it again", path)
    arrays = {name: np.ascontiguousarray(array) for name, array in build().items()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _save(path, arrays)
        _evict(path.parent)
        return _load(path)
    except OSError as error:
        log.warning("cannot cache in %s (%s), so each start is slow", path.parent, error.strerror)
        return arrays


def fingerprint(key: Iterable[Path | str]) -> str:
    parts = [_describe(part) if isinstance(part, Path) else part for part in key]
    text = json.dumps([FORMAT_VERSION, *parts]).encode()
    return f"{zlib.crc32(text):08x}{zlib.adler32(text):08x}"


def pack_strings(strings: Iterable[str]) -> NDArray[np.uint8]:
    """Pack strings without line breaks into an array that can be cached."""
    return np.frombuffer("".join(f"{each}\n" for each in strings).encode(), np.uint8)


def unpack_strings(packed: NDArray[np.uint8]) -> list[str]:
    return packed.tobytes().decode().split("\n")[:-1]


class PackedStrings(Sequence[str]):
    """Acts like a list of the packed strings, without the time and memory to make one."""

    def __init__(self, packed: NDArray[np.uint8]) -> None:
        self._packed = packed
        self._ends = np.flatnonzero(packed == ord("\n"))

    def __len__(self) -> int:
        return len(self._ends)

    def __iter__(self) -> Iterator[str]:
        return iter(unpack_strings(self._packed))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        end = self._ends[index]
        start = self._ends[index - 1] + 1 if index % len(self) else 0
        return self._packed[start:end].tobytes().decode()


@cache
def code_fingerprint(*further_folders: str) -> str:
    """A checksum of all source in `BUILDING_FOLDERS` and in `further_folders`."""
    checksum = 0
    for name in (*BUILDING_FOLDERS, *further_folders):
        for folder, inner, files in os.walk(_PACKAGE / name):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            for file in sorted(files):
                if not file.endswith((".so", ".c")):
                    checksum = zlib.crc32(Path(folder, file).read_bytes(), checksum)
    return f"{checksum:08x}"


def _constants_of(function: Callable[[], Arrays]) -> str:
    """The numeric constants of a function's module, which a tuning script changes in memory."""
    names = getattr(function, "__globals__", {})
    return repr({k: v for k, v in names.items() if k.isupper() and isinstance(v, int | float)})


def _describe(path: Path) -> str:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            is_settled = time.time() - status.st_ctime > SETTLED_SECONDS
            # Our own files are always read, so that damage is noticed.
            is_source = not path.is_relative_to(cache_home())
            if status.st_size >= LARGE_BYTES and is_settled and is_source:
                return f"{_remembered_checksum(file, status)}/{status.st_size}"
            return f"{_checksum(file)}/{file.tell()}"
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None


def _remembered_checksum(file: BinaryIO, status: os.stat_result) -> int:
    """A file's checksum, which is remembered for as long as the file's status is the same.

    Any write moves the time of change, and no program can set that back. If a remembered checksum
    is damaged, it only names another cache file, which is then built.
    """
    marks = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    identity, path = repr((file.name, *marks)), cache_home() / "checksums.json"
    try:
        notes = {key: int(value) for key, value in json.loads(path.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        notes = {}
    if identity not in notes:
        notes[identity] = _checksum(file)
        with suppress(OSError):  # The cache may be read-only.
            path.parent.mkdir(parents=True, exist_ok=True)
            latest = dict(list(notes.items())[-MAX_FILES:])
            write_whole(path, json.dumps(latest).encode(), durable=False)
    return notes[identity]


def _checksum(file: BinaryIO, checksum: int = 0) -> int:
    # The file is read and not mapped, so that unused pages stay out of the process's memory.
    while block := file.read(2**18):
        checksum = zlib.crc32(block, checksum)
    return checksum


def _save(path: Path, arrays: Arrays) -> None:
    layout, offset = {}, _HEADER_BYTES
    blocks: list[bytes | memoryview] = []
    for name, array in arrays.items():
        layout[name] = [array.dtype.str, array.shape, offset]
        padding = bytes(-array.nbytes % _ALIGNMENT)
        blocks += [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, padding]
        offset += array.nbytes + len(padding)
    checksum = zlib.crc32(json.dumps(layout).encode())
    for block in blocks:
        checksum = zlib.crc32(block, checksum)
    header = json.dumps({"version": FORMAT_VERSION, "checksum": checksum, "arrays": layout})
    with atomic_write(path) as file:
        file.write(header.encode().ljust(_HEADER_BYTES - 1) + b"\n")
        file.writelines(blocks)


def _load(path: Path) -> Arrays:
    with path.open("rb") as file:
        header = json.loads(file.read(_HEADER_BYTES))
        layout = header["arrays"]
        if header["checksum"] != _checksum(file, zlib.crc32(json.dumps(layout).encode())):
            raise ValueError("wrong checksum")
        mapped = map_file(file)
    with suppress(OSError):  # The cache may be read-only.
        os.utime(path)
    return {name: np.ndarray(shape, kind, mapped, at) for name, (kind, shape, at) in layout.items()}


def _evict(folder: Path) -> None:
    with suppress(FileNotFoundError):  # Another process may be removing them too.
        files = sorted(folder.glob("*.arrays"), key=lambda path: -path.stat().st_mtime_ns)
        total = 0
        for number, path in enumerate(files):
            total += path.stat().st_size
            if number >= MAX_FILES or (number and total > MAX_BYTES):
                path.unlink()
