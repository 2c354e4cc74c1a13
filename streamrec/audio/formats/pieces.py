"""What a decoder yields."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

from numpy.typing import NDArray

from streamrec.errors import AudioError


class Decoded(NamedTuple):
    frames: NDArray[Any]
    """As `Converter.push` takes them."""
    rate: int
    channels: int


class Hole(NamedTuple):
    """Time for which the recording has no sound."""

    seconds: float


class Flaw(Enum):
    """Sound was lost at this point."""

    DAMAGED = auto()
    TRUNCATED = auto()
    UNFINISHED = auto()
    """The mark of the end is missing, but perhaps no sound is."""


Pieces = Iterator[Decoded | Hole | Flaw]


class UnknownFormat(AudioError):
    """This decoder cannot open it; another may."""
