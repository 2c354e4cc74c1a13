"""Picks the states and mixtures of word models by recognising takes that were held out."""

import logging
from functools import partial
from itertools import product

import msgspec
import numpy as np

from streamrec.errors import ModelError
from streamrec.models.trained.folder import OTHER
from streamrec.training.options import WordOptions
from streamrec.training.progress import Progress
from streamrec.training.schedule import Runner
from streamrec.training.sentences import Sentence, SentenceGraph
from streamrec.training.word_passes import Vocabulary, fit_words

FOLDS = 3
FRAMES_PER_STATE = (7.0, 5.0, 3.5, 2.5)
"""The lengths of a state that are tried."""
MIXTURES = (1, 2, 4, 8)
"""The numbers of Gaussians that are tried."""
NATS_PER_FRAME = 0.5
"""A lead of this many nats per frame counts as odds of e to 1, since frames are not independent."""

Candidate = tuple[WordOptions, float]
"""The options to try, and the number of frames for each state."""

log = logging.getLogger(__name__)


def cross_validate(vocabulary: Vocabulary, options: WordOptions, runner: Runner) -> Candidate:
    """Return the candidate that gives the right words of held-out takes the most probability.

    That also ranks candidates that make no errors. Each fold is a run of each word's takes, so
    takes that are sorted by speaker are held out by speaker.
    """
    words = {word: takes for word, takes in vocabulary.items() if word != OTHER}
    if len(words) < 2 or min(map(len, words.values())) < 2:
        raise ModelError("cross-validation needs two words or more, with two takes or more of each")
    lengths = FRAMES_PER_STATE[:1] if options.states else FRAMES_PER_STATE
    mixtures = [options.mixtures] if options.mixtures or options.codebook else list(MIXTURES)
    variants = [msgspec.structs.replace(options, mixtures=count) for count in mixtures]
    candidates = list(product(variants, lengths))
    jobs = list(product(candidates, range(FOLDS)))
    results = np.zeros((len(candidates), 2))
    for number, result in enumerate(runner.workers.map(partial(_held_out, words), jobs)):
        results[number // FOLDS] += result
        runner.progress(Progress("cross-validation", number + 1, len(jobs)))
    winner = int(results[:, 1].argmax())
    chosen, length = candidates[winner]
    states = f"{chosen.states} states" if chosen.states else f"a state for every {length:g} frames"
    sizes = states if chosen.codebook else f"{states} and mixtures of {chosen.mixtures}"
    total = sum(map(len, words.values()))
    log.info("chose %s: %d of %d held-out takes right", sizes, results[winner, 0], total)
    return chosen, length


def _held_out(words: Vocabulary, job: tuple[Candidate, int]) -> tuple[int, float]:
    """Return how many takes of a fold were right, and the probability of their right words."""
    (options, length), fold = job
    rest, held = {}, []
    for number, (word, takes) in enumerate(words.items()):
        first, end = (edge * len(takes) // FOLDS for edge in (fold, fold + 1))
        rest[word] = [*takes[:first], *takes[end:]]
        held += [(number, take) for take in takes[first:end]]
    acoustics = fit_words(rest, options, frames_per_state=length)
    chains = [SentenceGraph(acoustics.hmms, Sentence((((word,),),))) for word in words]
    right, probability = 0, 0.0
    for number, take in held:
        frames, _ = take.versions(options.features)[0]
        emitted = acoustics.emissions.evaluate(frames)[0]
        # Each score is that of the best path through one word, with silence around it.
        scores = np.array([chain.network.viterbi(emitted[:, chain.units])[0] for chain in chains])
        if scores[number] > -np.inf:
            odds = np.exp((scores - scores.max()) / (NATS_PER_FRAME * take.speech_frames))
            right += int(scores.argmax() == number)
            probability += odds[number] / odds.sum()
    return right, probability
