"""The course of a word training: start values from clustering, then embedded re-estimation."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.hmm import clustering
from streamrec.hmm.emissions import Discrete, Emissions, Mixtures
from streamrec.hmm.topology import free, in_nats, left_right
from streamrec.models.trained.composition import WordHmm, assemble
from streamrec.models.trained.folder import OTHER, SILENCE, Acoustics
from streamrec.training.corpus import UsableTake, into_shards
from streamrec.training.embedded import Accumulators, update
from streamrec.training.options import MAX_STATES, WordOptions
from streamrec.training.schedule import PLAIN, Pass, Runner, run_passes

PASSES = 5
FRAMES_PER_STATE = 3.5
"""By default, a word gets one state for this many frames of a typical take."""
MIN_STATES = 4
SILENCE_STATES = 6
OTHER_STATES = 12
"""The states of the model for sounds that are no word."""
VARIANCE_FLOOR = 0.45
"""The least variance, as a share of that of all speech. Higher forgives more, but tells words apart
less well."""
SYMBOL_FLOOR = 0.05
"""The least probability of a codebook symbol, as a share of an even spread over the codebook."""
START_VERSIONS = 48
"""Start values come from at most about this many versions of each word."""
START_FRAMES = 30_000
"""The most frames of speech, and of background, that the shared start values come from."""

Vocabulary = Mapping[str, Sequence[UsableTake]]
"""The takes of each word. Those that hold no word are under `OTHER`."""


@dataclass(frozen=True)
class _Sample:
    speech: list[Floats]
    background: Floats


def fit_words(
    vocabulary: Vocabulary,
    options: WordOptions,
    frames_per_state: float = FRAMES_PER_STATE,
    silence: WordHmm | None = None,
    runner: Runner = PLAIN,
) -> Acoustics:
    """Train an HMM for each word.

    If `silence` is given, it stays unchanged and lends its variance floor, so that each word's
    result is independent of the others.
    """

    def start() -> Acoustics:
        samples = list(runner.workers.map(partial(_sample, options), vocabulary.values()))
        pause = silence or _start_silence(samples, options)
        jobs = [
            (word, sample, state_count(word, takes, options, frames_per_state), len(takes))
            for (word, takes), sample in zip(vocabulary.items(), samples, strict=True)
        ]
        started = runner.workers.map(partial(_start_word, options, pause.emissions), jobs)
        return assemble({SILENCE: pause, **dict(zip(vocabulary, started, strict=True))})

    def reestimate(acoustics: Acoustics, evidence: Accumulators) -> Acoustics:
        if silence:
            evidence.statistics.emissions[: len(silence.emissions)] = 0
            evidence.statistics.transitions[acoustics.hmms.silence] = 0
        return update(acoustics, evidence.statistics)

    shards = into_shards((t for takes in vocabulary.values() for t in takes), options.features)
    passes = [Pass("words", shards, reestimate)] * PASSES
    return run_passes(start, passes, runner)


def state_count(
    word: str, takes: Sequence[UsableTake], options: WordOptions, frames_per_state: float
) -> int:
    """Choose a word's number of states, at most one for each frame of a typical take."""
    frames = int(np.median([take.speech_frames for take in takes]))
    wanted = options.states or max(MIN_STATES, round(frames / frames_per_state))
    return min(OTHER_STATES if word == OTHER else wanted, frames, MAX_STATES)


def _sample(options: WordOptions, takes: Sequence[UsableTake]) -> _Sample:
    count = max(1, START_VERSIONS // (1 + takes[0].recording.copies))
    chosen = np.unique(np.linspace(0, len(takes) - 1, count).round().astype(int))
    versions = [version for index in chosen for version in takes[index].versions(options.features)]
    return _Sample(
        [frames[speech][:1000] for frames, speech in versions if speech.any()],
        np.vstack([frames[~speech] for frames, speech in versions]),
    )


def _start_silence(samples: list[_Sample], options: WordOptions) -> WordHmm:
    """Initialise silence. Its emissions also carry the floor or the codebook that words share."""
    speech = _thinned(np.vstack([frames for sample in samples for frames in sample.speech]))
    background = _thinned(np.vstack([sample.background for sample in samples]))
    # The takes are tightly cut, and have no padded copies.
    if len(background) < 10 * SILENCE_STATES:
        quietest = np.argsort(speech[:, 0], kind="stable")[: max(1, len(speech) // 20)]
        background = np.vstack([background, speech[quietest]])
    variance = speech.var(0, np.float64) + 1e-8
    shared: Emissions
    if size := options.codebook:
        scale = np.sqrt(variance)
        codebook = clustering.lbg(np.vstack([speech, background[: len(speech) // 2]]) / scale, size)
        shared = Discrete(np.full((1, size), 1 / size), SYMBOL_FLOOR / size, codebook, scale)
    else:
        full, mean = options.covariance == "full", speech.mean(0, np.float64)
        shared = Mixtures.flat(1, mean, variance, VARIANCE_FLOOR * variance, full)
    random = np.random.default_rng(0)
    labels = _clusters(background / _scale(shared), SILENCE_STATES, random)
    emissions = _from_labels(shared, background, labels, SILENCE_STATES, 2, random)
    return WordHmm(in_nats(free(SILENCE_STATES, stay=0.8)), emissions)


def _start_word(
    options: WordOptions, shared: Emissions, job: tuple[str, _Sample, int, int]
) -> WordHmm:
    word, sample, states, takes = job
    random = np.random.default_rng(zlib.crc32(word.encode()))
    scaled = [frames / _scale(shared) for frames in sample.speech]
    if word == OTHER or options.topology == "free":
        matrix, labels = free(states), _clusters(np.vstack(scaled), states, random)
    else:
        matrix = left_right(states, skips=int(options.topology == "skip"))
        if options.start == "bees":
            labels = clustering.bees(scaled, states, random)
        else:
            labels = clustering.segmental_kmeans(scaled, states)
    components = options.mixtures or int(np.clip(round(np.sqrt(takes) / 2), 1, 8))
    emissions = _from_labels(shared, np.vstack(sample.speech), labels, states, components, random)
    return WordHmm(in_nats(matrix), emissions)


def _from_labels(
    shared: Emissions,
    frames: Floats,
    labels: clustering.Labels,
    states: int,
    components: int,
    random: np.random.Generator,
) -> Emissions:
    """Fit each state to its frames, which k-means divides among the state's Gaussians."""
    blank = shared.select(np.zeros(states, int))
    if isinstance(blank, Discrete):
        return blank.updated(blank.evaluate(frames)[1](np.eye(states)[labels]))
    one = (slice(None), slice(1))
    single = Mixtures(np.ones((states, 1)), blank.means[one], blank.covariances[one], blank.floor)
    blank = single.split(components)
    statistics = blank.empty_statistics()
    for state in np.unique(labels):
        own = frames[labels == state]
        parts = _clusters(own / _scale(shared), components, random)
        statistics[state] = np.eye(components)[parts].T @ blank.moments(own)
    return blank.updated(statistics)


def _clusters(points: Doubles, count: int, random: np.random.Generator) -> clustering.Labels:
    if count == 1:
        return np.zeros(len(points), np.intp)
    return clustering.nearest(points, clustering.kmeans(points, count, random))


def _scale(shared: Emissions) -> Doubles:
    return np.sqrt(shared.floor) if isinstance(shared, Mixtures) else np.asarray(shared.scale)


def _thinned(frames: Floats) -> Floats:
    return frames[:: 1 + len(frames) // START_FRAMES]
