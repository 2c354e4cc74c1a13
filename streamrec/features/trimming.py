"""Finds the speech in a recording by its Mahalanobis distance from the background."""

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.features.framing import INT16_SCALE
from streamrec.features.measures import log_energy, remove_dc

BLOCK_SAMPLES = SAMPLE_RATE // 100
"""The level is measured in blocks of 10 ms."""
NATS_PER_DB = np.log(10) / 10

MIN_DISTANCE = 3.0
"""A block is loud if its log energy is this many standard deviations above the background's."""
MIN_PEAK_DISTANCE = 4.0
"""The loudest blocks must reach this distance. A higher value refuses more takes as mere
background, including faint ones."""
MIN_SPREAD_DB = 1.0
"""The least standard deviation of the background, since the quietest blocks understate it."""
MAX_SPREAD_DB = 2.0
"""The largest standard deviation, since in a tightly cut take the quietest blocks are speech."""
RANGE_DB = 40.0
"""Whatever the background, sound this far below the peak is not speech."""
BURST_DB = 15.0
"""A burst this far below the peak is speech only if it lies between louder bursts."""
MAX_GAP_BLOCKS = 15
"""Loud blocks that lie at most this far apart belong to the same burst."""
MIN_BURST_BLOCKS = 4
"""A burst with fewer loud blocks than this is ignored, unless there is no longer one."""
SILENT_DB = 20.0
"""A take is silent if it never rises this far above one step of a 16-bit sample. That is about -70
dB of full scale."""
STEADY_BLOCKS = 40
"""A steady sound that is no longer than this may be a tightly cut vowel, so it counts as speech."""


def speech_span(samples: Samples) -> tuple[int, int] | None:
    """Return the start and end of the speech in samples, or None if there is only background."""
    blocks = samples[: len(samples) // BLOCK_SAMPLES * BLOCK_SAMPLES].reshape(-1, BLOCK_SAMPLES)
    blocks = remove_dc(blocks * INT16_SCALE)
    if not len(blocks) or log_energy(blocks).max() < SILENT_DB * NATS_PER_DB:
        return None
    # Emphasis brings out weak fricatives, and takes out rumble, whose energy wavers.
    level = log_energy(blocks[:, 1:] - 0.9 * blocks[:, :-1]) / NATS_PER_DB
    # The zeros that recorders and editors add say nothing of the room.
    sounding = np.sort(level[blocks.any(1)])
    background = sounding[: max(3, len(sounding) // 8)]
    spread = np.clip(3 * background.std(), MIN_SPREAD_DB, MAX_SPREAD_DB)
    distance = (level - background.mean()) / spread
    if np.sort(distance)[-min(len(level), MIN_BURST_BLOCKS)] < MIN_PEAK_DISTANCE:
        if len(sounding) == len(level) > STEADY_BLOCKS:
            return None
        distance = np.full(len(level), np.inf)
    loud = np.flatnonzero((distance > MIN_DISTANCE) & (level > level.max() - RANGE_DB))
    bursts = np.split(loud, np.flatnonzero(np.diff(loud) > MAX_GAP_BLOCKS) + 1)
    bursts = [burst for burst in bursts if len(burst) >= MIN_BURST_BLOCKS] or bursts
    peak = max(level[burst].max() for burst in bursts)
    kept = [burst for burst in bursts if level[burst].max() > peak - BURST_DB]
    return int(kept[0][0]) * BLOCK_SAMPLES, int(kept[-1][-1] + 1) * BLOCK_SAMPLES
