"""An uploaded recording, recognised turn by turn."""

from collections.abc import AsyncGenerator, Generator
from contextlib import closing
from functools import partial
from typing import IO

from aiohttp import web

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.config import Config
from streamrec.errors import AudioError
from streamrec.events import Event
from streamrec.recognizer import Recognizer
from streamrec.servers.api.scheduler import Scheduler

_TURN_SAMPLES = SAMPLE_RATE
"""The sound that is recognised in one turn of the scheduler."""


class UploadedRecording:
    def __init__(self, file: IO[bytes], name: str, config: Config, scheduler: Scheduler) -> None:
        self._file, self._name, self._config, self._scheduler = file, name, config, scheduler
        self.duration = 0.0
        self.damage = ""
        """What is wrong with the recording, if only a part of it can be read."""

    async def measure(self) -> None:
        """Find the duration by decoding, since a header may lie.

        That is cheap beside recognition.
        """
        limit, samples = self._config.serve.longest_upload, 0
        with closing(self._blocks()) as blocks:
            while more := await self._scheduler.run(partial(_decode_some, blocks)):
                if (samples := samples + more) > limit * SAMPLE_RATE:
                    message = f"an upload may last at most {limit:g} s (serve.longest_upload)"
                    raise web.HTTPRequestEntityTooLarge(round(limit), text=message)
        if not samples:
            raise AudioError(self.damage or f"{self._name}: holds no sound")
        self.duration = round(samples / SAMPLE_RATE, 3)

    async def events(self, recognizer: Recognizer) -> AsyncGenerator[list[Event], None]:
        """Recognise the recording, and yield the events of each turn."""
        with closing(self._turns(recognizer)) as turns:
            while (events := await self._scheduler.run(lambda: next(turns, None))) is not None:
                yield [event for event in events if not event.transient]

    def _turns(self, recognizer: Recognizer) -> Generator[list[Event], None, None]:
        with closing(self._blocks()) as blocks:
            for block in blocks:
                for start in range(0, len(block), _TURN_SAMPLES):
                    yield recognizer.feed(block[start : start + _TURN_SAMPLES])
        yield recognizer.finish()

    def _blocks(self) -> Generator[Samples, None, None]:
        try:
            yield from read_blocks(self._file, self._config.channel, name=self._name)
        except AudioError as error:
            self.damage = str(error)


def _decode_some(blocks: Generator[Samples, None, None]) -> int:
    """Decode for about as long as a turn of recognition takes, and count the samples."""
    samples = 0
    while samples < 30 * _TURN_SAMPLES and (block := next(blocks, None)) is not None:
        samples += len(block)
    return samples
