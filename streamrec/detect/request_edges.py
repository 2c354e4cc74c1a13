"""What the two ends of a request show, which an open microphone never knows.

It often starts within the satellite's chime or the wake word's echo. It ends when the client has
heard no voice for a while, so its last sound is the background.
"""

from dataclasses import replace

import numpy as np

from streamrec.detect.near_voice import HOP_SAMPLES, HOPS_PER_SECOND, SAME_VOICE_DB, Segment

CHIME_HOPS = HOPS_PER_SECOND // 5
"""A chime peaks within so long, and then falls for at least as long. More lets more chimes become
words; less suspects more first words, each of which costs a second search."""
STEADY_HOPS, STEADY_DB = 2 * HOPS_PER_SECOND // 5, 6.0
"""A noise keeps within so many dB for so long, and speech does not."""


def chime_end(segment: Segment) -> int:
    """The hop where the sound rises again, if the request starts with one that dies away; or 0."""
    if segment.start:
        return 0
    peak = int(segment.levels[:CHIME_HOPS].argmax())
    levels = segment.levels[peak:]
    lowest = np.minimum.accumulate(levels)
    fall = int(np.r_[levels > lowest + STEADY_DB, True].argmax())
    return (peak + fall) * int(fall >= CHIME_HOPS and lowest[fall - 1] <= levels[0] - SAME_VOICE_DB)


def without_chime(segment: Segment, rise: int) -> Segment:
    """From where it has died away. The first segment of a request starts at its sample 0."""
    peak = int(segment.levels[:CHIME_HOPS].argmax())
    falling = segment.levels[peak:rise]
    cut = peak + int(np.argmax(falling < falling.min() + STEADY_DB))
    start, voiced = cut * HOP_SAMPLES, (max(cut, rise - 2) * HOP_SAMPLES, segment.voiced[1])
    samples, levels = segment.samples[start:], segment.levels[cut:]
    return replace(segment, start=start, samples=samples, levels=levels, voiced=voiced)


def above_closing_noise(segment: Segment) -> Segment:
    """A satellite's gain control raises the noise after the voice above what it was before."""
    low, high = np.percentile(segment.levels[-STEADY_HOPS:], (10, 90))
    top = float(high) + STEADY_DB / 2
    if high - low >= STEADY_DB or not segment.background_db < top < segment.peak_db - SAME_VOICE_DB:
        return segment
    end = segment.start + HOP_SAMPLES * (int(np.flatnonzero(segment.levels > top)[-1]) + 1)
    return replace(segment, voiced=(segment.voiced[0], end), background_db=top)
