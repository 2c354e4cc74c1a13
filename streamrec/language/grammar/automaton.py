"""A grammar as a network of states, in which a path is a sentence together with its meaning."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

from streamrec.events import Entity, SlotValue
from streamrec.language.grammar import syntax
from streamrec.language.grammar.syntax import Expression, GrammarError, Meaning, Rules
from streamrec.language.grammar.values import joined

MAX_ARCS = 1_000_000
"""The largest network that a grammar may have, with each rule expanded where it is used."""
FINAL = 0
"""The state in which every sentence ends."""
GLUE = "\u2060"
"""Marks the side of a token on which it is written with no space, as the sign in 50% is."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Match:
    """What a sentence means."""

    intent: str
    slots: dict[str, SlotValue]
    entities: list[Entity] = field(default_factory=list, compare=False)
    """The filled tags, in the order in which they close."""
    written: str = field(default="", compare=False)


@dataclass(eq=False, slots=True)
class WordClass(syntax.Choice):
    """A choice that is compiled once, however many sentences use it.

    It never matches zero words.
    """

    score: float = 0.0


class Unwritten(Meaning):
    """A `Meaning` that changes a slot's value, but leaves the sentence's written form as it is."""

    __slots__ = ()


class _IntentMark(NamedTuple):
    name: str


_OPEN = object()
"""The step from which values are collected for the matching `Meaning` step."""


class Arc(NamedTuple):
    word: str | None
    target: int
    score: float = 0.0
    step: object = None
    """What the arc adds to the meaning: an intent, a value, `_OPEN` or a `Meaning`."""


Path = tuple[float, Any]
"""A path's score, and its arcs as a linked list that starts from the last arc."""


class GrammarAutomaton:
    """A grammar's network. It is built backwards, so that equal endings share their states."""

    def __init__(
        self, rules: Rules, readings: Callable[[str], list[str]], is_class: bool = False
    ) -> None:
        self.arcs: list[list[Arc]] = [[]]
        self.loops: set[int] = set()
        """Every cycle passes through the first arc of one of these states."""
        self.places: dict[str, str] = {}
        """The file and line where each word first occurs."""
        self.classes: dict[str, tuple[GrammarAutomaton, float]] = {}
        """The network and the score of each class, by the placeholder word that is on its arcs."""
        self._class_words: dict[WordClass, str | None] = {}
        self._definitions, self._readings, self._is_class = rules.definitions, readings, is_class
        self._built: dict[tuple[Expression, int], int | None] = {}
        self._open: dict[tuple[str, int], list[int]] = {}
        """The rules that are being built, each with the states that lead back to its start."""
        self._arc_count = 0
        entries = []
        for intent, sentence, self._where in rules.sentences:
            if (state := self._build(sentence, FINAL)) is not None:
                entries.append(Arc(None, state, step=None if is_class else _IntentMark(intent)))
        self.start = self._state(entries)
        del self._built, self._class_words

    def match(self, words: Sequence[str]) -> Match | None:
        """Return the meaning of the best path for `words`. On a tie, the first written wins."""
        paths = (
            dict(self._paths(words)) if words else self._epsilon_closure([(self.start, 0.0, None)])
        )
        path = paths.get(len(words) if words else FINAL)
        return _interpret(_unlinked(path[1])) if path else None

    def _paths(self, words: Sequence[str]) -> Iterator[tuple[int, Path]]:
        """Yield the length and the best complete path of each prefix of `words` that has one."""
        seeds: defaultdict[int, list[tuple[int, float, Any]]] = defaultdict(list)
        for count in range(len(words) + 1):
            paths = self._epsilon_closure(seeds.pop(count, []))
            if FINAL in paths:
                yield count, paths[FINAL]
            if count == len(words):
                return
            moves = self._moves(paths) if count else self._first_moves
            seeds[count + 1] += moves.get(words[count], [])
            for word in filter(moves.__contains__, self.classes):
                for length, (gain, inner) in self.classes[word][0]._paths(words[count:]):
                    seeds[count + length] += [
                        (target, score + gain, reduce(_link, _unlinked(inner), trail))
                        for target, score, (trail, _) in moves[word]
                    ]
            if not any(seeds.values()):
                return

    @cached_property
    def _first_moves(self) -> dict[str, list[tuple[int, float, Any]]]:
        return self._moves(self._epsilon_closure([(self.start, 0.0, None)]))

    def _moves(self, paths: dict[int, Path]) -> dict[str, list[tuple[int, float, Any]]]:
        """Return, for each word, where it leads from the ends of these paths."""
        moves = defaultdict(list)
        for state, (score, steps) in paths.items():
            for arc in self.arcs[state]:
                if arc.word is not None:
                    moves[arc.word].append((arc.target, score, (steps, arc)))
        return moves

    def _epsilon_closure(self, seeds: Iterable[tuple[int, float, Any]]) -> dict[int, Path]:
        """Return the best path to each state that the seeds reach by epsilon arcs."""
        paths: dict[int, Path] = {}
        stack = list(seeds)[::-1]
        while stack:
            state, score, steps = stack.pop()
            if state not in paths or score > paths[state][0]:
                paths[state] = score, steps
                stack += [
                    (arc.target, score + arc.score, (steps, arc))
                    for arc in reversed(self.arcs[state])
                    if arc.word is None
                ]
        return paths

    def _build(self, expression: Expression, after: int) -> int | None:
        """Return the state from which `expression` leads to `after`, or None if it cannot match."""
        if isinstance(expression, syntax.Text):
            return self._text(expression, after)
        key = expression, after
        if key not in self._built:
            self._count_arcs(1)
            self._built[key] = self._compound(expression, after)
        return self._built[key]

    def _compound(self, expression: Expression, after: int) -> int | None:
        state: int | None = after
        match expression:
            case syntax.Reference(rule):
                return self._rule(rule, after)
            case syntax.Sequence(items):
                for item in reversed(items):
                    state = None if state is None else self._build(item, state)
            case WordClass() if not self._is_class:
                word = self._class_word(expression)
                return None if word is None else self._state([Arc(word, after)])
            case syntax.Choice(options, scores):
                arcs = []
                for index, option in enumerate(options):
                    if (state := self._build(option, after)) is not None:
                        arcs.append(Arc(None, state, scores[index] if scores else 0.0))
                return self._state(arcs) if arcs else None
            case syntax.Repeat(body):
                loop = self._state([Arc(None, after)])
                if (state := self._build(body, loop)) is not None:
                    self.arcs[loop].insert(0, Arc(None, state))
                    self.loops.add(loop)
            case Meaning(body):
                state = self._build(body, self._state([Arc(None, after, step=expression)]))
                return None if state is None else self._state([Arc(None, state, step=_OPEN)])
        return state

    def _rule(self, rule: str, after: int) -> int | None:
        """Build a rule. If it refers to itself at its end, `after` recurs, and a loop is made."""
        key = rule, after
        if key in self._open:
            self._open[key].append(self._state([]))
            return self._open[key][-1]
        if len(self._open) > syntax.MAX_NESTING:
            raise syntax.too_deep(self._where)
        self._open[key] = []
        state = self._build(self._definitions[rule], after)
        for loop in self._open.pop(key):
            if state is not None:
                self.arcs[loop].append(Arc(None, state))
                self.loops.add(loop)
        return state

    def _class_word(self, words: WordClass) -> str | None:
        """Return the placeholder word of a class, or None if the class matches nothing."""
        if words not in self._class_words:
            rules = Rules(self._definitions, [("", words, self._where)])
            network = GrammarAutomaton(rules, self._readings, is_class=True)
            self._count_arcs(network._arc_count)
            self._class_words[words] = None
            if network.arcs[network.start]:
                self._class_words[words] = word = f"\0{len(self.classes)}"
                self.classes[word] = network, words.score
                self.places = network.places | self.places
        return self._class_words[words]

    def _text(self, text: syntax.Text, after: int) -> int:
        arcs = []
        for reading in self._readings(text.written):
            first, *others = words = reading.split()
            state = after
            for word in reversed(others):
                state = self._state([Arc(word, state)])
            arcs.append(Arc(first, state, step=text.written))
            for word in words:
                self.places.setdefault(word, text.where)
        return self._state(arcs) if arcs else after

    def _state(self, arcs: list[Arc]) -> int:
        self._count_arcs(len(arcs))
        self.arcs.append(arcs)
        return len(self.arcs) - 1

    def _count_arcs(self, arcs: int) -> None:
        self._arc_count += arcs
        if self._arc_count > MAX_ARCS:
            raise GrammarError(
                f"{self._where}: with each rule written out where it is used, "
                f"the grammar has more than the limit of {MAX_ARCS:,} parts"
            )


