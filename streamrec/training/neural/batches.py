"""Reads cached examples from their shards, in batches of like length."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamrec.audio.arrays import Floats
from streamrec.training.neural.shards import STEPS_PER_DEVIATION, Shard

MASKED_CHANNEL_SHARE = 0.1
"""Each example loses this share of its channels, so that the head leans on no few of them."""
MASKS_PER_FRAME = 0.015
LONGEST_MASK_FRAMES = 6
"""Short stretches of time are masked too, so that the head learns to use their context."""


class CachedExample(NamedTuple):
    shard: Shard
    example: int
    units: list[int]
    """The columns that spell the example's text."""

    @property
    def frames(self) -> int:
        return self.shard.frames(self.example)


Batch = list[CachedExample]


def items_of(
    shards: Sequence[Shard], spell: Callable[[str], list[int] | None]
) -> list[CachedExample]:
    """The examples whose text can be spelt, and is not too long for their sound."""
    found = (
        CachedExample(shard, example, units)
        for shard in shards
        for example, text in enumerate(shard.texts)
        if (units := spell(text)) is not None
    )
    return [item for item in found if 1.5 * len(item.units) < item.frames]


def into_batches(items: Sequence[CachedExample], frames: int, random: Generator) -> list[Batch]:
    """In random order. Each batch has at most `frames` with its padding, or is one example."""
    jittered = [item.frames * random.uniform(0.95, 1.05) for item in items]
    batches: list[Batch] = [[]]
    for number in np.argsort(jittered):
        if batches[-1] and (len(batches[-1]) + 1) * jittered[number] > frames:
            batches.append([])
        batches[-1].append(items[number])
    return [batches[number] for number in random.permutation(len(batches))]


def read_features(
    batch: Sequence[CachedExample],
    mean: Floats,
    deviation: Floats,
    masking: Generator | None = None,
) -> Floats:
    """[example, frame, channel], standardised, and padded with zeros."""
    features = np.empty((len(batch), max(item.frames for item in batch), len(mean)), np.float32)
    for padded, (shard, example, _) in zip(features, batch, strict=True):
        steps, gain = shard.steps(example), 1 / deviation
        if masking:
            kept = masking.random(len(gain)) > MASKED_CHANNEL_SHARE
            gain = gain * kept / np.float32(1 - MASKED_CHANNEL_SHARE)
        rows, padded[len(steps) :] = padded[: len(steps)], 0
        rows[:] = steps
        rows *= shard.deviation * gain / STEPS_PER_DEVIATION
        rows += (shard.mean - mean) * gain
        if masking:
            for start in masking.integers(
                len(rows), size=masking.poisson(MASKS_PER_FRAME * len(rows))
            ):
                rows[start : start + masking.integers(1, LONGEST_MASK_FRAMES + 1)] = 0
    return features
