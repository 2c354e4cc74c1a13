"""Makes varied copies of a take, as it might sound on another day, so that five takes suffice."""

import numpy as np
import soxr

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Samples
from streamrec.features.fft import apply_gains, bin_frequencies

MAX_SPEED_CHANGE = 0.10
"""The most that a copy is sped up or slowed down, as a share of its speed."""
MAX_PADDING_SECONDS = 0.35
"""The most silence that is added at either end."""
MAX_CROP = 0.1
"""The most that is cut from either end, as a share of the speech's length."""
NOISE_DB = (15.0, 50.0)
"""The range of the noise's level, in dB below the loudest 20 ms of the take."""
RIPPLE_DB = 2.5
"""The standard deviation of each of the slow ripples in a random filter."""
NOISELESS_SHARE = 0.15
"""The share of the copies that get no noise."""


def vary(
    samples: Samples, span: tuple[int, int], random: np.random.Generator
) -> tuple[Samples, tuple[int, int]]:
    """Return the sound with a random speed, filter and noise, and the new span of its speech."""
    start, end = span
    crops = (random.uniform(-2, 1, 2) * MAX_CROP * (end - start)).astype(int)
    first = start + crops[0] if crops[0] > 0 else 0
    last = end - crops[1] if crops[1] > 0 else len(samples)
    speed = 1 + random.uniform(-1, 1) * MAX_SPEED_CHANGE
    sound = soxr.resample(samples[first:last] - samples.mean(), speed, 1, "LQ")
    padding = (random.uniform(-0.3, 1, 2).clip(0) * MAX_PADDING_SECONDS * SAMPLE_RATE).astype(int)
    sound = np.pad(sound, padding)
    sound = filtered(sound, random.normal(0, RIPPLE_DB, 4), 0)
    if random.random() > NOISELESS_SHARE:
        white = random.standard_normal(len(sound))
        noise = filtered(white, random.normal(0, 2 * RIPPLE_DB, 4), random.uniform(0, 6))
        blocks = np.add.reduceat(sound**2, np.arange(0, len(sound), 320)) / 320
        sound += noise / noise.std() * blocks.max() ** 0.5 / 10 ** (random.uniform(*NOISE_DB) / 20)
    edges = (np.clip(span, first, last) - first) / speed + padding[0]
    return sound.astype(np.float32), (int(edges[0]), int(edges[1]))


def filtered(sound: Samples | Doubles, ripples_db: Doubles, fall_db_per_octave: float) -> Doubles:
    size = -(-len(sound) // 2048) * 2048
    hz = bin_frequencies(size)
    knots = np.linspace(0, 1, 33)
    ripple = np.cos(np.pi * np.outer(knots, np.arange(1, 1 + len(ripples_db)))) @ ripples_db
    gain_db = np.interp(np.log1p(hz / 700) / np.log1p(hz[-1] / 700), knots, ripple)
    gain_db -= fall_db_per_octave * np.log2(1 + hz / 100)
    return apply_gains(sound.astype(np.float64), 10 ** (gain_db / 20))[: len(sound)]
