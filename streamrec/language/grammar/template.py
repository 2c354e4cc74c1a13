"""The syntax that JSGF and Rhasspy share: words, groups, alternatives and their suffixes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from streamrec.language.grammar import syntax
from streamrec.language.grammar.syntax import Expression, GrammarError

_CLOSERS = {"(": ")", "[": "]"}


class Token(NamedTuple):
    kind: str
    """`item`, `suffix` or `weight`. The kind of a bracket or a bar is that character."""
    text: str
    where: str


class TemplateParser(ABC):
    """Parses one template. A subclass for each notation says what its items and suffixes mean."""

    def parse(self, tokens: Iterable[Token]) -> Expression:
        self._tokens = list(tokens)[::-1]
        expression = self._alternatives(0)
        if self._tokens:
            stray = self._tokens[-1]
            raise GrammarError(f'{stray.where}: "{stray.text}" closes nothing')
        return expression

    @abstractmethod
    def item(self, token: Token) -> Expression: ...

    @abstractmethod
    def suffix(self, body: Expression, token: Token) -> Expression: ...

    def _next_is(self, *kinds: str) -> bool:
        return bool(self._tokens) and self._tokens[-1].kind in kinds

    def _alternatives(self, depth: int) -> Expression:
        options: list[Expression] = []
        weights: list[Token] = []
        while True:
            if self._next_is("weight"):
                weights.append(self._tokens.pop())
            items = []
            while self._tokens and not self._next_is("|", ")", "]"):
                items.append(self._unit(depth))
            options.append(items[0] if len(items) == 1 else syntax.Sequence(items))
            if not self._next_is("|"):
                break
            self._tokens.pop()
        if weights:
            return _weighted(options, weights)
        return options[0] if len(options) == 1 and depth == 0 else syntax.Choice(options)

    def _unit(self, depth: int) -> Expression:
        token = self._tokens.pop()
        if token.kind in _CLOSERS:
            body = self._group(token, depth + 1)
        elif token.kind == "item":
            body = self.item(token)
        else:
            place = "start an alternative" if token.kind == "weight" else "follow a word or a group"
            raise GrammarError(f'{token.where}: "{token.text}" must {place}')
        while self._next_is("suffix"):
            body = self.suffix(body, self._tokens.pop())
        # A tag goes inside an optional part, so that it fills no slot when the part is left out.
        return syntax.optional(body) if token.kind == "[" else body

    def _group(self, opener: Token, depth: int) -> Expression:
        if depth > syntax.MAX_NESTING:
            raise syntax.too_deep(opener.where)
        body = self._alternatives(depth)
        if not self._next_is(closer := _CLOSERS[opener.kind]):
            raise GrammarError(f'{opener.where}: "{opener.kind}" is not closed by a "{closer}"')
        self._tokens.pop()
        return body


def _weighted(options: list[Expression], tokens: list[Token]) -> syntax.Choice:
    """Make a weighted choice, in which the heaviest option costs what an unweighted one does."""
    where = tokens[0].where
    if len(tokens) != len(options):
        raise GrammarError(f"{where}: give a weight to every alternative, or to none")
    weights = [_weight(token) for token in tokens]
    if not (heaviest := max(weights)):
        raise GrammarError(f"{where}: at least one weight must be above zero")
    kept = [(option, weight) for option, weight in zip(options, weights, strict=True) if weight]
    scores = [math.log(weight) - math.log(heaviest) for _, weight in kept]
    return syntax.Choice([option for option, _ in kept], scores)


def _weight(token: Token) -> float:
    try:
        weight = float(token.text.strip("/ ").rstrip("fF"))
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise GrammarError(f"{token.where}: the weight {token.text} is not a number from 0 up")
    return weight
