"""A recording or a pipe as the daemon's input. None of its sound is ever dropped."""

import queue
import threading
import time
from pathlib import Path

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.files import STANDARD_INPUT, read_blocks

_PACED_BLOCK = SAMPLE_RATE // 50
"""A file is handed on in blocks of 20 ms, as a microphone's sound is."""


class Playback:
    """A file comes at the speed of speech, and a pipe as fast as it is written."""

    live = False
    flowing = True
    problem = ""
    backlog = lag = 0.0

    def __init__(self, name: str, channel: int = 0) -> None:
        self.name, self._channel = name, channel
        self.description = "standard input" if name == STANDARD_INPUT else name
        self._paced = name != STANDARD_INPUT and Path(name).is_file()
        # A thread reads, so that a silent pipe cannot keep the daemon from its other duties.
        self._blocks: queue.Queue[Samples | Exception] = queue.Queue(maxsize=4)
        self._reader = threading.Thread(target=self._pump, name="input", daemon=True)
        self._end: Exception | None = None

    def acquire(self) -> None:
        if self._reader.ident is None:
            self._reader.start()

    def stand_by(self) -> None:
        pass

    def release(self) -> None:
        pass

    def read(self, timeout: float) -> Samples | None:
        if self._end is None:
            try:
                block = self._blocks.get(timeout=timeout)
            except queue.Empty:
                return None
            if not isinstance(block, Exception):
                return block
            self._end = block
        raise self._end

    def _pump(self) -> None:
        due = time.monotonic()
        try:
            for block in read_blocks(self.name, self._channel):
                if not self._paced:
                    self._blocks.put(block)
                    continue
                for start in range(0, len(block), _PACED_BLOCK):
                    piece = block[start : start + _PACED_BLOCK]
                    due += len(piece) / SAMPLE_RATE
                    time.sleep(max(0, due - time.monotonic()))
                    self._blocks.put(piece)
            self._blocks.put(EOFError())
        except Exception as error:
            self._blocks.put(error)
