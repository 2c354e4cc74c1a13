"""Turns recordings into examples to learn from: distorted sound with its words."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.files import read_audio
from streamrec.errors import AudioError
from streamrec.manifest import Row
from streamrec.training.neural.scenes import SceneMaker, Surroundings, level

MAX_SECONDS = 40
"""A longer recording is left out, because the cost of CTC grows with the square of the length."""
JOINED_SHARE = 0.2
"""The share of recordings that another follows at once, so that voices and levels change."""
JOINED_LEVEL_DB = 10.0
"""The most by which two joined recordings differ in level."""
SPEECHLESS_SHARE = 0.1
"""For each example with speech, this many are made that have none."""

_HOP_SAMPLES = 320
_MARGIN_SAMPLES = SAMPLE_RATE // 4
_SILENT_BELOW_DB = 30

log = logging.getLogger(__name__)


class SpeechExample(NamedTuple):
    samples: Samples
    text: str


def read_examples(rows: Sequence[Row]) -> list[SpeechExample]:
    """The recordings without the silence at their ends. Those of no use are left out."""
    examples = []
    for row in rows:
        try:
            samples = _trimmed(read_audio(row.path))
            if len(samples) > MAX_SECONDS * SAMPLE_RATE:
                raise AudioError(f"longer than the limit of {MAX_SECONDS} s; cut it into sentences")
        except AudioError as error:
            log.warning("%s; skipped", row.blame(error))
        else:
            examples.append(SpeechExample(samples, row.text))
    return examples


def distorted(
    clean: Sequence[SpeechExample],
    talk: Sequence[SpeechExample],
    around: Surroundings,
    random: Generator,
) -> Iterator[SpeechExample]:
    """Each example in a scene of its own, and some scenes that have no speech."""
    scenes = SceneMaker(around, [each.samples for each in talk], random)
    for samples, text in clean:
        yield SpeechExample(scenes.with_speech(samples), text)
        if random.random() < SPEECHLESS_SHARE:
            yield SpeechExample(scenes.without_speech(), "")


def partly_joined(clean: Sequence[SpeechExample], random: Generator) -> list[SpeechExample]:
    joined: list[SpeechExample] = []
    for samples, text in clean:
        fits = joined and len(joined[-1].samples) + len(samples) < MAX_SECONDS * SAMPLE_RATE // 2
        if fits and random.random() < JOINED_SHARE:
            first = joined.pop()
            gain = 10 ** (random.uniform(-1, 1) * JOINED_LEVEL_DB / 20)
            samples = np.r_[first.samples, samples * (gain * level(first.samples) / level(samples))]
            text = f"{first.text} {text}"
        joined.append(SpeechExample(samples, text))
    return joined


def _trimmed(samples: Samples) -> Samples:
    """Silence would cost as much to encode as speech does, and teach little."""
    if len(samples) < _MARGIN_SAMPLES // 2:
        raise AudioError("too short to hold a word")
    emphasised = np.diff(samples) ** 2
    powers = np.add.reduceat(emphasised, np.arange(0, len(emphasised), _HOP_SAMPLES))
    loud = np.flatnonzero(powers >= np.percentile(powers, 95) / 10 ** (_SILENT_BELOW_DB / 10))
    start, end = loud[0] * _HOP_SAMPLES, (loud[-1] + 1) * _HOP_SAMPLES
    return samples[max(0, start - _MARGIN_SAMPLES) : end + _MARGIN_SAMPLES]
