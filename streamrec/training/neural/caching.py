"""Makes the shards that are still missing: reads, distorts and encodes the recordings."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

from streamrec.audio.files import read_audio
from streamrec.files.cache import fingerprint
from streamrec.models.neural.encoder import BlockEncoder
from streamrec.models.neural.store import open_encoder
from streamrec.training.neural.examples import distorted, partly_joined, read_examples
from streamrec.training.neural.excerpts import ExcerptCutter
from streamrec.training.neural.plan import ShardJob
from streamrec.training.neural.scenes import Surroundings
from streamrec.training.neural.shards import Shard, is_written, write_shard
from streamrec.training.progress import Progress, Report
from streamrec.training.warning_capture import captured_warnings
from streamrec.training.workers import Workers

RECIPE_VERSION = 1
"""Raise it when the examples are made in another way, so that no stale shard is used."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """All that a shard depends on, besides its job."""

    encoder: str
    rooms: tuple[Path, ...]
    noises: tuple[Path, ...]

    @cached_property
    def name(self) -> str:
        checksum = open_encoder(self.encoder).checksum
        return fingerprint([f"{RECIPE_VERSION} {checksum}", *self.rooms, "", *self.noises])


def cache_shards(
    jobs: Sequence[ShardJob], recipe: Recipe, folder: Path, progress: Report, workers: Workers
) -> list[Shard]:
    """One shard for each job, in their order."""
    folder = folder / f"shards-{recipe.name}"
    folder.mkdir(parents=True, exist_ok=True)
    missing = [job for job in jobs if not is_written(folder / job.name)]
    if found := len(jobs) - len(missing):
        log.info("%d of %d shards are encoded already", found, len(jobs))
    progress(Progress("encoding", found, len(jobs)))
    for done, warnings in enumerate(workers.map(partial(_encode, recipe, folder), missing), 1):
        for warning in warnings:
            log.warning("%s", warning)
        progress(Progress("encoding", found + done, len(jobs)))
    _load.cache_clear()
    return [Shard(folder / job.name) for job in jobs]


def _encode(recipe: Recipe, folder: Path, job: ShardJob) -> list[str]:
    """Returns the warnings about the job's rows, the first time that they are read."""
    (encoder, around), random = _load(recipe), job.new_random()
    with captured_warnings(pass_on=False) as warnings:
        sentences = read_examples(job.rows)
    if job.is_excerpts:
        cutter = ExcerptCutter()
        clean = [excerpt for each in sentences for excerpt in cutter.cut(each, random)]
    else:
        clean = partly_joined(sentences, random)
    write_shard(folder / job.name, distorted(clean, sentences, around, random), encoder, random)
    return [] if job.copy or job.is_excerpts else warnings


@lru_cache(maxsize=1)
def _load(recipe: Recipe) -> tuple[BlockEncoder, Surroundings]:
    rooms, noises = ([read_audio(path) for path in each] for each in (recipe.rooms, recipe.noises))
    return open_encoder(recipe.encoder), Surroundings(rooms, noises)
