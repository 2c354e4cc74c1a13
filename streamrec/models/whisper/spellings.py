"""The ways in which Whisper may write the sentences of a language, token by token."""

import random
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamrec.language.automaton import EPSILON, Automaton
from streamrec.language.numbers import cardinal
from streamrec.models.verifier import Words
from streamrec.models.whisper.tokens import TokenTable

States = frozenset[int]

_NUMBERS = {words: str(number) for number in range(101) for words in cardinal(number, "en")}
_SIGNS = {"percent": "%", "degrees": "°"}
_CACHED_PLACES = 4096


class Place(NamedTuple):
    """A position within a sentence of the language."""

    words: Words
    """The words that have been begun."""
    states: States
    """The states of the automaton after those words."""
    rest: tuple[int, ...] = ()
    """The tokens that the last word still lacks."""
    is_marked: bool = False
    """Whether a punctuation mark has followed the last word."""


class Spellings:
    """Lists the tokens that may come next in a sentence of the language.

    A word may be capitalised, be followed by punctuation, be written as digits or a sign, or be
    joined to the word before.
    """

    def __init__(self, table: TokenTable, automaton: Automaton) -> None:
        self._table, self._automaton = table, automaton
        self._order = np.argsort(automaton.source, kind="stable")
        self._first = automaton.source[self._order].searchsorted(
            np.arange(len(automaton.final) + 1)
        )
        self._next_words = lru_cache(_CACHED_PLACES)(self._find_next_words)
        self._tokens_of = lru_cache(None)(self._spell)
        self._marks = [table.encode(mark)[0] for mark in ",.?!"]
        self.endings = [*self._marks, table.end]
        """The tokens that may follow a whole sentence."""
        self.start = Place((), self._closure({automaton.start}), is_marked=True)

    def after(self, place: Place) -> Iterator[tuple[int, Place]]:
        """Each token that may come next, and where it leads."""
        if place.rest:
            yield place.rest[0], place._replace(rest=place.rest[1:])
            return
        following = self._next_words(place.states)
        if following and not place.is_marked:
            yield from ((mark, place._replace(is_marked=True)) for mark in self._marks[:2])
        for words, states in following.items():
            for first, *rest in self._tokens_of(" ".join(words), not place.is_marked):
                yield first, Place(place.words + words, states, tuple(rest))

    def sentence_at(self, place: Place) -> Words | None:
        is_whole = not place.rest and not place.is_marked and self._is_final(place.states)
        return place.words if is_whole else None

    def may_go_on(self, words: Words) -> bool:
        states = self.start.states
        for word in words:
            states = self._next_words(states)[word,]
        return bool(self._next_words(states))

    def examples(self, most_tokens: int) -> list[int]:
        """The tokens of sample sentences with as many different words as fit. They never vary."""
        chance, tokens, used = random.Random(0), list[int](), dict[Words, int]()
        for _ in range(most_tokens):
            states, words, is_new = self.start.states, list[str](), False
            while (following := self._next_words(states)) and len(words) < most_tokens:
                choice = min(sorted(following), key=lambda w: (used.get(w, 0), chance.random()))
                if choice in used and self._is_final(states):
                    break
                is_new |= choice not in used
                states, used[choice] = following[choice], used.get(choice, 0) + 1
                words += choice
            more = self._table.encode(f" {' '.join(words).capitalize()}.")
            if not is_new or len(tokens) + len(more) > most_tokens:
                break
            tokens += more
        return tokens

    def _is_final(self, states: States) -> bool:
        return any(self._automaton.final[state] > -np.inf for state in states)

    def _find_next_words(self, states: States) -> dict[Words, States]:
        """The words that may follow, including pairs of words that make one number."""
        following: dict[Words, States] = {
            (word,): after for word, after in self._step(states).items()
        }
        for (word,), after in list(following.items()):
            pairs = self._step(after).items() if word in _NUMBERS else ()
            following |= {(word, w): later for w, later in pairs if f"{word} {w}" in _NUMBERS}
        return following

    def _step(self, states: States) -> dict[str, States]:
        targets: dict[str, set[int]] = {}
        for word, target in (arc for state in sorted(states) for arc in self._arcs(state)):
            if word != EPSILON:
                targets.setdefault(self._automaton.words[word], set()).add(target)
        return {word: self._closure(each) for word, each in targets.items()}

    def _closure(self, states: set[int]) -> States:
        unvisited = list(states)
        while unvisited:
            new = {target for word, target in self._arcs(unvisited.pop()) if word == EPSILON}
            unvisited += new - states
            states |= new
        return frozenset(states)

    def _arcs(self, state: int) -> Iterator[tuple[int, int]]:
        arcs, automaton = self._order[self._first[state] : self._first[state + 1]], self._automaton
        return zip(automaton.word[arcs].tolist(), automaton.target[arcs].tolist(), strict=True)

    def _spell(self, word: str, may_join: bool) -> list[list[int]]:
        forms = [word, word.lower(), word[:1].upper() + word[1:], _NUMBERS.get(word, word)]
        # A grammar writes l-e-d for LED, or eco-bee for EcoBee.
        if len(parts := word.split("-")) > 1:
            capitals = [part.capitalize() for part in parts]
            forms += ["".join(capitals), " ".join(capitals), "".join(parts).capitalize()]
        written = [f" {form}" for form in forms] + [f"-{word}", word.lower()] * may_join
        written += [_SIGNS[word]] if may_join and word in _SIGNS else []
        return [self._table.encode(each) for each in dict.fromkeys(written)]
