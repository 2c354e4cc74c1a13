"""What a decoder yields."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

from numpy.typing import NDArray

from streamrec.errors import AudioError


class Decoded(NamedTuple):
    frames: NDArray[Any]
    """The samples, in a form that `Converter.push` takes."""
    rate: int
    channels: int


class Hole(NamedTuple):
    """A stretch of time for which the recording has no sound."""

    seconds: float


class Flaw(Enum):
    """Sound was lost at this point."""

    DAMAGED = auto()
    TRUNCATED = auto()
    UNFINISHED = auto()
    """The end marker is missing, though the sound may be complete."""


Pieces = Iterator[Decoded | Hole | Flaw]


class UnknownFormat(AudioError):
    """This decoder cannot open the recording, but another may."""
