"""Reads binary model files, and turns every kind of damage into one clear message."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import ModelError

MAX_ARCHIVE_BYTES = 2**31
"""The limit on an archive's unpacked size."""


class BinaryReader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0
        self.byte_order = "<"

    def array(self, dtype: str, count: int) -> NDArray[Any]:
        kind = np.dtype(dtype).newbyteorder("<" if self.byte_order == "<" else ">")
        return np.frombuffer(self.take(count * kind.itemsize), kind)

    def ints(self, count: int) -> list[int]:
        return self.array("i4", count).tolist()

    def take(self, size: int) -> memoryview:
        require(0 <= size <= len(self.data) - self.offset, "it ends too soon")
        self.offset += size
        return memoryview(self.data)[self.offset - size : self.offset]

    def until(self, end: bytes) -> bytes:
        """The bytes before the next `end`, which is skipped too."""
        found = self.data.find(end, self.offset)
        require(found >= 0, "it ends too soon")
        return bytes(self.take(found + len(end) - self.offset)[: -len(end)])


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def read_archive(data: bytes, names: Sequence[str] = ()) -> dict[str, NDArray[Any]]:
    """An `.npz` file's arrays of numbers or text, by default all. A fault is a `ValueError`."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            size = sum(member.file_size for member in archive.zip.infolist())
            require(size <= MAX_ARCHIVE_BYTES, "it is far too large")
            arrays = {name: archive[name] for name in names or archive}
        for name, array in arrays.items():
            require(array.dtype.kind in "iufU" and array.itemsize, f"{name} is of a wrong type")
    # zipfile, any decompressor or the parser of an array's header may raise almost anything.
    except Exception as error:
        raise ValueError(str(error)) from None
    return arrays


@contextmanager
def reading(path: Path, kind: str) -> Iterator[BinaryReader]:
    try:
        with np.errstate(all="ignore"):  # The caller checks the results of damaged numbers.
            yield BinaryReader(path.read_bytes())
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}") from None
    except (ValueError, LookupError, OverflowError) as error:
        message = f"{path}: damaged, or not {kind} ({error}); install or copy it again"
        raise ModelError(message) from None