def _link(trail: Any, arc: Arc) -> Any:
    return trail, arc


def _unlinked(trail: Any) -> list[Arc]:
    arcs = []
    while trail:
        trail, arc = trail
        arcs.append(arc)
    return arcs[::-1]


@dataclass
class _Bracket:
    """The values that have been collected since an `_OPEN` step."""

    first: int
    """How many words were said before that step."""
    values: list[SlotValue] = field(default_factory=list)
    written: list[SlotValue] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def _interpret(path: Iterable[Arc]) -> Match:
    intent, said, entities = "", list[str](), list[Entity]()
    stack = [_Bracket(0)]
    for word, _, _, step in path:
        said += [word] if word else []
        if isinstance(step, _IntentMark):
            intent = step.name
        elif isinstance(step, str):
            stack[-1].values.append(step.strip(GLUE))
            stack[-1].written.append(step)
        elif step is _OPEN:
            stack.append(_Bracket(len(said)))
        elif isinstance(step, Meaning):
            closed = stack.pop()
            values = _apply(step, closed.values)
            written = closed.written if isinstance(step, Unwritten) else values
            details: dict[str, Any] = closed.details | step.details
            if not step.tag:
                stack[-1].details |= details
            elif values:
                words, earlier = said[closed.first :], [v for each in stack for v in each.written]
                details["text_range"] = _range(said[: closed.first], words)
                details["written_range"] = _range(earlier, written)
                entities.append(Entity(step.tag, joined(values), " ".join(words), **details))
            stack[-1].values += values
            stack[-1].written += written
    slots = {entity.name: entity.value for entity in entities}
    return Match(intent, slots, entities, _text_of(stack[0].written))


def _text_of(tokens: Sequence[SlotValue]) -> str:
    return re.sub(f" ?{GLUE} ?", "", " ".join(map(str, tokens)))


def _range(before: Sequence[SlotValue], own: Sequence[SlotValue]) -> tuple[int, int]:
    """Return the range of characters that `own` takes when it is joined to `before`."""
    end = len(_text_of([*before, *own]))
    return end - len(_text_of(own)), end


def _apply(meaning: Meaning, values: list[SlotValue]) -> list[SlotValue]:
    if meaning.replacement is not None:
        values = meaning.replacement
    for convert in meaning.converters:
        try:
            values = convert(values)
        except ValueError:
            log.warning('%s: cannot convert "%s", so it stays text', meaning.where, joined(values))
    return values
