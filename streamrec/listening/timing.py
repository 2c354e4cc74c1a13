"""The clock of a stream. A position is a number of samples since the stream began."""

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.parameters import HOP_SAMPLES

BLOCK_SAMPLES = 4 * HOP_SAMPLES
"""A stream moves in blocks of this length. Longer ones save CPU, and add half their length to
every delay."""

LEAD_IN_SAMPLES = 25 * HOP_SAMPLES
"""A segment starts so long before its onset, since weak consonants lie below any energy threshold.
More costs CPU."""


def seconds(samples: float) -> float:
    """A position or a length as events give it, to the millisecond."""
    return round(samples / SAMPLE_RATE, 3)


def samples_in(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE)
