"""The encoder's outputs on disk, so that they are computed once and learnt from many times.

A shard holds some minutes of examples in two files: their features as bytes, and a description.
The description is written last, so a shard that was cut short is simply made again.
"""

from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamrec.audio.arrays import Floats
from streamrec.files.storage import atomic_write, write_whole
from streamrec.models.neural.encoder import BlockEncoder
from streamrec.models.neural.encoder_stream import EncoderStream
from streamrec.training.neural.examples import SpeechExample

STEPS_PER_DEVIATION = 20
"""Features are stored in bytes, which then cover six standard deviations either way."""
LATE_START_SHARE = 0.3
"""The share of examples that begin at a late position, as a sentence in a long segment does."""
LATEST_START_FRAMES = 1200


class _ShardIndex(msgspec.Struct, frozen=True):
    texts: list[str]
    ends: list[int]
    """The frame after each example's last."""
    mean: list[float]
    deviation: list[float]


class Shard:
    def __init__(self, path: Path) -> None:
        found = msgspec.json.decode(path.with_suffix(".json").read_bytes(), type=_ShardIndex)
        self.texts, self._edges = found.texts, [0, *found.ends]
        self.mean, self.deviation = np.array([found.mean, found.deviation], np.float32)
        self.total_frames = self._edges[-1]
        self._steps: NDArray[np.int8] = np.load(path.with_suffix(".npy"), mmap_mode="r")

    def frames(self, example: int) -> int:
        return self._edges[example + 1] - self._edges[example]

    def steps(self, example: int) -> NDArray[np.int8]:
        """[frame, channel], from this shard's `mean`, in `STEPS_PER_DEVIATION`."""
        return self._steps[self._edges[example] : self._edges[example + 1]]


def is_written(path: Path) -> bool:
    return path.with_suffix(".json").exists() and path.with_suffix(".npy").exists()


def write_shard(
    path: Path, examples: Iterable[SpeechExample], encoder: BlockEncoder, random: Generator
) -> None:
    stream, texts, features = EncoderStream(encoder), [], list[Floats]()
    for samples, text in examples:
        is_late = random.random() < LATE_START_SHARE
        stream.begin(int(random.integers(LATEST_START_FRAMES)) if is_late else 0)
        features.append(np.concatenate(stream.push(samples) + stream.flush()))
        texts.append(text)
    ends = np.cumsum([len(each) for each in features], dtype=int)
    frames = np.concatenate(features or [np.zeros((1, encoder.channels), np.float32)])
    mean, deviation = frames.mean(0, np.float64), frames[::4].std(0) + 1e-3
    frames -= mean.astype(np.float32)
    frames *= STEPS_PER_DEVIATION / deviation
    with atomic_write(path.with_suffix(".npy")) as file:
        np.save(file, np.rint(frames, out=frames).clip(-127, 127, out=frames).astype(np.int8))
    description = _ShardIndex(texts, ends.tolist(), mean.tolist(), deviation.tolist())
    write_whole(path.with_suffix(".json"), msgspec.json.encode(description))
