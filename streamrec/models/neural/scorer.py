"""Turns a stream's sound into the head's log-posteriors."""

import numpy as np

from streamrec.audio.arrays import Floats, Samples
from streamrec.models.neural.encoder import BlockEncoder
from streamrec.models.neural.encoder_stream import EncoderStream
from streamrec.models.neural.head_network import HeadNetwork
from streamrec.models.whisper.architecture import FRAME_SAMPLES
from streamrec.search.scorer import NO_SCORES, Scorer


class NeuralScorer(Scorer):
    """Nothing carries over from one segment to the next."""

    frame_samples = FRAME_SAMPLES

    def __init__(self, encoder: BlockEncoder, head: HeadNetwork) -> None:
        self._stream, self._head = EncoderStream(encoder), head
        self._history = head.empty_history()

    def begin(self) -> None:
        self._stream.begin()
        self._history = self._head.empty_history()

    def push(self, samples: Samples) -> Floats:
        return self._score(self._stream.push(samples))

    def flush(self) -> Floats:
        return self._score(self._stream.flush())

    def _score(self, blocks: list[Floats]) -> Floats:
        scores = [self._head.run(features, self._history) for features in blocks]
        return np.concatenate(scores) if scores else NO_SCORES
