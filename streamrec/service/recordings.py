"""Recordings of what the daemon heard, which are kept only when the user asks for them.

Each segment of speech is `NAME.wav` with `NAME.json` beside it. The JSON file is written last, so a
recording without one is incomplete.
"""

import logging
import os
import re
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.recent import Recent
from streamrec.audio.wav import write_wav
from streamrec.config.keep import KeepSettings
from streamrec.errors import AudioError
from streamrec.events import Event, SpeechEnd, Wake, Word
from streamrec.files.storage import state_home, write_whole

FORMAT_VERSION = 1
MAX_SECONDS = 30
"""Longer speech is of no use as a training example, and is not kept."""
MARGIN_SECONDS = 0.3
"""The sound that is kept on each side of the speech. Training learns the room's silence from it."""
_WAIT_FOR_WORDS_SECONDS = 1.0
"""The wait after a segment, because its last word may be committed after the speech has ended."""
_PURGE_SECONDS = 3600
"""How often expired recordings are looked for."""
_NAME = re.compile(r"\d{13}-[0-9a-f]{6}")
"""A recording's name is the milliseconds since 1970, and a random part."""

log = logging.getLogger(__name__)


class KeptRecording(msgspec.Struct):
    """One segment of speech. `text` is empty if no word was recognised in it."""

    version: int
    name: str
    time: float
    text: str
    confidence: float


class RecordingStore:
    """The kept recordings. Files that it did not write are left alone."""

    def __init__(self, settings: KeepSettings) -> None:
        self._settings = settings
        self.folder = Path(settings.folder or state_home() / "heard").expanduser()

    def add(self, samples: Samples, text: str, confidence: float) -> None:
        now = time.time()
        name = f"{int(now * 1000):013d}-{os.urandom(3).hex()}"
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_wav(self.recording(name), samples)
        entry = KeptRecording(FORMAT_VERSION, name, now, text, confidence)
        write_whole(self.folder / f"{name}.json", msgspec.json.encode(entry))
        self.purge()

    def entries(self) -> list[KeptRecording]:
        """Return the kept recordings, newest first."""
        entries = []
        for name in self._names():
            try:
                content = (self.folder / f"{name}.json").read_bytes()
                entries.append(msgspec.json.decode(content, type=KeptRecording))
            except (OSError, msgspec.DecodeError):
                continue  # It is being written or deleted just now.
        return entries

    def recording(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise AudioError(f"no kept recording is called {name!r}")
        return self.folder / f"{name}.wav"

    def remove(self, name: str) -> None:
        self.recording(name).with_suffix(".json").unlink(missing_ok=True)
        self.recording(name).unlink(missing_ok=True)

    def purge(self) -> None:
        """Delete the recordings that have expired, and the oldest ones beyond the limit."""
        oldest_ms = 1000 * (time.time() - 86400 * self._settings.days)
        for count, name in enumerate(self._names(), 1):
            if count > self._settings.max_recordings or int(name[:13]) < oldest_ms:
                self.remove(name)

    def _names(self) -> list[str]:
        stems = (path.stem for path in self.folder.glob("*.wav"))
        return sorted(filter(_NAME.fullmatch, stems), reverse=True)


class RecordingKeeper:
    """Cuts each segment of speech out of a stream and stores it. It never waits for the disk."""

    def __init__(self, settings: KeepSettings) -> None:
        self._store = RecordingStore(settings)
        self._disk = ThreadPoolExecutor(1, "keeper")
        self._recent = Recent((MAX_SECONDS + 10) * SAMPLE_RATE)
        self._ended: deque[SpeechEnd] = deque()
        self._words: deque[Word | Wake] = deque(maxlen=20 * MAX_SECONDS)
        self._purge_at = 0.0

    def accept_audio(self, samples: NDArray[Any], events: Iterable[Event], position: int) -> None:
        """Take the samples just fed to the recognizer, its events, and its position after them."""
        if position - len(samples) != self._recent.end:  # Audio was lost or muted.
            self._keep_until(np.inf)
            self._recent.restart(position - len(samples))
        scale = np.float32(1 / 32768 if samples.dtype == np.int16 else 1)
        self._recent.add(samples.astype(np.float32) * scale)
        for event in events:
            if isinstance(event, Word | Wake):
                self._words.append(event)
            elif isinstance(event, SpeechEnd):
                self._ended.append(event)
        self._keep_until(position / SAMPLE_RATE - _WAIT_FOR_WORDS_SECONDS)
        if time.monotonic() >= self._purge_at:
            self._purge_at = time.monotonic() + _PURGE_SECONDS
            self._disk.submit(self._store.purge)

    def close(self) -> None:
        """Store the segments that are still waiting."""
        self._keep_until(np.inf)
        self._disk.shutdown()

    def _keep_until(self, seconds: float) -> None:
        while self._ended and max(self._ended[0].at, self._ended[0].end) <= seconds:
            speech = self._ended.popleft()
            words = [w for w in self._words if w.start < speech.end and w.end > speech.start]
            start = round((speech.start - MARGIN_SECONDS) * SAMPLE_RATE)
            end = round((speech.end + MARGIN_SECONDS) * SAMPLE_RATE)
            blocks = self._recent.blocks(start, end)
            if blocks and speech.end - speech.start <= MAX_SECONDS:
                self._disk.submit(self._store_or_warn, np.concatenate(blocks), words)

    def _store_or_warn(self, samples: Samples, words: list[Word | Wake]) -> None:
        confidence = min((word.confidence for word in words), default=0.0)
        try:
            self._store.add(samples, " ".join(word.text for word in words), float(confidence))
        except OSError as error:
            log.warning("cannot keep speech in %s: %s", self._store.folder, error.strerror)
