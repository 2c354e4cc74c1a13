"""The search written the plain way, to read first and to check the fast one against.

It has no trie, no look-ahead and no pruning, so it is only fit for small languages.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from streamrec.audio.arrays import Floats
from streamrec.language.automaton import EPSILON, Automaton
from streamrec.search.graph import Fillers, Pronunciations
from streamrec.search.hmms import FIRST, LAST, HmmSet
from streamrec.search.params import SearchParams


class Path(NamedTuple):
    score: float
    words: tuple[str, ...]

    def plus(self, score: float, *words: str) -> "Path":
        return Path(self.score + score, self.words + words)


class Triphone(NamedTuple):
    """One symbol of one word, with its neighbours."""

    symbols: tuple[int, ...]
    depth: int
    left: int
    right: int
    language_state: int


Tokens = dict[tuple[Triphone, int], Path]
"""The best path into each state of each triphone's HMM."""

NO_PATH = Path(-math.inf, ())


class ReferenceSearch:
    def __init__(
        self,
        hmms: HmmSet,
        automaton: Automaton,
        pronunciations: Pronunciations,
        fillers: Fillers,
        params: SearchParams,
    ) -> None:
        self._hmms, self._automaton, self._params = hmms, automaton, params
        self._pronunciations, self._fillers = pronunciations, fillers
        # This index is the row of the ways in, and the column of the ways out.
        self._outside = hmms.units.shape[1]
        self._arcs: dict[int, list[int]] = defaultdict(list)
        for arc, source in enumerate(automaton.source):
            self._arcs[source].append(arc)

    def decode(self, scores: Floats) -> Path:
        """The best path through all frames that ends a sentence."""
        tokens: Tokens = {}
        entering = list(self._start_words(self._automaton.start, self._hmms.silence, Path(0, ())))
        for frame in scores:
            moving = [(position, state, path) for (position, state), path in tokens.items()]
            moving += [(position, self._outside, path) for position, path in entering]
            tokens = self._emit(moving, frame)
            entering = [each for at, path in self._exits(tokens) for each in self._next(at, path)]
        endings = (
            path.plus(score + self._params.lm_weight * float(self._automaton.final[state]))
            for at, path in self._exits(tokens)
            if at.depth + 1 == len(at.symbols) and at.right == self._hmms.silence
            for state, score in self._through_epsilons(at.language_state)
        )
        return max(endings, default=NO_PATH)

    def _emit(self, moving: list[tuple[Triphone, int, Path]], frame: Floats) -> Tokens:
        tokens: Tokens = {}
        for position, source, path in moving:
            hmm = self._hmm(position)
            for state, unit in enumerate(self._hmms.units[hmm]):
                moved = path.plus(self._transition(hmm, source, state) + float(frame[unit]))
                if moved.score > tokens.get((position, state), NO_PATH).score:
                    tokens[position, state] = moved
        return tokens

    def _exits(self, tokens: Tokens) -> Iterator[tuple[Triphone, Path]]:
        for (position, state), path in tokens.items():
            if (score := self._transition(self._hmm(position), state, self._outside)) > -math.inf:
                yield position, path.plus(score)

    def _next(self, at: Triphone, path: Path) -> Iterator[tuple[Triphone, Path]]:
        symbol = at.symbols[at.depth]
        if at.depth + 1 < len(at.symbols):
            positions = self._positions(at.symbols, at.depth + 1, symbol, at.language_state)
            yield from ((position, path) for position in positions)
        else:
            starts = self._start_words(at.language_state, symbol, path)
            yield from (each for each in starts if each[0].symbols[0] == at.right)

    def _start_words(self, state: int, left: int, path: Path) -> Iterator[tuple[Triphone, Path]]:
        options = [(each, state, path.plus(-cost)) for each, cost in self._fillers.items()]
        for source, score in self._through_epsilons(state):
            for arc in self._arcs[source]:
                if self._automaton.word[arc] != EPSILON:
                    word = self._automaton.words[self._automaton.word[arc]]
                    total = score + self._weighted(arc) - self._params.word_penalty
                    target, extended = int(self._automaton.target[arc]), path.plus(total, word)
                    options += [(each, target, extended) for each in self._pronunciations[word]]
        for pronunciation, target, extended in options:
            symbols = tuple(self._hmms.symbol_ids[symbol] for symbol in pronunciation)
            yield from ((each, extended) for each in self._positions(symbols, 0, left, target))

    def _positions(
        self, symbols: tuple[int, ...], depth: int, left: int, state: int
    ) -> list[Triphone]:
        """A word's last symbol is tried with every symbol to its right."""
        rights = symbols[depth + 1 : depth + 2] or range(len(self._hmms.symbols))
        return [Triphone(symbols, depth, left, right, state) for right in rights]

    def _through_epsilons(self, state: int, score: float = 0) -> Iterator[tuple[int, float]]:
        yield state, score
        for arc in self._arcs[state]:
            if self._automaton.word[arc] == EPSILON:
                target = int(self._automaton.target[arc])
                yield from self._through_epsilons(target, score + self._weighted(arc))

    def _hmm(self, at: Triphone) -> int:
        place = FIRST * (at.depth == 0) + LAST * (at.depth + 1 == len(at.symbols))
        left, right = self._hmms.context_class[at.left], self._hmms.context_class[at.right]
        table = self._hmms.hmm_of
        return int(table[place, at.symbols[at.depth], left % table.shape[2], right])

    def _transition(self, hmm: int, source: int, target: int) -> float:
        return float(self._hmms.transitions[self._hmms.topology[hmm], source, target])

    def _weighted(self, arc: int) -> float:
        return self._params.lm_weight * float(self._automaton.score[arc])
