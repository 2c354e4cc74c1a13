"""A recording of any length, which can be read more than once."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.duration import estimated_seconds
from streamrec.audio.files import STANDARD_INPUT
from streamrec.audio.recent import Recent
from streamrec.errors import AudioError
from streamrec.files.storage import naming

log = logging.getLogger(__name__)


class Recording:
    """Use it as a context manager. A pipe is copied to a temporary file for that time."""

    def __init__(self, source: Path | str) -> None:
        self.name, self._path = str(source), Path(source)
        self.seconds: float | None = None
        """The duration, which is an estimate until the recording has been read to its end."""
        self.fault: AudioError | None = None
        """The error that ended the recording early, if any."""
        self._spool: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        if self.name == STANDARD_INPUT or self._path.is_fifo():
            self._spool = tempfile.TemporaryDirectory(prefix="streamrec-")
            copy = Path(self._spool.name) / "pipe.raw"
            with naming(copy), copy.open("wb") as file:
                for block in self.blocks():
                    file.write((block * 32768).clip(-32768, 32767).astype("<i2").tobytes())
            self._path = copy
        else:
            self.seconds = estimated_seconds(self._path)
        return self

    def __exit__(self, *_: object) -> None:
        if self._spool:
            self._spool.cleanup()

    def blocks(self) -> Iterator[Samples]:
        """Yield the sound. A damaged file yields what it has, and sets `fault`."""
        samples = 0
        try:
            for block in read_blocks(str(self._path)):
                samples += len(block)
                yield block
        except AudioError as error:
            if not samples:
                raise
            self.fault = error
        self.seconds = samples / SAMPLE_RATE

    def excerpts(self, spans: list[tuple[int, int]]) -> Iterator[Samples]:
        """Yield the samples of each span, as far as there are any. The starts must be in order."""
        blocks, recent = self.blocks(), Recent(max((b - a for a, b in spans), default=0))
        for start, end in spans:
            while recent.end < end and (block := next(blocks, None)) is not None:
                recent.add(block)
            yield np.concatenate([np.empty(0, np.float32), *recent.blocks(start, end)])
