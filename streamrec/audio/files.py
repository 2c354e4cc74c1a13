"""Recordings and standard input, streamed in blocks."""

import logging
import os
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.convert import Converter
from streamrec.audio.formats.bytestream import ByteStream
from streamrec.audio.formats.pieces import Decoded, Flaw, Hole, Pieces
from streamrec.audio.formats.reading import read_pieces
from streamrec.errors import AudioError

STANDARD_INPUT = "-"

MAX_HOLES_SECONDS = 24 * 3600
"""The limit on all the gaps in a recording together, since a few bytes can claim an hour's gap."""
_PLACES_NAMED = 5
"""An error message names at most this many damaged places."""
_SAME_PLACE_SECONDS = 1.0
"""Faults that are closer together than this count as one damaged place."""

log = logging.getLogger(__name__)


def read_blocks(
    source: Path | str | IO[bytes], channel: int = 0, *, track: int = 0, name: str = ""
) -> Generator[Samples, None, None]:
    """A recording as 16 kHz mono, in blocks of any size; `-` is standard input, as it arrives.

    A file that is truncated, damaged or holds NaN first yields all the sound it has, then raises
    `AudioError`. If `channel` is given, only that channel is read, and `track` chooses among a
    film's sound tracks; both count from 1. An open file is read from its start and left open;
    `name` stands for it in messages, and its suffix may mark the file as raw samples.
    """
    name = name or _name(source)
    suffix = STANDARD_INPUT if source == STANDARD_INPUT else Path(name).suffix.lower()
    try:
        with _open(source) as file:
            yield from _Timeline(name, channel).blocks(read_pieces(ByteStream(file), suffix, track))
    except OSError as error:
        raise AudioError(f"{name}: {error.strerror or error}") from None
    except AudioError as error:
        raise AudioError(f"{name}: {error}") from None


def read_audio(source: Path | str | IO[bytes], channel: int = 0, *, track: int = 0) -> Samples:
    """A whole recording as 16 kHz mono."""
    return np.concatenate(list(read_blocks(source, channel, track=track)))


def _name(source: Path | str | IO[bytes]) -> str:
    if source == STANDARD_INPUT:
        return "standard input"
    return str(source) if isinstance(source, str | os.PathLike) else "the recording"


def _open(source: Path | str | IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    if not isinstance(source, str | os.PathLike):
        return nullcontext(source)
    if source != STANDARD_INPUT:
        return Path(source).open("rb", buffering=0)
    if os.isatty(0):
        raise AudioError("is a terminal; pipe sound into it, or name a file")
    return open(0, "rb", buffering=0, closefd=False)


class _Timeline:
    """Joins pieces of any rate and layout, and remembers where sound was lost."""

    def __init__(self, name: str, channel: int) -> None:
        self._name, self._channel = name, channel
        self._converter: Converter | None = None
        self._layout = (0, 0)
        self._seconds = self._hole_seconds = 0.0
        self._invalid_samples = 0
        self._places: list[float] = []
        self._damaged_places, self._last_damage = 0, -_SAME_PLACE_SECONDS
        self._ending: Flaw | None = None
        """The flaw that has followed the latest sound, if any."""

    def blocks(self, pieces: Pieces) -> Iterator[Samples]:
        fault = ""
        try:
            for piece in pieces:
                yield from (block for block in self._take(piece) if len(block))
        except AudioError as error:
            if not self._seconds:
                raise
            fault = f"after {_clock(self._seconds)}: {error}"
        if self._seconds == self._hole_seconds:
            cause = {Flaw.TRUNCATED: "truncated: it ", Flaw.DAMAGED: "damaged: it "}
            raise AudioError(f"{cause.get(self._ending or Flaw.UNFINISHED, '')}holds no sound")
        yield self._flush()
        if faults := list(filter(None, [*self._faults(), fault])):
            raise AudioError("; ".join(faults))
        if self._ending:
            ending = _clock(self._seconds)
            log.warning("%s: has no proper end, so it may be cut off at %s", self._name, ending)

    def _take(self, piece: Decoded | Hole | Flaw) -> Iterator[Samples]:
        if isinstance(piece, Flaw):
            if piece is Flaw.DAMAGED:
                self._note_damage()
            if self._ending is not Flaw.TRUNCATED and (piece is Flaw.TRUNCATED or not self._ending):
                self._ending = piece
            return
        if self._ending is Flaw.TRUNCATED:
            self._note_damage()
        self._ending = None
        if isinstance(piece, Hole):
            yield from self._silence(piece.seconds)
            return
        if not self._converter or self._layout != (piece.rate, piece.channels):
            yield self._flush()
            self._converter = Converter(piece.rate, piece.channels, self._channel)
            self._layout = piece.rate, piece.channels
        self._seconds += piece.frames.size / piece.channels / piece.rate
        yield self._converter.push(piece.frames)

    def _silence(self, seconds: float) -> Iterator[Samples]:
        if self._hole_seconds + seconds > MAX_HOLES_SECONDS:
            raise AudioError(f"its gaps add up to over {MAX_HOLES_SECONDS // 3600} hours")
        yield self._flush()
        self._seconds, self._hole_seconds = self._seconds + seconds, self._hole_seconds + seconds
        for left in range(round(seconds * SAMPLE_RATE), 0, -SAMPLE_RATE):
            yield np.zeros(min(left, SAMPLE_RATE), np.float32)

    def _flush(self) -> Samples:
        converter, self._converter = self._converter, None
        if not converter:
            return np.empty(0, np.float32)
        self._invalid_samples += converter.invalid_samples
        return converter.finish()

    def _note_damage(self) -> None:
        if self._seconds - self._last_damage >= _SAME_PLACE_SECONDS:
            self._damaged_places += 1
            if len(self._places) < _PLACES_NAMED:
                self._places.append(self._seconds)
        self._last_damage = self._seconds

    def _faults(self) -> Iterator[str]:
        truncated = self._ending is Flaw.TRUNCATED
        # The last packet of a truncated file is broken too, which need not be reported.
        places = [at for at in self._places if not truncated or at < self._seconds - 0.1]
        if places:
            more = self._damaged_places - len(self._places)
            others = f" and {more:,} later places" if more else ""
            yield f"damaged at {', '.join(map(_clock, places))}{others}"
        if truncated:
            yield f"truncated after {_clock(self._seconds)}"
        if count := self._invalid_samples:
            yield f"{count:,} samples are NaN or infinite, and were taken as silence"


def _clock(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2f} s"
    whole = int(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
