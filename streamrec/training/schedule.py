"""Runs a list of passes over the corpus, reports its progress, and resumes from a checkpoint."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from streamrec.errors import ModelError
from streamrec.files.storage import atomic_write
from streamrec.models.trained.folder import Acoustics
from streamrec.training.embedded import Accumulators, Shard, accumulate
from streamrec.training.progress import Progress, Report, quietly
from streamrec.training.workers import IN_PROCESS, Workers

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pass:
    stage: str
    shards: Sequence[Shard]
    update: Callable[[Acoustics, Accumulators], Acoustics]


@dataclass(frozen=True)
class Runner:
    """A training's workers, its progress callback and its checkpoint file."""

    workers: Workers = IN_PROCESS
    progress: Report = quietly
    checkpoint: Path | None = None
    """The file's name must be derived from everything that the result depends on."""


PLAIN = Runner()


def run_passes(start: Callable[[], Acoustics], passes: Sequence[Pass], runner: Runner) -> Acoustics:
    checkpoint, progress = runner.checkpoint, runner.progress
    finished, acoustics = _resume(checkpoint) or (0, start())
    total = sum(len(each.shards) for each in passes)
    done = sum(len(each.shards) for each in passes[:finished])
    likelihood = None
    for number, step in enumerate(passes[finished:], finished + 1):
        parts = runner.workers.map(partial(accumulate, acoustics), step.shards)
        evidence = next(parts)
        for part in parts:
            evidence += part
            progress(Progress(step.stage, done := done + 1, total, likelihood))
        if not evidence.statistics.frames:
            raise ModelError("no recording is long enough for the states of its text")
        likelihood = evidence.statistics.log_likelihood / evidence.statistics.frames
        acoustics = step.update(acoustics, evidence)
        if checkpoint:
            # A checkpoint only saves time, so a failure is ignored.
            with suppress(OSError), atomic_write(checkpoint) as file:
                file.write(b"%d\n" % number + acoustics.to_bytes())
        progress(Progress(step.stage, done := done + 1, total, likelihood))
    return acoustics


def _resume(checkpoint: Path | None) -> tuple[int, Acoustics] | None:
    if checkpoint is None:
        return None
    try:
        number, _, data = checkpoint.read_bytes().partition(b"\n")
        state = int(number), Acoustics.from_bytes(data)
    except (OSError, ValueError):
        return None
    log.info("resuming an interrupted training after pass %d", state[0])
    return state
