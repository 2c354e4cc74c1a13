"""Runs the encoder over a stream, block by block, in constant memory."""

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.models.neural.blocks import (
    BLOCK_FRAMES,
    BLOCK_SAMPLES,
    LOOK_AHEAD_FRAMES,
    RESTART_BLOCKS,
)
from streamrec.models.neural.encoder import BlockEncoder, EncoderCache
from streamrec.models.whisper.architecture import FRAME_SAMPLES

REACH_BEFORE = 520
"""A frame depends on this many samples before its start."""
REACH_AFTER = 200
"""A frame depends on this many samples after its end."""
_WINDOW_FRAMES = BLOCK_FRAMES + LOOK_AHEAD_FRAMES


class EncoderStream:
    """One segment of speech after another. How the samples are cut into calls changes no bit."""

    def __init__(self, encoder: BlockEncoder) -> None:
        self._encoder, self._cache = encoder, EncoderCache(encoder.shape)
        self.begin()

    def begin(self, position: int = 0) -> None:
        """Starts a segment, with no past. Training varies the `position` of its first frame."""
        self._samples = np.zeros(REACH_BEFORE, np.float32)
        self._start = 0  # The next block's reach begins here in `_samples`.
        self._position, self._cache.frames = position, 0

    def push(self, samples: Samples) -> list[Floats]:
        """The features of each block whose look-ahead is now complete, as [frame, channel]."""
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        return self._blocks_with(_WINDOW_FRAMES)

    def flush(self) -> list[Floats]:
        """The remaining blocks. The sound is padded to an even number of frames."""
        padding = -(len(self._samples) - REACH_BEFORE) % (2 * FRAME_SAMPLES) + REACH_AFTER
        self._samples = np.pad(self._samples, (0, padding))
        return self._blocks_with(1)

    def _blocks_with(self, frames: int) -> list[Floats]:
        """Encodes the next block for as long as so many frames of sound are left."""
        blocks = []
        while len(self._samples) - self._start >= _samples_for(frames):
            if self._position + _WINDOW_FRAMES > self._encoder.shape.max_source_positions:
                self._restart()
            blocks.append(self._step())
        needless = max(0, self._start - RESTART_BLOCKS * BLOCK_SAMPLES)
        self._samples, self._start = self._samples[needless:], self._start - needless
        return blocks

    def _step(self) -> Floats:
        window = self._samples[self._start :][: _samples_for(_WINDOW_FRAMES)]
        features = self._encoder.run(window, self._position, self._cache)
        self._position += BLOCK_FRAMES
        self._start += BLOCK_SAMPLES
        return features

    def _restart(self) -> None:
        """Encodes the last few blocks once more from position 0, as the past of what follows."""
        blocks = min(RESTART_BLOCKS, self._start // BLOCK_SAMPLES)
        self._start -= blocks * BLOCK_SAMPLES
        self._position = self._cache.frames = 0
        for _ in range(blocks):
            self._step()


def _samples_for(frames: int) -> int:
    return REACH_BEFORE + frames * FRAME_SAMPLES + REACH_AFTER
