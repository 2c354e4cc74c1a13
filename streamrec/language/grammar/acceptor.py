"""A grammar's network reduced to what the search needs: which words may follow which."""

from collections import defaultdict
from collections.abc import Collection
from itertools import chain

import numpy as np

from streamrec.audio.arrays import Ints
from streamrec.language.automaton import EPSILON, Automaton, AutomatonBuilder
from streamrec.language.grammar.automaton import FINAL, GrammarAutomaton
from streamrec.language.grammar.syntax import GrammarError

MAX_SPLICED_ARCS = 10_000_000
"""The most arcs that the automaton may have once the word classes are copied into it."""
WORK_PER_STATE = 30
"""Determinisation can blow up, so it is abandoned after this many visits per network state."""
MIN_WORK = 200_000
"""Determinisation may always make this many visits, however small the network is."""

Scores = dict[int, float]
"""The score of each state."""
Subset = frozenset[tuple[int, float]]
"""A set of the network's states, each with its score relative to the best of them."""
Arcs = list[list[tuple[str | None, int, float]]]
"""For each state, the word, the target and the score of each arc. State 0 is the start."""


def to_automaton(
    network: GrammarAutomaton, phrases: Collection[str], unsayable: Collection[str]
) -> Automaton:
    """Return the automaton of the network's sentences.

    Where the words of one of the `phrases` follow each other, an arc for the whole phrase is added.
    Arcs with an `unsayable` word are left out, though a phrase may still contain it.
    """
    outer = _reduce(network, phrases, unsayable)
    classes = {
        word: (_reduce(inner, phrases, unsayable), score)
        for word, (inner, score) in network.classes.items()
    }
    return _splice_classes(outer, classes) if classes else outer


def _splice_classes(outer: Automaton, classes: dict[str, tuple[Automaton, float]]) -> Automaton:
    """Splice in a copy of each class for each state that it leads to, entered by an epsilon."""
    own = [word for word in outer.words if word not in classes]
    words = list(dict.fromkeys(chain(own, *(inner.words for inner, _ in classes.values()))))
    ids = {word: number for number, word in enumerate(words)}

    def word_ids(automaton: Automaton) -> Ints:
        table = [ids.get(word, EPSILON) for word in automaton.words]
        return np.array([*table, EPSILON], np.int32)[automaton.word]

    target, score, states = outer.target.copy(), outer.score.copy(), len(outer.final)
    parts = [(outer.source, word_ids(outer), score, target)]
    for number, word in enumerate(outer.words):
        if word not in classes:
            continue
        inner, class_score = classes[word]
        uses = np.flatnonzero(outer.word == number)
        exits, copy_of = np.unique(target[uses], return_inverse=True)
        firsts = states + len(inner.final) * np.arange(len(exits))
        target[uses] = firsts[copy_of]
        score[uses] += class_score
        states += len(inner.final) * len(exits)
        if sum(len(part[0]) for part in parts) + len(exits) * len(inner.word) > MAX_SPLICED_ARCS:
            raise GrammarError(
                "with each list written out where it is used, "
                f"the grammar has more than the limit of {MAX_SPLICED_ARCS:,} arcs"
            )
        ends = np.flatnonzero(inner.final[1:] > -np.inf) + 1
        inner_words, leaving = word_ids(inner), np.full(len(ends), EPSILON)
        for first, after in zip(firsts, exits, strict=True):
            parts.append((first + inner.source, inner_words, inner.score, first + inner.target))
            parts.append((first + ends, leaving, inner.final[ends], np.full(len(ends), after)))
    final = np.r_[outer.final, np.full(states - len(outer.final), -np.inf, np.float32)]
    sources, labels, scores, targets = zip(*parts, strict=True)
    source, label, target = (np.concatenate(a, dtype=np.int32) for a in (sources, labels, targets))
    return Automaton(words, 0, final, source, label, np.concatenate(scores), target)


def _reduce(
    network: GrammarAutomaton, phrases: Collection[str], unsayable: Collection[str]
) -> Automaton:
    arcs, finals = _determinise(network) or _without_epsilon_cycles(network)
    builder = AutomatonBuilder()
    for _ in arcs[1:]:
        builder.add_state()
    for state, score in finals.items():
        builder.set_final(state, score)
    starting: defaultdict[str | None, list[str]] = defaultdict(list)
    for phrase in phrases:
        starting[phrase.split()[0]].append(phrase)
    for source, leaving in enumerate(arcs):
        for word, target, score in leaving:
            if word not in unsayable:
                builder.add_arc(source, word, target, score)
            for phrase in starting.get(word, ()):
                for end, rest in _follow(arcs, target, phrase.split()[1:]).items():
                    builder.add_arc(source, phrase, end, score + rest)
    return builder.build()


