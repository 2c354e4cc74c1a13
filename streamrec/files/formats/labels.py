"""Time labels, as Praat's TextGrids and HTK's label files hold them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamrec.errors import TextError

HTK_TICKS_PER_SECOND = 1e7

# Both of Praat's text forms hold the same strings and numbers; the long one adds words between.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?[\d.]+(?:e[-+]?\d+)?)(?!\S)|![^\n]*')


@dataclass(frozen=True)
class Label:
    """Times are in seconds."""

    start: float
    end: float
    text: str


class Tiers(NamedTuple):
    finest: list[Label]
    """The finest tier, which holds phones if the file has any."""
    words: list[Label]
    """The words, if the file has them as a further tier."""


def parse_textgrid(text: str, path: Path) -> Tiers:
    """Read the tiers of a TextGrid.

    The finest tier is the one with "phon" in its name, or else the one with most intervals. The
    tier of words has "word" in its name.
    """
    found = (match for match in _PRAAT_VALUE.finditer(text) if match.lastindex)
    values = ((match[2] or match[1]).replace('""', '"').strip() for match in found)
    tiers = []
    try:
        *_, count = [next(values) for _ in range(5)]
        for _ in range(int(count)):
            kind, name, _, _, size = [next(values) for _ in range(5)]
            width = 3 if kind == "IntervalTier" else 2
            items = [[next(values) for _ in range(width)] for _ in range(int(size))]
            if kind == "IntervalTier":
                tiers.append((name, [Label(float(a), float(b), mark) for a, b, mark in items]))
        finest = max(tiers, key=lambda tier: ("phon" in tier[0].lower(), len(tier[1])))[1]
    except (StopIteration, ValueError):
        raise TextError(f"{path}: not a whole TextGrid with an interval tier") from None
    words = (labels for name, labels in tiers if "word" in name.lower() and labels is not finest)
    return Tiers(finest, next(words, []))


def parse_htk(text: str, path: Path) -> Tiers:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if fields == ["///"]:  # Further transcriptions follow, which are ignored.
            break
        if fields and fields != ["."] and not fields[0].startswith("#"):
            try:
                rows.append((float(fields[0]), float(fields[1]), "".join(fields[2:3])))
            except (ValueError, IndexError):
                raise TextError(f"{path}:{number}: expected a start, an end and a label") from None
    # Other programs write the same columns in seconds. No recording is as short as 10,000 ticks.
    ticks = HTK_TICKS_PER_SECOND if any(end > 1e4 for _, end, _ in rows) else 1
    return Tiers([Label(start / ticks, end / ticks, mark) for start, end, mark in rows], [])
