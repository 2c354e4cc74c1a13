"""Searches a window for a few hundred words of the script, which need not be read as written."""

import math
from collections.abc import Sequence

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.language.automaton import AutomatonBuilder
from streamrec.listening.rejection.background import GARBAGE, with_garbage
from streamrec.listening.rejection.passages import ScriptWord
from streamrec.models.model import Model
from streamrec.search.alignment import align_words
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.script import Break

GARBAGE_NATS = 45.0
"""The cost of speech that is not in the text. Lower costs of departing from the text find shorter
slips, but lose more words that were merely mumbled."""
SKIP_NATS = 45.0
"""The cost of leaving out a word."""
JUMP_NATS = 70.0
"""The cost of jumping to another place in the text."""
MID_SENTENCE_NATS = 15.0
"""The further cost of leaving off or resuming within a sentence, which readers seldom do."""

TEXT_SEARCH = SearchParams(beam=200, max_tokens=600)
"""The beam is wide enough to pay for a jump. Wider follows longer slips, but costs CPU."""

_ANYWHERE = 1
"""The state through which a path jumps."""


def best_hypotheses(
    graph: Graph, params: SearchParams, scores: Floats, ends: bool
) -> list[WordHypothesis]:
    """Return the words on the best path. If the sound `ends` here, so must the last word."""
    search = BeamSearch(graph, params)
    search.step(scores)
    return search.finish() if ends else search.best_path()


class PassageSearch:
    def __init__(self, model: Model, lexicon: ScriptLexicon) -> None:
        self._lexicon, self._script = lexicon, lexicon.script
        self.hmms = with_garbage(model.hmms)
        self.fillers = {**model.fillers, (GARBAGE,): GARBAGE_NATS}

    def find(
        self, scores: Floats, ends: bool, cursor: int, positions: set[int], jumps: bool
    ) -> list[ScriptWord]:
        """Find the likeliest reading of the words at `positions`, starting from `cursor`."""
        graph, position_of = self._compile(cursor, sorted(positions), jumps)
        words = best_hypotheses(graph, TEXT_SEARCH, scores, ends)
        found = []
        for word, aligned in zip(words, align_words(graph, scores, words), strict=True):
            if aligned:
                phones = graph.symbols_of(word.pronunciation)
                edges = word.start + aligned.symbols.searchsorted(np.arange(len(phones) + 1))
                gain = float((aligned.scores - scores[word.start : word.end, -1]).sum())
                found.append(ScriptWord(position_of[word.state], phones, edges.tolist(), gain))
        return found

    def _compile(
        self, cursor: int, positions: Sequence[int], jumps: bool
    ) -> tuple[Graph, dict[int, int]]:
        """Return the graph, and for each state the position of the word that leads to it."""
        text = AutomatonBuilder()
        text.add_state()
        before = {cursor: 0}
        for position in sorted({*positions, *(each + 1 for each in positions)} - {cursor}):
            before[position] = text.add_state()
        said = {key: self._lexicon.said(key) for key in map(self._lexicon.key, positions)}
        for position in positions:
            key = self._lexicon.key(position)
            source, target = before[position], before[position + 1]
            text.add_arc(source, key, target)
            text.add_arc(source, None, target, -SKIP_NATS if said[key] else 0)
            if jumps:
                distance = math.log1p(abs(position - cursor)) + (position < cursor)
                text.add_arc(_ANYWHERE, key, target, -distance - self._edge_cost(position))
        for position, state in before.items() if jumps else ():
            text.add_arc(state, None, _ANYWHERE, -JUMP_NATS - self._edge_cost(position))
        for position, state in before.items():
            text.set_final(state, -3 * self._edge_cost(position))
        graph = compile_graph(self.hmms, text.build(), said, self.fillers)
        return graph, {state: position - 1 for position, state in before.items()}

    def _edge_cost(self, position: int) -> float:
        return MID_SENTENCE_NATS * (1 - self._script.break_before(position) / Break.SENTENCE)