def _determinise(network: GrammarAutomaton) -> tuple[Arcs, Scores] | None:
    """Determinise the network by the subset construction. Returns None if that is too costly."""
    work = max(MIN_WORK, WORK_PER_STATE * len(network.arcs))
    subsets: list[Subset] = [frozenset([(network.start, 0.0)])]
    numbers = {subsets[0]: 0}
    arcs: Arcs = []
    finals = {}
    for number, subset in enumerate(subsets):
        reached = _closure(network, dict(subset))
        if (work := work - len(reached)) < 0:
            return None
        if FINAL in reached:
            finals[number] = reached[FINAL]
        arcs.append([])
        for word, targets in _moves(network, reached).items():
            best = max(targets.values())
            following = frozenset((state, round(s - best, 3)) for state, s in targets.items())
            if following not in numbers:
                numbers[following] = len(subsets)
                subsets.append(following)
            arcs[number].append((word, numbers[following], best))
    return _merge_equal_states(arcs, finals)


def _merge_equal_states(arcs: Arcs, finals: Scores) -> tuple[Arcs, Scores]:
    """Merge states that have the same future, so that the search keeps one token for them."""
    same_as: dict[int, int] = {}
    seen: dict[object, int] = {}
    for state in _post_order(arcs):
        future = frozenset((word, same_as.get(to, to), score) for word, to, score in arcs[state])
        same_as[state] = seen.setdefault((future, finals.get(state)), state)
    kept = list(dict.fromkeys(same_as[state] for state in range(len(arcs))))
    number = {state: index for index, state in enumerate(kept)}
    return (
        [[(word, number[same_as[to]], score) for word, to, score in arcs[each]] for each in kept],
        {number[state]: score for state, score in finals.items() if state in number},
    )


def _post_order(arcs: Arcs) -> list[int]:
    """Order the states so that each comes after its targets, unless they form a cycle."""
    order, entered = [], {0}
    stack = [(0, iter(arcs[0]))]
    while stack:
        state, leaving = stack[-1]
        target = next((to for _, to, _ in leaving if to not in entered), None)
        if target is None:
            order.append(state)
            stack.pop()
        else:
            entered.add(target)
            stack.append((target, iter(arcs[target])))
    return order


def _without_epsilon_cycles(network: GrammarAutomaton) -> tuple[Arcs, Scores]:
    """Copy the network without epsilon cycles: a repetition starts again only with a word."""
    arcs: Arcs = [[(None, network.start + 1, 0.0)]]
    for state, leaving in enumerate(network.arcs):
        arcs.append([(arc.word, arc.target + 1, arc.score) for arc in leaving])
        if state in network.loops:
            reached = _closure(network, {leaving[0].target: 0.0}, stop=state)
            again = _moves(network, reached)
            arcs[-1][:1] = [(word, to + 1, again[word][to]) for word in again for to in again[word]]
            if FINAL in reached:
                arcs[-1].append((None, FINAL + 1, reached[FINAL]))
    return arcs, {FINAL + 1: 0.0}


def _closure(network: GrammarAutomaton, scores: Scores, stop: int = -1) -> Scores:
    """Extend `scores` with every state that can be reached from them by epsilon arcs."""
    stack = list(scores)
    while stack:
        state = stack.pop()
        for word, target, score, _ in network.arcs[state]:
            score += scores[state]
            if word is None and target != stop and score > scores.get(target, -1e30):
                scores[target] = score
                stack.append(target)
    return scores


def _moves(network: GrammarAutomaton, scores: Scores) -> dict[str, Scores]:
    """Return, for each word, the states that it leads to and their best scores."""
    moves: defaultdict[str, Scores] = defaultdict(dict)
    for state, so_far in scores.items():
        for word, target, score, _ in network.arcs[state]:
            if word is not None and so_far + score > moves[word].get(target, -1e30):
                moves[word][target] = so_far + score
    return moves


def _follow(arcs: Arcs, start: int, words: list[str]) -> Scores:
    """Return the states that `words` lead to from `start`, and their best scores."""
    ends = {start: 0.0}
    for wanted in words:
        stack, passed, ends = list(ends.items()), set(ends), {}
        while stack:
            state, so_far = stack.pop()
            for word, target, score in arcs[state]:
                if word == wanted:
                    ends[target] = max(so_far + score, ends.get(target, -1e30))
                elif word is None and target not in passed:
                    passed.add(target)
                    stack.append((target, so_far + score))
    return ends
