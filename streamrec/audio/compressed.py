"""Every format that libsndfile reads: FLAC, Ogg, MP3, AIFF, NIST SPHERE and more."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress

import soundfile

from streamrec.arrays import Floats
from streamrec.errors import AudioError

_BLOCK_FRAMES = 2**13
_MP3_SLACK_FRAMES = 4 * 1152
_CONVERT = "convert it with `ffmpeg -i FILE out.wav`"


class SoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that is read once, from start to end."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._head = os.pread(file.fileno(), 1024, 0)
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        try:
            # libsndfile closes the descriptor when it fails, whatever it is told.
            super().__init__(os.dup(file.fileno()))
        except soundfile.LibsndfileError:
            if self._head.startswith(b"NIST") and b"shorten" in self._head:
                raise AudioError(f"SPHERE with `shorten` compression; {_CONVERT}") from None
            raise AudioError(
                f"damaged, or not WAV, FLAC, Ogg, MP3, AIFF, SPHERE, .smp or .raw; {_CONVERT}"
            ) from None

    def seekable(self) -> bool:
        # Otherwise soundfile seeks after each read, which makes the MP3 decoder click.
        return False

    def frames_in_blocks(self) -> Iterator[Floats]:
        done = 0
        with suppress(soundfile.LibsndfileError):
            while len(block := self.read(_BLOCK_FRAMES, dtype="float32")):
                done += len(block)
                yield block
            if not self._truncated(done):
                return
        raise AudioError(f"truncated or damaged after {done / self.samplerate:.2f} s")

    def _truncated(self, frames_read: int) -> bool:
        if self.format == "MP3":  # without one of these tags, the length is only an estimate
            declared = b"Xing" in self._head or b"Info" in self._head
            return declared and frames_read < self.frames - _MP3_SLACK_FRAMES
        if self.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", self._head)):
            return frames_read * self.channels < int(count[1])
        # libsndfile shortens the length to what is there, and tells only its log.
        if sizes := re.search(r"(?:SSND|data) : (\d+) \(should be (\d+)\)", self.extra_info):
            return int(sizes[2]) < int(sizes[1]) < 0x7F000000
        return self.format == "OGG" and "lacks an end-of-stream" in self.extra_info
