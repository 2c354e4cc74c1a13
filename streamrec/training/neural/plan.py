"""Divides the recordings into jobs, each of which gives one shard."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamrec.files.cache import fingerprint
from streamrec.manifest import Row

SHARD_ROWS = 80
"""A training that is killed loses the work on at most this many recordings in each process."""
HELD_OUT_ONE_IN = 16
"""One speaker in this many is never trained on, and shows how well the head generalises."""
MAX_HELD_OUT_SHARE = 0.25
"""If those speakers have more of a corpus than this, single recordings are held out instead."""
EXCERPTS_ONE_IN = 6
"""Single words and short phrases are cut from one job's recordings in this many."""


@dataclass(frozen=True)
class ShardJob:
    rows: Sequence[Row]
    is_held_out: bool
    copy: int
    """Each copy of the same rows is distorted anew."""
    is_excerpts: bool = False
    """Whether single words and short phrases are cut out of the recordings."""

    @cached_property
    def name(self) -> str:
        """It depends only on the job, so a training on more corpora finds the earlier shards."""
        facts = [f"{row.path.name} {row.path.stat().st_size} {row.text}" for row in self.rows]
        return fingerprint([f"{self.copy} {self.is_excerpts}", *facts])

    def new_random(self) -> np.random.Generator:
        return np.random.default_rng(int(self.name, 16))


def split(corpus: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """The rows to train on, and those that are held out."""
    held = [_is_chosen(row.speaker or row.path.name) for row in corpus]
    if np.mean(held) > MAX_HELD_OUT_SHARE:
        held = [number % HELD_OUT_ONE_IN == HELD_OUT_ONE_IN - 1 for number in range(len(corpus))]
    marked = list(zip(corpus, held, strict=True))
    return [row for row, out in marked if not out], [row for row, out in marked if out]


def jobs_of(corpus: Sequence[Row], copy: int, with_excerpts: bool) -> list[ShardJob]:
    """The held-out rows have only the first copy."""
    training, held_out = split(corpus)
    jobs = _shuffled_jobs(training, False, copy)
    if with_excerpts:
        jobs += [replace(job, is_excerpts=True) for job in jobs[::EXCERPTS_ONE_IN]]
    return jobs + _shuffled_jobs(held_out if copy == 0 else [], True, copy)


def _shuffled_jobs(rows: Sequence[Row], is_held_out: bool, copy: int) -> list[ShardJob]:
    shuffled = [rows[number] for number in np.random.default_rng(copy).permutation(len(rows))]
    starts = range(0, len(rows), SHARD_ROWS)
    return [ShardJob(shuffled[start : start + SHARD_ROWS], is_held_out, copy) for start in starts]


def _is_chosen(name: str) -> bool:
    return zlib.crc32(name.encode(errors="replace")) % HELD_OUT_ONE_IN == 0
