"""Silero VAD, a small network that tells speech from music and noise far better than energy can."""

from typing import Any

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples

CHUNK_SAMPLES = 512
_CONTEXT_SAMPLES = 64
"""The network takes each chunk together with so many samples before it."""

START_PROBABILITY = 0.5
"""Speech starts above this. Lower follows a fainter voice, and also more music and noise."""
GO_ON_PROBABILITY = 0.3
"""Speech that has started lasts while the probability stays above this."""
START_CHUNKS = 2
"""So many chunks in a row make speech. More passes over barks, clicks and a clipped "no"."""
SURE_PROBABILITY = 0.9
"""A chunk above this is speech beyond doubt."""
SURE_CHUNKS = 5
"""A run with so many such chunks is speech beyond doubt too. Fewer vouch for more sneezes."""


class SileroVad:
    """Positions are samples of the stream. Any number of streams may share the ONNX `session`."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self.onset = self.last_speech = 0
        """Where the latest run of speech began, and how far it has come."""
        self.is_sure = False
        """Whether that run is speech beyond doubt."""
        self.restart(0)

    def restart(self, position: int) -> None:
        """Go on at this position, after sound that was left out."""
        self._position, self._run, self._sure_chunks = position, 0, 0
        self._pending = np.zeros(_CONTEXT_SAMPLES, np.float32)
        self._state = np.zeros((2, 1, 128), np.float32)

    def push(self, samples: Samples) -> None:
        self._pending = np.concatenate((self._pending, samples))
        while len(self._pending) >= _CONTEXT_SAMPLES + CHUNK_SAMPLES:
            chunk = self._pending[None, : _CONTEXT_SAMPLES + CHUNK_SAMPLES]
            inputs = {"input": chunk, "state": self._state, "sr": np.array(SAMPLE_RATE)}
            probability, self._state = self._session.run(None, inputs)
            self._pending = self._pending[CHUNK_SAMPLES:]
            self._position += CHUNK_SAMPLES
            needed = GO_ON_PROBABILITY if self._run else START_PROBABILITY
            self._run = self._run + 1 if probability[0, 0] > needed else 0
            self._sure_chunks += probability[0, 0] > SURE_PROBABILITY
            self._sure_chunks *= bool(self._run)
            if self._run >= START_CHUNKS:
                self.onset = self._position - self._run * CHUNK_SAMPLES
                self.last_speech, self.is_sure = self._position, self._sure_chunks >= SURE_CHUNKS
