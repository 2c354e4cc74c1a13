"""Searches a window for a few hundred words of the script, which need not be read as written."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamrec.alignment.lexicon import ScriptLexicon
from streamrec.alignment.script import Break
from streamrec.arrays import Floats
from streamrec.language.automaton import AutomatonBuilder
from streamrec.models.model import Model
from streamrec.rejection.background import GARBAGE, best_hypotheses, with_garbage
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

# What it costs a path to depart from the text, in nats. Lower costs find shorter slips, and lose
# more words that were merely mumbled.
GARBAGE_NATS = 45.0
SKIP_NATS = 45.0
JUMP_NATS = 70.0
MID_SENTENCE_NATS = 15.0
"""Readers leave off and start again between sentences, more often than within them."""

TEXT_SEARCH = SearchParams(beam=200, max_tokens=600)
PHONE_SEARCH = SearchParams(beam=1000, max_tokens=100)

_NEVER = -1e4
_ANYWHERE = 1
"""The state through which a path jumps."""


@dataclass(frozen=True)
class ScriptWord:
    """A word of the script in a window. Its phones part at the frames in `edges`."""

    position: int
    phones: Sequence[int]
    edges: Sequence[int]
    gain: float
    """Nats by which it fits better than garbage."""

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def fit(self) -> float:
        """Its gain per frame."""
        return self.gain / max(1, self.end - self.start)


class PassageSearch:
    def __init__(self, model: Model, lexicon: ScriptLexicon) -> None:
        self._lexicon, self._script = lexicon, lexicon.script
        self.hmms = hmms = with_garbage(model.hmms)
        self.fillers = {**model.fillers, (GARBAGE,): GARBAGE_NATS}
        # To be a word of its own and keep its HMMs, a phone is four symbols: one for each place.
        count = len(hmms.symbols)
        self._placed_hmms = replace(
            hmms,
            symbols=tuple(map(str, range(4 * count))),
            context_class=np.tile(hmms.context_class, 4),
            hmm_of=np.tile(hmms.hmm_of.reshape(1, 4 * count, *hmms.hmm_of.shape[2:]), (4, 1, 1, 1)),
        )

    def find(
        self, scores: Floats, ends: bool, cursor: int, positions: Sequence[int], jumps: bool
    ) -> list[ScriptWord]:
        """The likeliest reading of the words at `positions`, by a reader who was at `cursor`."""
        graph, position_of = self._compile(cursor, positions, jumps)
        hypotheses = best_hypotheses(graph, TEXT_SEARCH, scores, ends)
        return list(self._time_phones(graph, scores, hypotheses, position_of))

    def _compile(
        self, cursor: int, positions: Sequence[int], jumps: bool
    ) -> tuple[Graph, dict[int, int]]:
        """The graph, and for each state the position of the word that leads to it."""
        text = AutomatonBuilder()
        text.add_state()
        before = {cursor: 0}
        for position in sorted({*positions, *(each + 1 for each in positions)} - {cursor}):
            before[position] = text.add_state()
        said = {key: self._lexicon.said(key) for key in map(self._lexicon.key, positions)}
        for position in positions:
            key, source, target = (
                self._lexicon.key(position),
                before[position],
                before[position + 1],
            )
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

    def _time_phones(
        self,
        graph: Graph,
        scores: Floats,
        hypotheses: list[WordHypothesis],
        position_of: dict[int, int],
    ) -> Iterator[ScriptWord]:
        """A second search over each breath group, in which every phone is a word."""
        groups: list[list[WordHypothesis]] = []
        for hypothesis in hypotheses:
            if not groups or groups[-1][-1].end < hypothesis.start:
                groups.append([])
            groups[-1].append(hypothesis)
        phones = {
            hypothesis.pronunciation: graph.symbols_of(hypothesis.pronunciation)
            for hypothesis in hypotheses
        }
        chains, starts = self._chains(
            [[phones[hypothesis.pronunciation] for hypothesis in g] for g in groups]
        )
        search = BeamSearch(chains, PHONE_SEARCH)
        garbage = np.concatenate(([0], scores[:, -1].cumsum(dtype=np.float64)))
        # Frames that only garbage can emit draw a path out of its last phone. `finish` would too,
        # but it weighs the rivals of every phone, at many times the cost of the search.
        way_out = np.full((2, scores.shape[1]), _NEVER, np.float32)
        way_out[:, -1] = 0
        for group, state in zip(groups, starts, strict=True):
            offset, first = group[0].start, 0
            search.begin(state)
            search.step(scores[offset : group[-1].end])
            search.step(way_out)
            timed = search.best_path()
            edges = [offset, *(min(offset + each.end, group[-1].end) for each in timed)]
            totals = [0.0, *(each.score for each in timed)]
            for hypothesis in group:
                end = first + len(phones[hypothesis.pronunciation])
                if end >= len(edges):
                    break
                rival = garbage[edges[end]] - garbage[edges[first]]
                gain = float(totals[end] - totals[first] - rival)
                own_edges, first = edges[first : end + 1], end
                yield ScriptWord(
                    position_of[hypothesis.state], phones[hypothesis.pronunciation], own_edges, gain
                )

    def _chains(self, groups: list[list[list[int]]]) -> tuple[Graph, list[int]]:
        """For each group of words a chain of its phones and then garbage, and where it starts."""
        chains, starts, count = AutomatonBuilder(), [], len(self.hmms.symbols)
        for group in groups:
            starts.append(state := chains.add_state())
            placed = [
                phone + count * (2 * (index == len(word) - 1) + (index == 0))
                for word in group
                for index, phone in enumerate(word)
            ]
            for symbol in [*placed, count - 1]:
                chains.add_arc(state, str(symbol), state := chains.add_state())
            chains.add_arc(state, str(count - 1), state)
        automaton = chains.build()
        spelt = {symbol: [(symbol,)] for symbol in automaton.words}
        return compile_graph(self._placed_hmms, automaton, spelt, {}), starts
