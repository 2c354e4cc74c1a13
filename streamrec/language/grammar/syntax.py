"""What every notation is parsed into: named rules, each of which is a tree of expressions."""

import difflib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamrec.errors import ConfigError
from streamrec.events import SlotValue

MAX_NESTING = 100
"""How deeply brackets, tags and rules may be nested."""
MAX_NAME_LETTERS = 200
"""The longest name of an intent or a grammar. It is repeated in the name of each of its rules."""

Converter = Callable[[list[SlotValue]], list[SlotValue]]


class GrammarError(ConfigError):
    """A grammar cannot be used. The message starts with the file and the line."""


@dataclass(eq=False, slots=True)
class Text:
    """A token as it is written. It matches any of its readings, and its value is its own text."""

    written: str
    where: str


@dataclass(eq=False, slots=True)
class Sequence:
    items: list["Expression"]


@dataclass(eq=False, slots=True)
class Choice:
    """Matches any one of its options. With no options, it matches nothing."""

    options: list["Expression"]
    scores: list[float] | None = None
    """Each option's score in nats, if the grammar gives weights."""


@dataclass(eq=False, slots=True)
class Repeat:
    """Matches its body one or more times."""

    body: "Expression"


@dataclass(eq=False, slots=True)
class Reference:
    rule: str
    where: str


@dataclass(eq=False, slots=True)
class Meaning:
    """Replaces or converts the values that its body gives, and may put them in a slot."""

    body: "Expression"
    where: str
    replacement: list[SlotValue] | None = None
    converters: list[Converter] = field(default_factory=list)
    tag: str = ""
    details: dict[str, str] = field(default_factory=dict)
    """Fields for the `Entity` of this tag, or of the nearest tag around it."""


Expression = Text | Sequence | Choice | Repeat | Reference | Meaning

NOTHING = Sequence([])


def optional(body: Expression) -> Choice:
    return Choice([body, NOTHING])


@dataclass
class Rules:
    """A parsed grammar."""

    definitions: dict[str, Expression] = field(default_factory=dict)
    sentences: list[tuple[str, Expression, str]] = field(default_factory=list)
    """Each sentence's intent, its expression, and its file and line."""
    may_loop: bool = False
    """Whether a rule may lead back to itself at its very end."""

    def define(self, name: str, body: Expression, where: str) -> None:
        if name in self.definitions:
            raise GrammarError(f"{where}: <{_short(name)}> is defined twice; rename or join them")
        self.definitions[name] = body

    def check(self) -> None:
        """Refuse missing rules, cycles and deep nesting, in time linear in the grammar's size."""
        checker = _Checker(self.definitions, self.may_loop)
        for _, sentence, where in self.sentences:
            checker.height(sentence, 0, where)
        for name in self.definitions:
            checker.height(Reference(name, ""), 0, "")


class _Checker:
    def __init__(self, definitions: dict[str, Expression], may_loop: bool) -> None:
        self._definitions, self._may_loop = definitions, may_loop
        self._heights: dict[str, int] = {}
        self._open: list[str] = []
        # Groups of rules that lead to each other are found by Gabow's path-based algorithm.
        self._ungrouped: dict[str, int] = {}
        """The rules whose group is not yet complete, numbered in the order of entry."""
        self._group_starts: list[int] = []

    def height(self, expression: Expression, depth: int, where: str) -> int:
        """Return the levels of nesting in an expression that itself lies `depth` levels down."""
        own = 0 if isinstance(expression, Text | Sequence) else 1
        if isinstance(expression, Reference | Meaning):
            where = expression.where
        below = 0
        if depth + own <= MAX_NESTING:
            if isinstance(expression, Reference):
                below = self._rule_height(expression, depth + own)
            for child in _children(expression):
                below = max(below, self.height(child, depth + own, where))
        if depth + own + below > MAX_NESTING:
            raise too_deep(where)
        return own + below

    def _rule_height(self, reference: Reference, depth: int) -> int:
        name, where = reference.rule, reference.where
        if name in self._open and not self._may_loop:
            cycle = [f"<{_short(each)}>" for each in (*self._open[self._open.index(name) :], name)]
            raise GrammarError(f"{where}: rules may not form a cycle: {' -> '.join(cycle)}")
        if name not in self._definitions:
            raise GrammarError(f"{where}: no rule named <{_short(name)}>{self._suggestion(name)}")
        if name in self._ungrouped:
            while self._group_starts[-1] > self._ungrouped[name]:
                self._group_starts.pop()
        elif name not in self._heights:
            self._ungrouped[name] = number = len(self._ungrouped)
            self._group_starts.append(number)
            self._open.append(name)
            self._heights[name] = self.height(self._definitions[name], depth, where)
            self._open.pop()
            if self._group_starts[-1] == number:
                size = len(self._ungrouped) - self._group_starts.pop()
                self._check_loop({self._ungrouped.popitem()[0] for _ in range(size)}, reference)
        return self._heights.get(name, 0)

    def _check_loop(self, group: set[str], entry: Reference) -> None:
        """Check that a recursive group of rules can end, and that it recurses only at its end."""
        if not self._may_loop:
            return
        exits = [_can_leave(self._definitions[name], group) for name in sorted(group)]
        if not any(exits):
            raise GrammarError(
                f"{entry.where}: <{_short(entry.rule)}> always leads back to itself, so it never "
                "ends; give it another alternative"
            )

    def _suggestion(self, name: str) -> str:
        """Suggest a similar rule. Its intent or grammar is named only if that is another one."""
        scope, name = name.rpartition(".")[0], _short(name)[:MAX_NAME_LETTERS].lower()
        for each in sorted(self._definitions, key=lambda each: not each.startswith(f"{scope}.")):
            if difflib.get_close_matches(name, [_short(each).lower()], cutoff=0.75):
                return f"; did you mean <{each.removeprefix(f'{scope}.')}>?"
        return ""


def checked_name(name: str, where: str) -> str:
    if len(name) > MAX_NAME_LETTERS:
        raise GrammarError(
            f"{where}: a name is longer than the limit of {MAX_NAME_LETTERS} letters"
        )
    return name


def too_deep(where: str) -> GrammarError:
    return GrammarError(
        f"{where}: brackets, tags and rules are nested deeper than the limit of {MAX_NESTING}"
    )


def _can_leave(expression: Expression, group: set[str], is_last: bool = True) -> bool:
    """Whether some path through the expression avoids the rules of `group`.

    Raises if such a rule occurs anywhere but last, which no finite automaton could express.
    """
    match expression:
        case Reference(rule, where) if rule in group:
            if not is_last:
                raise GrammarError(
                    f"{where}: <{_short(rule)}> leads back to itself, so no word, tag, * or + may "
                    "follow it here; put it last, or repeat with * or + instead"
                )
            return False
        case Choice(options):
            ways = [_can_leave(option, group, is_last) for option in options]
            return any(ways) or not ways
        case Sequence([*others, last]):
            for item in others:
                _can_leave(item, group, is_last=False)
            return _can_leave(last, group, is_last)
        case Repeat(body) | Meaning(body):
            return _can_leave(body, group, is_last=False)
    return True


def _children(expression: Expression) -> Iterator[Expression]:
    match expression:
        case Sequence(children) | Choice(children):
            yield from children
        case Repeat(body) | Meaning(body):
            yield body


def _short(rule: str) -> str:
    return rule.rpartition(".")[2]
