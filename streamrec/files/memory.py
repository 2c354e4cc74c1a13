"""Keeps the process small, by giving the memory that only loading needed back to the system."""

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
"""The number of glibc's `mallopt` setting that limits the number of heaps."""


def map_file(file: BinaryIO) -> mmap.mmap:
    """Map a file read-only, and register it with `release_files`."""
    mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with _lock:
        _mapped.add(mapped)
    return mapped


def release_files() -> None:
    """Drop the pages of all mapped files. Those that are still in use will be read again.

    A dictionary, for example, is read at the start and never again.
    """
    with _lock:
        for mapped in _mapped:
            mapped.madvise(mmap.MADV_DONTNEED)


def release_heap() -> None:
    """Return freed memory to the system. The allocator keeps it even if it cannot reuse it."""
    if _is_glibc:
        _libc.malloc_trim(ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Make later threads share one heap. A thread's own heap could hold on to 64 MB for good."""
    if _is_glibc:
        _libc.mallopt(_M_ARENA_MAX, 1)
