"""Picks the states and mixtures of word models by recognising takes that were held out."""

import logging
from functools import partial
from itertools import product

import msgspec
import numpy as np

from streamrec.acoustic.trained.folder import OTHER, Acoustics
from streamrec.arrays import Doubles, Floats
from streamrec.errors import ModelError
from streamrec.training.options import WordOptions
from streamrec.training.schedule import Progress, Report
from streamrec.training.sentences import Sentence, SentenceGraph
from streamrec.training.word_passes import Vocabulary, fit_words
from streamrec.training.workers import Workers

FOLDS = 3
FRAMES_PER_STATE = (7.0, 5.0, 3.5, 2.5)
MIXTURES = (1, 2, 4, 8)
# The frames of a word are far from independent; this many nats per frame make odds of e to 1.
NATS_PER_FRAME = 0.5

Candidate = tuple[WordOptions, float]
"""With the frames for each state."""

log = logging.getLogger(__name__)


def cross_validate(
    vocabulary: Vocabulary, options: WordOptions, workers: Workers, progress: Report
) -> Candidate:
    """Folds are runs of each word's takes, so takes sorted by speaker are held out by speaker.

    The winner gives the right words the most probability, which also parts those with no errors.
    """
    words = {word: takes for word, takes in vocabulary.items() if word != OTHER}
    if len(words) < 2 or min(map(len, words.values())) < 2:
        raise ModelError("cross-validation needs two words or more, with two takes or more of each")
    lengths = FRAMES_PER_STATE[:1] if options.states else FRAMES_PER_STATE
    mixtures = [options.mixtures] if options.mixtures or options.codebook else list(MIXTURES)
    candidates = [
        (msgspec.structs.replace(options, mixtures=count), length)
        for count, length in product(mixtures, lengths)
    ]
    jobs = list(product(candidates, range(FOLDS)))
    results = np.zeros((len(candidates), 2))
    for number, result in enumerate(workers.map(partial(_held_out, words), jobs)):
        results[number // FOLDS] += result
        progress(Progress("cross-validation", number + 1, len(jobs)))
    winner = int(results[:, 1].argmax())
    chosen, length = candidates[winner]
    states = f"{chosen.states} states" if chosen.states else f"a state for every {length:g} frames"
    sizes = states if chosen.codebook else f"{states} and mixtures of {chosen.mixtures}"
    total = sum(map(len, words.values()))
    log.info("chose %s: %d of %d held-out takes right", sizes, results[winner, 0], total)
    return chosen, length


def word_scores(acoustics: Acoustics, words: list[str], sayings: list[Floats]) -> Doubles:
    """[saying, word]: the score of the best path through that word, with silence around it."""
    chains = [SentenceGraph(acoustics.hmms, Sentence((((word,),),))) for word in words]
    scores = (acoustics.emissions.evaluate(frames)[0] for frames in sayings)
    return np.array([[c.network.viterbi(each[:, c.units])[0] for c in chains] for each in scores])


def _held_out(words: Vocabulary, job: tuple[Candidate, int]) -> tuple[int, float]:
    """How many takes of the fold were right, and the probability given to the right words."""
    (options, length), fold = job
    rest, held = {}, []
    for number, (word, takes) in enumerate(words.items()):
        first, end = (edge * len(takes) // FOLDS for edge in (fold, fold + 1))
        rest[word] = [*takes[:first], *takes[end:]]
        held += [(number, take) for take in takes[first:end]]
    acoustics = fit_words(rest, options, frames_per_state=length)
    right, probability = 0, 0.0
    for number, take in held:
        frames, _ = take.versions(options.features)[0]
        scores = word_scores(acoustics, list(words), [frames])[0]
        if scores[number] > -np.inf:
            odds = np.exp((scores - scores.max()) / (NATS_PER_FRAME * take.speech_frames))
            right += int(scores.argmax() == number)
            probability += odds[number] / odds.sum()
    return right, probability
