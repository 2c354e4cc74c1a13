"""Where files live, and how they are written without ever being seen half done."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def config_home() -> Path:
    return _home("XDG_CONFIG_HOME", ".config")


def state_home() -> Path:
    """The folder for data that must be kept."""
    return _home("XDG_STATE_HOME", ".local/state")


def cache_home() -> Path:
    """The folder for data that can be built again."""
    return _home("XDG_CACHE_HOME", ".cache")


def _home(variable: str, fallback: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / fallback) / "streamrec"


@contextmanager
def atomic_write(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk.

    If `durable` is false, a power cut may lose the file, but frequent writes wear a flash card
    less.
    """
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with naming(path), draft.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.filename == str(draft):
            error.filename, error.filename2 = str(path), None
        raise
    finally:
        with suppress(OSError):  # The draft may be gone, or may never have been made.
            draft.unlink()


@contextmanager
def naming(file: Path | str) -> Iterator[None]:
    """Add the name of `file` to the error for a full disk, which otherwise names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and not error.filename:
            error.filename = str(file)
        raise


def write_whole(path: Path, data: bytes, durable: bool = True) -> None:
    """Write bytes to a file with `atomic_write`."""
    with atomic_write(path, durable) as file:
        file.write(data)


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Lock a folder against all processes. Readers may hold a `shared` lock together."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
