"""What the two ends of a request show, which an open microphone never knows.

A request often starts within the satellite's chime or the wake word's echo. It ends when the
client has heard no voice for a while, so its last sound is the background.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamrec.detect.level_endpointer import (
    HOP_SAMPLES,
    HOPS_PER_SECOND,
    SAME_VOICE_DB,
    VOICE_RANGE_DB,
    Segment,
)

CHIME_HOPS = HOPS_PER_SECOND // 5
"""A chime peaks within so long, and then falls for at least as long. More lets more chimes become
words. Less suspects more first words, each of which costs a second search."""
STEADY_DB = 6.0
"""The level of a steady noise stays within this range."""
STEADY_HOPS = 2 * HOPS_PER_SECOND // 5
"""Speech never stays that steady for so long."""


def chime_end(segment: Segment) -> int:
    """If the request starts with a sound that dies away, the hop of the next rise, or else 0."""
    if segment.start:
        return 0
    peak = _first_peak(segment)
    levels = segment.levels[peak:]
    lowest = np.minimum.accumulate(levels)
    fall = int(np.r_[levels > lowest + STEADY_DB, True].argmax())
    return (peak + fall) * int(fall >= CHIME_HOPS and lowest[fall - 1] <= levels[0] - SAME_VOICE_DB)


def without_chime(segment: Segment, rise: int) -> Segment:
    """The request's first segment, which starts at 0, from where its chime has died away."""
    peak = _first_peak(segment)
    falling = segment.levels[peak:rise]
    cut = peak + int(np.argmax(falling < falling.min() + STEADY_DB))
    start, voiced = cut * HOP_SAMPLES, (max(cut, rise - 2) * HOP_SAMPLES, segment.voiced[1])
    samples, levels = segment.samples[start:], segment.levels[cut:]
    return replace(segment, start=start, samples=samples, levels=levels, voiced=voiced)


def above_closing_noise(segment: Segment) -> Segment:
    """The segment with the noise after the voice as its background.

    That noise is the truer one, because what came before may be a chime, and because a satellite's
    gain control raises the noise on the way.
    """
    levels = segment.levels
    last = int(np.flatnonzero(levels >= segment.peak_db - SAME_VOICE_DB)[-1])
    if len(levels) - last < STEADY_HOPS:
        return segment
    low, high = np.percentile(sliding_window_view(levels[last:], STEADY_HOPS), (10, 90), axis=1)
    if not len(steady := np.flatnonzero(high - low < STEADY_DB)):
        return segment
    top = float(high[steady[0]]) + STEADY_DB / 2
    if not segment.peak_db - VOICE_RANGE_DB < top < segment.peak_db - SAME_VOICE_DB:
        return segment
    start = (segment.voiced[0] - segment.start) // HOP_SAMPLES
    start -= int(np.cumprod(levels[:start][::-1] > top).sum())
    end = int(np.flatnonzero(levels[: last + steady[0] + STEADY_HOPS] > top)[-1]) + 1
    voiced = segment.start + HOP_SAMPLES * start, segment.start + HOP_SAMPLES * end
    return replace(segment, voiced=voiced, background_db=top)


def _first_peak(segment: Segment) -> int:
    """The hop of the opening sound's peak. After a wake phrase, silence may come before it."""
    onset = int(np.argmax(segment.levels > segment.peak_db - VOICE_RANGE_DB))
    return onset + int(segment.levels[onset : onset + CHIME_HOPS].argmax())
