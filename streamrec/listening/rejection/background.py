"""Background models, which can follow any speech, so that words can be weighed against them.

The right words fit about as well as a free loop over all phones does, and wrong ones far worse,
whatever the voice and the microphone.
"""

from dataclasses import replace

import numpy as np

from streamrec.audio.arrays import Doubles, Floats
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, Pronunciations, compile_graph
from streamrec.search.hmms import FIRST, INSIDE, LAST, ONLY, HmmSet
from streamrec.search.params import SearchParams, WordHypothesis

GARBAGE = "<garbage>"

LOOP_SEARCH = SearchParams(beam=30, max_tokens=60)
"""The search of `PhoneLoop`. A wider one takes five times as long, and lifts all scores alike."""
LOOP_PENALTY_NATS = 4.0
"""The cost of each phone in `PhoneLoop`. More makes it a weaker match for wrong text."""


def symbol_loop(model: Model, hmms: HmmSet, penalty: float, phrases: Pronunciations) -> Graph:
    """Any run of symbols, each at a penalty, and of free phrases, which are its first words."""
    silent = {symbol for filler in model.fillers for symbol in filler}
    symbols = {f"/{symbol}/": [(symbol,)] for symbol in hmms.symbols if symbol not in silent}
    loop = AutomatonBuilder()
    loop.set_final(0)
    for word in (*phrases, *symbols):
        loop.add_arc(0, word, 0, 0.0 if word in phrases else -penalty)
    return compile_graph(hmms, loop.build(), {**symbols, **phrases}, model.fillers)


def loop_effort(model: Model, effort: float) -> float:
    """The effort for a keyword search, given that of the stream.

    Its beam must stay above a symbol's penalty, or other talk could follow only the phrases.
    """
    least = model.rejection.keyword_penalty / model.rejection.keyword_beam
    return least + (1 - least) * effort


def inside_words(hmms: HmmSet) -> HmmSet:
    """HMMs in which a word of one symbol sounds as that symbol does within a longer word."""
    if hmms.hmm_of.shape[2] == 1:  # The model has no triphones.
        return hmms
    table, silence = hmms.hmm_of.copy(), hmms.context_class[hmms.silence]
    table[ONLY] = table[INSIDE]
    table[ONLY, :, silence] = table[FIRST, :, silence]
    table[ONLY, :, :, silence] = table[LAST, :, :, silence]
    table[ONLY, :, silence, silence] = hmms.hmm_of[ONLY, :, silence, silence]
    return replace(hmms, hmm_of=table)


def with_garbage(hmms: HmmSet) -> HmmSet:
    """Add a symbol that stands for any sound that is not the text, and emits a new last column.

    Its neighbours take it for a silence. Fill that column from `PhoneLoop`, less a handicap.
    """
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


class PhoneLoop:
    """Scores frames as the best run of phones and fillers would."""

    def __init__(self, model: Model) -> None:
        loop = symbol_loop(model, model.hmms, LOOP_PENALTY_NATS, {})
        self._search = BeamSearch(loop, LOOP_SEARCH)

    def __call__(self, scores: Floats) -> tuple[Floats, list[WordHypothesis]]:
        """How much the best path gained in each frame, and its phones."""
        totals = best_scores(self._search, scores)
        return np.diff(totals).astype(np.float32), self._search.best_path()


def best_scores(search: BeamSearch, scores: Floats) -> Doubles:
    """Search from the start, and give the best score before each frame and after the last."""
    totals = [0.0]
    search.begin()
    for frame in range(len(scores)):
        search.step(scores[frame : frame + 1])
        totals.append(search.best_score)
    return np.array(totals)
