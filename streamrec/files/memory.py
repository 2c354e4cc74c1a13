"""Keeps the process small: what only loading needed goes back to the system."""

import ctypes
import mmap
from threading import Lock
from typing import BinaryIO
from weakref import WeakSet

_mapped: WeakSet[mmap.mmap] = WeakSet()
_lock = Lock()
_libc = ctypes.CDLL(None)
_is_glibc = hasattr(_libc, "malloc_trim")
_M_ARENA_MAX = -8


def map_file(file: BinaryIO) -> mmap.mmap:
    """Read-only. `release_files` knows of it."""
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with _lock:
        _mapped.add(mapped)
    return mapped


def release_files() -> None:
    """A dictionary is read at the start and never again. Pages that are in use come back."""
    with _lock:
        for mapped in _mapped:
            mapped.madvise(mmap.MADV_DONTNEED)


def release_heap() -> None:
    """The allocator keeps what was freed, though a large array may not be able to use it."""
    if _is_glibc:
        _libc.malloc_trim(ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Among the threads to come. Of a heap of its own, up to 64 MB could never be released."""
    if _is_glibc:
        _libc.mallopt(_M_ARENA_MAX, 1)
