"""The course of a phone training: flat start, mixture splitting, then triphones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamrec.audio.arrays import Doubles
from streamrec.hmm.emissions import Mixtures
from streamrec.hmm.semitied import as_diagonal, as_full, semi_tied
from streamrec.hmm.topology import in_nats, left_right
from streamrec.models.trained.composition import context_free
from streamrec.models.trained.folder import SILENCE, Acoustics
from streamrec.training import triphones
from streamrec.training.corpus import SHARD_FRAMES
from streamrec.training.embedded import Accumulators, Example, Shard, update
from streamrec.training.options import PhoneOptions
from streamrec.training.schedule import PLAIN, Pass, Runner, run_passes
from streamrec.training.workers import Workers

VARIANCE_FLOOR = 0.03
"""The least variance of a Gaussian, as a share of the variance of all frames."""
FRAMES_PER_GAUSSIAN = {"diagonal": 60, "full": 600}
"""How many frames a state needs for each of its Gaussians, by the kind of covariance."""
QUIET_SHARE = 0.15
"""Silence is initialised from this share of each example's frames, the quietest ones."""
SILENCE_STATES = 3
MIN_FRAMES_FOR_AXES = 10_000
"""With fewer frames than this, no semi-tied transform is estimated."""


def in_memory(examples: Iterable[Example]) -> list[list[Example]]:
    groups: dict[int, list[Example]] = {}
    frames = 0
    for example in examples:
        groups.setdefault(frames // SHARD_FRAMES, []).append(example)
        frames += len(example.features)
    return list(groups.values())


def fit_phones(
    shards: Sequence[Shard],
    phones: Iterable[str],
    options: PhoneOptions,
    *,
    start: Acoustics | None = None,
    timed: Sequence[Shard] = (),
    runner: Runner = PLAIN,
) -> Acoustics:
    """Train HMMs for `phones` and for silence. The features' first column must be a level.

    `start` is an earlier result without triphones, which replaces the flat start. `timed` holds
    segments that are cut at time labels, on which the first passes then run.
    """
    symbols = [SILENCE, *sorted(set(phones) - {SILENCE})]
    passes = list(_passes(shards, timed, options, start))
    flat = partial(_flat_start, shards, symbols, options, runner.workers)
    return run_passes(lambda: start or flat(), passes, runner)


def reestimate(acoustics: Acoustics, evidence: Accumulators) -> Acoustics:
    statistics = evidence.statistics
    if acoustics.parents is not None:
        pooled = triphones.backed_off(statistics.emissions, acoustics.parents)
        statistics = replace(statistics, emissions=pooled)
    return update(acoustics, statistics)


def _passes(
    shards: Sequence[Shard], timed: Sequence[Shard], options: PhoneOptions, start: Acoustics | None
) -> Iterator[Pass]:
    count, stage, size = options.iterations, "monophones", 1
    if start is None:
        yield from [Pass("time labels" if timed else stage, timed or shards, reestimate)] * count
        if options.covariance == "diagonal":
            yield Pass(stage, shards, _to_full)
            yield Pass("shared axes", shards, _to_semi_tied)
    else:
        size = _mixtures(start).weights.shape[1]
    while size < options.mixtures:
        size = min(2 * size, options.mixtures)
        yield from [Pass(stage, shards, reestimate)] * (count - 1)
        yield Pass(stage, shards, partial(_split, size, FRAMES_PER_GAUSSIAN[options.covariance]))
        stage = f"{size} Gaussians"
    yield from [Pass(stage, shards, reestimate)] * (count - 1)
    if not options.triphones:
        yield Pass(stage, shards, reestimate)
        return
    yield Pass(stage, shards, lambda *given: triphones.with_classes(reestimate(*given)))
    yield Pass("contexts", shards, lambda a, found: triphones.tie(a, found.contexts))
    yield from [Pass("triphones", shards, reestimate)] * count


def _to_full(acoustics: Acoustics, evidence: Accumulators) -> Acoustics:
    acoustics = reestimate(acoustics, evidence)
    return replace(acoustics, emissions=as_full(_mixtures(acoustics)))


def _to_semi_tied(acoustics: Acoustics, evidence: Accumulators) -> Acoustics:
    acoustics = reestimate(acoustics, evidence)
    occupancy = evidence.statistics.emissions[..., 0]
    if occupancy.sum() < MIN_FRAMES_FOR_AXES:
        return replace(acoustics, emissions=as_diagonal(_mixtures(acoustics)))
    return replace(acoustics, emissions=semi_tied(_mixtures(acoustics), occupancy))


def _split(size: int, frames_each: int, acoustics: Acoustics, evidence: Accumulators) -> Acoustics:
    acoustics = reestimate(acoustics, evidence)
    afforded = evidence.statistics.emissions[..., 0].sum(1) // frames_each
    return replace(acoustics, emissions=_mixtures(acoustics).split(afforded.clip(1, size)))


def _mixtures(acoustics: Acoustics) -> Mixtures:
    assert isinstance(acoustics.emissions, Mixtures)
    return acoustics.emissions


def _flat_start(
    shards: Sequence[Shard], symbols: list[str], options: PhoneOptions, workers: Workers
) -> Acoustics:
    """Give every phone the Gaussian of all frames, and silence that of the quiet frames."""
    count, total, squares = sum(workers.map(_moments, shards), np.zeros(()))
    mean = total / count
    variance = squares / count - mean**2
    floor = VARIANCE_FLOOR * variance[1] + 1e-8
    full = options.covariance == "full"
    silence = Mixtures.flat(SILENCE_STATES, mean[0], variance[0], floor, full)
    speech = Mixtures.flat((len(symbols) - 1) * options.states, mean[1], variance[1], floor, full)
    pause = left_right(SILENCE_STATES, stay=0.8)
    pause[-2, [0, -1]] = pause[-2, -1] / 2  # A long pause may go round again.
    phone = left_right(options.states, skips=int(options.topology == "skip"))
    matrices = [in_nats(pause), *[in_nats(phone)] * (len(symbols) - 1)]
    return Acoustics(context_free(symbols, matrices), silence.joined(speech))


def _moments(shard: Shard) -> Doubles:
    """Return the sums of powers of the frames, as [power 0 to 2, quiet or all, dimension]."""
    total = np.zeros(())
    for example in shard:
        frames = example.features.astype(np.float64)
        quiet = frames[frames[:, 0] <= np.quantile(frames[:, 0], QUIET_SHARE)]
        total = total + np.array([[(x**n).sum(0) for x in (quiet, frames)] for n in range(3)])
    return total
