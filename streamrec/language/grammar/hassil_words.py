"""Converts hassil's expressions, which join letters, to a grammar's, which join words.

In `light[s]` and `{minutes}( |-)minute`, a word runs on through brackets. So an expression is
converted together with the letters that are pending before it, and gives one result for each run of
letters that it may leave pending.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import hassil
from hassil.errors import HassilError
from hassil.expression import Alternative, Group, Permutation
from hassil.parser import ParseError

from streamrec.language.grammar import syntax
from streamrec.language.grammar.automaton import GLUE
from streamrec.language.grammar.syntax import NOTHING, Choice, Expression, GrammarError, Text

MAX_TEMPLATE_LETTERS = 10_000
MAX_STEPS = 100_000
"""The most steps in converting one template. Home Assistant's own take up to a few thousand."""
MAX_PERMUTED = 8
"""The most parts that a template may allow in any order."""

Endings = dict[str, Expression]
"""A converted expression for each run of letters that may be left pending after it."""

_SPACE = hassil.TextChunk(" ")
_FRACTION = re.compile(r"\d/\d")
_INFLECTIONS = (f"{GLUE}s", f"{GLUE}'s")


def parse_template(template: str, where: str) -> hassil.expression.Expression:
    if len(template) > MAX_TEMPLATE_LETTERS:
        raise GrammarError(f"{where}: longer than the limit of {MAX_TEMPLATE_LETTERS:,} letters")
    try:
        return hassil.parse_sentence(template).expression
    except RecursionError:
        raise syntax.too_deep(where) from None
    except (ParseError, HassilError, AssertionError):
        raise GrammarError(f'{where}: check the brackets of "{template[:200]}"') from None


class WordSplitter:
    """Converts one template. `lists` returns the expression that stands for a `{list}`.

    If `has_synonyms` is true, earlier options in brackets are likelier than later ones. Otherwise
    they are equally likely, as "on" and "off" are.
    """

    def __init__(
        self,
        rules: Mapping[str, hassil.Sentence],
        lists: Callable[[hassil.ListReference], Expression],
        where: str,
        has_synonyms: bool = False,
    ) -> None:
        self._scored = _by_rank if has_synonyms else _equally
        self._rules, self._lists, self._where = rules, lists, where
        self._open_rules: list[str] = []
        self._steps = 0

    def convert(self, expression: hassil.expression.Expression) -> Expression:
        try:
            return self._closed(expression)
        except RecursionError:
            raise syntax.too_deep(self._where) from None

    def _closed(self, expression: hassil.expression.Expression) -> Expression:
        """Convert an expression that has no letters pending on either side."""
        if isinstance(expression, Alternative):
            return _either(
                [Choice([self._closed(each)], [score]) for each, score in self._scored(expression)]
            )
        items = expression.items if isinstance(expression, hassil.Sequence) else [expression]
        return self._sequence([*items, _SPACE], "").get("", Choice([]))

    def _endings(self, expression: hassil.expression.Expression, pending: str) -> Endings:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise GrammarError(f"{self._where}: too many ways to spell it; split the sentence")
        match expression:
            case hassil.TextChunk():
                *words, rest = re.split(r"\s+", pending + expression.text)
                return {rest: _then(*map(self._word, words))}
            case hassil.RuleReference():
                return self._rule(expression.rule_name, pending)
            case hassil.ListReference():
                before = self._word(pending and pending + GLUE)
                return {GLUE: _then(before, self._lists(expression))}
            case Permutation():
                return {"": _then(self._word(pending), self._permutations(expression.items))}
            case Alternative():
                return _merged(
                    [
                        {
                            end: Choice([body], [score])
                            for end, body in self._endings(each, pending).items()
                        }
                        for each, score in self._scored(expression)
                    ]
                )
        assert isinstance(expression, hassil.Sequence)
        return self._sequence(expression.items, pending)

    def _sequence(self, items: Sequence[hassil.expression.Expression], pending: str) -> Endings:
        settled, endings = list[Expression](), dict[str, Expression]({pending: NOTHING})
        for item in items:
            endings = _merged(
                [
                    {end: _then(before, body) for end, body in self._endings(item, letters).items()}
                    for letters, before in endings.items()
                ]
            )
            # All paths meet here, so what follows need not be repeated for each.
            if len(endings) == 1:
                [(letters, body)] = endings.items()
                settled.append(body)
                endings = {letters: NOTHING}
        return {letters: _then(*settled, body) for letters, body in endings.items()}

    def _rule(self, name: str, pending: str) -> Endings:
        if name in self._open_rules:
            cycle = " -> ".join(f"<{each}>" for each in (*self._open_rules, name))
            raise GrammarError(f"{self._where}: rules may not form a cycle: {cycle}")
        if name not in self._rules:
            raise GrammarError(f"{self._where}: no rule named <{name}> in `expansion_rules`")
        self._open_rules.append(name)
        endings = self._endings(self._rules[name].expression, pending)
        self._open_rules.pop()
        return endings

    def _permutations(self, items: Sequence[hassil.expression.Expression]) -> Expression:
        if len(items) > MAX_PERMUTED:
            raise GrammarError(f"{self._where}: at most {MAX_PERMUTED} parts may be in any order")

        @cache
        def of(parts: tuple[Expression, ...]) -> Expression:
            orders = [_then(part, of(parts[:n] + parts[n + 1 :])) for n, part in enumerate(parts)]
            return _either(orders) if parts else NOTHING

        return of(tuple(map(self._closed, items)))

    def _word(self, letters: str) -> Expression:
        if not letters.strip(GLUE):
            return NOTHING
        if letters in _INFLECTIONS:  # This ending of a list's last word is too faint to listen for.
            return syntax.Meaning(NOTHING, self._where, [letters])
        # "1/2" can only be typed, and a template offers "half" beside it.
        return Choice([]) if _FRACTION.search(letters) else Text(letters, self._where)


def _has_sign(expression: hassil.expression.Expression) -> bool:
    if isinstance(expression, Group):
        return any(map(_has_sign, expression.items))
    return isinstance(expression, hassil.TextChunk) and expression.text.strip() in ("%", "°")


def _equally(alternative: Alternative) -> list[tuple[hassil.expression.Expression, float]]:
    return [(each, 0.0) for each, _ in _by_rank(alternative)]


def _by_rank(alternative: Alternative) -> list[tuple[hassil.expression.Expression, float]]:
    """Score the options by Zipf's law, since the usual wording comes first.

    An optional part is taken to be said half the time. Without these scores, odd sentences win in
    noise.
    """
    options, half = alternative.items, -math.log(2) * alternative.is_optional
    left_out = [(options[-1], half)] * alternative.is_optional
    # Words rank before signs such as "%".
    said = sorted(options[: len(options) - len(left_out)], key=_has_sign)
    return [(each, half - math.log(rank)) for rank, each in enumerate(said, 1)] + left_out


def _then(*items: Expression) -> Expression:
    kept = [item for item in items if item is not NOTHING]
    return syntax.Sequence(kept) if len(kept) > 1 else kept[0] if kept else NOTHING


def _either(options: list[Expression]) -> Expression:
    options = list(dict.fromkeys(options))
    return options[0] if len(options) == 1 else Choice(options)


def _merged(alternatives: list[Endings]) -> Endings:
    options: defaultdict[str, list[Expression]] = defaultdict(list)
    for endings in alternatives:
        for letters, body in endings.items():
            options[letters].append(body)
    return {letters: _either(bodies) for letters, bodies in options.items()}
