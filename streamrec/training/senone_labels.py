"""Which senone each frame of a recording belongs to, given its words.

The beam search finds the words, at a cost that is linear in the recording's length. Each word's
states are then found by Viterbi within its own frames.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamrec.acoustic.hmms import FIRST, INSIDE, LAST, ONLY, HmmSet
from streamrec.acoustic.sphinx.scorer import CUTOFF_NATS, FLOOR_NATS
from streamrec.acoustic.sphinx.senones import SenoneScorer
from streamrec.adaptation.vtln import Vtln
from streamrec.arrays import SAMPLE_RATE, Floats, Ints, Samples
from streamrec.features.deltas import Deltas
from streamrec.features.mean import CepstralMean
from streamrec.features.mfcc import Mfcc
from streamrec.hmm.graph import HmmGraph
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.sphinx import SphinxModel
from streamrec.search.beam import BeamSearch
from streamrec.search.params import SearchParams

UNALIGNED = -1

# By how much the mean frame may trail the best senones before the text counts as wrong. A right
# text trails by 2 to 5, a wrong one by about 8. Lower limits guard better against a wrong text,
# and learn less from a voice that is far from the model.
WORD_DEFICIT_NATS = 8.0
TEXT_DEFICIT_NATS = 5.5
CHANCE_NATS = 10.0
"""Over the root of the number of frames, it widens the text's limit: a short one proves little."""

_SEARCH = SearchParams(beam=400, max_tokens=2000)
_BLOCK_FRAMES = 200
_MEAN_SAMPLES = 15 * SAMPLE_RATE
_LONGEST_PIECE_FRAMES = 1000


class _Piece(NamedTuple):
    """A word or a pause."""

    start: int
    end: int
    symbols: list[int]


def live_features(model: SphinxModel, samples: Samples) -> Floats:
    """A recording's features, with the cepstral mean and the warp that a stream settles on."""
    framer, mfcc = model.front_end.framer(), Mfcc(model.front_end)
    deltas = Deltas(model.front_end.cepstra)
    variance = model.packed.mixtures["spread"][1, : model.front_end.cepstra]
    mean = CepstralMean(model.packed.mixtures["speech_mean"], variance)
    pieces = np.array_split(samples, 1 + len(samples) // _MEAN_SAMPLES)
    blocks = [deltas.push(mfcc(framer.push(piece))) for piece in pieces]
    blocks[-1] = np.concatenate((blocks[-1], deltas.push(mfcc(framer.flush())), deltas.flush()))
    senones = SenoneScorer(model.packed.mixtures, CUTOFF_NATS, FLOOR_NATS)
    tract = Vtln(model.front_end, senones, model.packed.mixtures["column"])
    return np.concatenate([tract.apply(mean.push(block, last=True)) for block in blocks])


class SenoneLabeller:
    def __init__(self, model: SphinxModel) -> None:
        self._model = model
        self._score = SenoneScorer(model.packed.mixtures, CUTOFF_NATS, FLOOR_NATS)
        self._columns = columns = model.packed.mixtures["column"]
        self._senone_of = np.zeros(columns.max() + 1, np.int32)
        self._senone_of[columns] = np.arange(len(columns))

    def align(self, features: Floats, words: Sequence[str]) -> tuple[Ints, int]:
        """Each frame's senone or `UNALIGNED`, and the number of words that were found."""
        senones, found = np.full(len(features), UNALIGNED, np.int32), 0
        deficits: list[float] = []
        silence = [self._model.hmms.silence]
        pieces = self._pieces(features, words)
        spellings = [silence, *(piece.symbols for piece in pieces), silence]
        for (start, end, symbols), left, right in zip(
            pieces, spellings, spellings[2:], strict=False
        ):
            if end - start > _LONGEST_PIECE_FRAMES:
                continue
            scores = self._score(features[start:end])
            units, network = _chain(self._model.hmms, [left[-1], *symbols, right[0]])
            path = units[network.viterbi(scores[:, units].astype(np.float64))[1]]
            if not len(path):
                continue
            deficit = scores[:, self._columns].max(1) - scores[np.arange(len(path)), path]
            if symbols != silence:
                deficits += deficit.tolist()
            if deficit.mean() <= WORD_DEFICIT_NATS:
                senones[start:end] = self._senone_of[path]
                found += symbols != silence
        if found and np.mean(deficits) > TEXT_DEFICIT_NATS + CHANCE_NATS / len(deficits) ** 0.5:
            return np.full_like(senones, UNALIGNED), 0
        return senones, found

    def _pieces(self, features: Floats, words: Sequence[str]) -> list[_Piece]:
        """No pieces, if the recording ends before its text does."""
        sentence, state = AutomatonBuilder(), 0
        for word in words:
            sentence.add_arc(state, word, state := sentence.add_state())
        sentence.set_final(state)
        graph = self._model.graph(sentence.build())
        search, hypotheses = BeamSearch(graph, _SEARCH), []
        for start in range(0, len(features), _BLOCK_FRAMES):
            search.step(self._score(features[start : start + _BLOCK_FRAMES]))
            hypotheses += search.commit()
        hypotheses += search.finish()
        if not search.complete:
            return []
        spelt = {
            hypothesis.start: graph.symbols_of(hypothesis.pronunciation)
            for hypothesis in hypotheses
        }
        edges = sorted({0, len(features), *spelt, *(hypothesis.end for hypothesis in hypotheses)})
        silence = [graph.hmms.silence]
        return [_Piece(start, end, spelt.get(start, silence)) for start, end in pairwise(edges)]


def _chain(hmms: HmmSet, symbols: list[int]) -> tuple[Ints, HmmGraph]:
    """The states of one word in a row, and their units. The outer two symbols are its context."""
    length, context = len(symbols) - 2, hmms.context_class[symbols]
    places = [ONLY] if length == 1 else [FIRST, *[INSIDE] * (length - 2), LAST]
    chain = hmms.hmm_of[places, symbols[1:-1], context[:-2], context[2:]]
    # A Sphinx HMM is entered at its first state, so one's exit is just the state after its last.
    transitions = hmms.transitions[hmms.topology[chain], :-1]
    position, source, target = np.nonzero(transitions > -np.inf)
    first, outside = position * transitions.shape[1], length * transitions.shape[1]
    network = HmmGraph(
        np.arange(outside),
        np.r_[outside, first + source],
        np.r_[0, first + target],
        np.r_[0, transitions[position, source, target]],
    )
    return hmms.units[chain].reshape(-1), network
