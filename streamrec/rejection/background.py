"""Garbage: one more symbol, which stands for any sound that is not the text.

It scores as a free loop over all phones does, less a handicap for each frame. The right words fit
about as well as the loop and wrong ones far worse, whatever the voice and the microphone, so the
search itself finds where the text stops being spoken.
"""

from dataclasses import replace

import numpy as np

from streamrec.acoustic.hmms import HmmSet
from streamrec.arrays import Floats
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

GARBAGE = "<garbage>"

LOOP_SEARCH = SearchParams(beam=30, max_tokens=60, word_penalty=4)
"""A wider one takes five times as long, and lifts all scores alike."""


def with_garbage(hmms: HmmSet) -> HmmSet:
    """Garbage is the last symbol and emits the last column, -1. Its neighbours see a silence."""
    states = hmms.units.shape[1]
    chain = np.where(np.eye(states + 1) + np.eye(states + 1, k=1), 0, -np.inf).astype(np.float32)
    chain[-1] = [0, *[-np.inf] * states]
    own = np.full_like(hmms.hmm_of[:, :1], len(hmms.units))
    return replace(
        hmms,
        symbols=(*hmms.symbols, GARBAGE),
        context_class=np.append(hmms.context_class, hmms.context_class[hmms.silence]),
        hmm_of=np.concatenate((hmms.hmm_of, own), axis=1),
        units=np.vstack((hmms.units, np.full(states, hmms.units.max() + 1, np.int32))),
        topology=np.append(hmms.topology, np.int32(len(hmms.transitions))),
        transitions=np.concatenate((hmms.transitions, chain[None])),
    )


def best_hypotheses(
    graph: Graph, params: SearchParams, scores: Floats, ends: bool
) -> list[WordHypothesis]:
    """The words on the best path through `scores`. If the sound `ends` there, so does the last."""
    search = BeamSearch(graph, params)
    search.step(scores)
    return search.finish() if ends else search.best_path()


class PhoneLoop:
    """Scores frames as the best run of phones and fillers would."""

    def __init__(self, model: Model) -> None:
        hmms = model.hmms
        phones = [symbol for symbol in hmms.symbols if (symbol,) not in model.fillers]
        spelt = {phone: [(phone,)] for phone in phones}
        self._search = BeamSearch(
            compile_graph(hmms, _loop(phones), spelt, model.fillers), LOOP_SEARCH
        )

    def __call__(self, scores: Floats) -> tuple[Floats, list[WordHypothesis]]:
        """How much the best path gained in each frame, and its phones."""
        search, totals = self._search, [0.0]
        search.begin()
        for frame in range(len(scores)):
            search.step(scores[frame : frame + 1])
            totals.append(search.best_score)
        return np.diff(totals).astype(np.float32), search.best_path()


def _loop(words: list[str]) -> Automaton:
    loop = AutomatonBuilder()
    loop.set_final(0)
    for word in words:
        loop.add_arc(0, word, 0)
    return loop.build()
