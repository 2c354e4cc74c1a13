"""A grammar as a network of states, in which a path is a sentence together with its meaning."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamrec.events import Entity, SlotValue
from streamrec.language.grammar import syntax
from streamrec.language.grammar.syntax import Expression, GrammarError, Meaning, Rules
from streamrec.language.grammar.values import joined

MAX_ARCS = 1_000_000
FINAL = 0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Match:
    """What a sentence means."""

    intent: str
    slots: dict[str, SlotValue]
    entities: list[Entity] = field(default_factory=list, compare=False)
    """In the order in which their tags close."""
    written: str = field(default="", compare=False)


class _IntentMark(NamedTuple):
    name: str


_OPEN = object()
"""The step that starts the values which the next `Meaning` step will take."""


class Arc(NamedTuple):
    word: str | None
    target: int
    score: float = 0.0
    step: object = None
    """What taking it does to the meaning: an intent, a value, `_OPEN` or a `Meaning`."""


class GrammarAutomaton:
    """Built from each sentence's end backwards, so that equal endings share their states."""

    def __init__(self, rules: Rules, readings: Callable[[str], list[str]]) -> None:
        self.arcs: list[list[Arc]] = [[]]
        self.loops: set[int] = set()
        """Every cycle passes through the first arc of one of these states."""
        self.places: dict[str, str] = {}
        """The file and line where each word first stands."""
        self._definitions, self._readings = rules.definitions, readings
        self._built: dict[tuple[Expression, int], int | None] = {}
        self._open: dict[tuple[str, int], list[int]] = {}
        """The rules that are being built, each with the states that lead back to its start."""
        self._arc_count = 0
        entries = []
        for intent, sentence, self._where in rules.sentences:
            if (state := self._build(sentence, FINAL)) is not None:
                entries.append(Arc(None, state, step=_IntentMark(intent)))
        self.start = self._state(entries)
        del self._built

    def match(self, words: Sequence[str]) -> Match | None:
        """The meaning of the best path for `words`. Of equal paths, the first written wins."""
        paths = self._spread([(self.start, 0.0, None)])
        for word in words:
            paths = self._spread(
                (arc.target, score, (steps, arc))
                for state, (score, steps) in paths.items()
                for arc in self.arcs[state]
                if arc.word == word
            )
        if FINAL not in paths:
            return None
        trail, steps = paths[FINAL][1], []
        while trail:
            trail, step = trail
            steps.append(step)
        return _interpret(reversed(steps))

    def _spread(self, seeds: Iterable[tuple[int, float, Any]]) -> dict[int, tuple[float, Any]]:
        """The best score and linked steps to each state that the seeds reach without a word."""
        paths: dict[int, tuple[float, Any]] = {}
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
        """The state from which `expression` leads to `after`; None if it matches nothing."""
        if isinstance(expression, syntax.Text):
            return self._text(expression, after)
        key = expression, after
        if key not in self._built:
            self._spend(1)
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
        """A rule that refers to itself at its end is met again with the same `after`: a loop."""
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
        self._spend(len(arcs))
        self.arcs.append(arcs)
        return len(self.arcs) - 1

    def _spend(self, arcs: int) -> None:
        self._arc_count += arcs
        if self._arc_count > MAX_ARCS:
            raise GrammarError(
                f"{self._where}: with each rule written out where it is used, "
                f"the grammar has more than the limit of {MAX_ARCS:,} parts"
            )


@dataclass
class _Bracket:
    """What has been gathered since an `_OPEN` step."""

    first: int
    """How many words were said before it."""
    values: list[SlotValue] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def _interpret(path: Iterable[Arc]) -> Match:
    intent, said, entities = "", list[str](), list[Entity]()
    stack = [_Bracket(0)]
    for word, _, _, step in path:
        said += [word] if word else []
        if isinstance(step, _IntentMark):
            intent = step.name
        elif isinstance(step, str):
            stack[-1].values.append(step)
        elif step is _OPEN:
            stack.append(_Bracket(len(said)))
        elif isinstance(step, Meaning):
            closed = stack.pop()
            values = _apply(step, closed.values)
            details: dict[str, Any] = closed.details | step.details
            if not step.tag:
                stack[-1].details |= details
            elif values:
                words, earlier = said[closed.first :], [v for each in stack for v in each.values]
                details["text_range"] = _range(said[: closed.first], words)
                details["written_range"] = _range(earlier, values)
                entities.append(Entity(step.tag, joined(values), " ".join(words), **details))
            stack[-1].values += values
    slots = {entity.name: entity.value for entity in entities}
    return Match(intent, slots, entities, str(joined(stack[0].values)))


def _range(before: Sequence[SlotValue], own: Sequence[SlotValue]) -> tuple[int, int]:
    """The characters that `own` takes, when all are joined by spaces."""
    start = sum(len(str(each)) + 1 for each in before)
    return start, start + len(" ".join(map(str, own)))


def _apply(meaning: Meaning, values: list[SlotValue]) -> list[SlotValue]:
    if meaning.replacement is not None:
        values = meaning.replacement
    for convert in meaning.converters:
        try:
            values = convert(values)
        except ValueError:
            log.warning('%s: cannot convert "%s", so it stays text', meaning.where, joined(values))
    return values
