"""Slot values that are not just the words heard: numbers, ranges of them, and conversions."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cache, partial

from streamrec.events import SlotValue
from streamrec.language import numbers
from streamrec.language.grammar import syntax
from streamrec.language.grammar.syntax import Choice, Expression, GrammarError, Meaning, Text

MAX_LISTED_NUMBERS = 10_000
"""The most numbers in a range that has a step or is not in English, and so must be listed."""
MAX_NUMBERS_IN_ALL = 200_000
"""The most numbers in all of a grammar's ranges. One that is not listed counts as 100 at most."""

_INTEGER = re.compile(rf"0|-?[1-9][0-9]{{0,{numbers.MAX_DIGITS - 1}}}")
_SCALES = {10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}


def joined(values: list[SlotValue]) -> SlotValue:
    return values[0] if len(values) == 1 else " ".join(map(str, values))


def word_or_number(written: str, where: str) -> Expression:
    if not _INTEGER.fullmatch(written):
        return Text(written, where)
    return Meaning(Text(written, where), where, [int(written)])


def converted(meaning: Meaning, converters: Iterable[str]) -> Meaning:
    """Add converters to a meaning. Each is written as its name, with any argument after a comma."""
    for each in converters:
        name, _, argument = (part.strip() for part in each.partition(","))
        if name in _ARGUMENTS and not argument:
            example = f"!{name},{_ARGUMENTS[name]}"
            raise GrammarError(f'{meaning.where}: "!{name}" needs an argument, as in {example}')
        if name in ("kind", "unit"):
            meaning.details[name] = argument
        elif name == "datetime":
            meaning.details["kind"] = "Date"
            meaning.converters.append(_on_joined(partial(_to_date, argument)))
        elif name in _CONVERSIONS:
            meaning.converters.append(_on_joined(_CONVERSIONS[name]))
        else:
            raise GrammarError(
                f'{meaning.where}: no converter named "!{name}": converter programs are never run; '
                f"use one of !{', !'.join([*_CONVERSIONS, *_ARGUMENTS])}"
            )
    return meaning


def _on_joined(convert: Callable[[SlotValue], SlotValue]) -> syntax.Converter:
    return lambda values: [convert(joined(values))] if values else []


def _to_date(form: str, value: SlotValue) -> str:
    try:
        return datetime.strptime(str(value), form).isoformat()
    except re.error:  # The format has the same code twice.
        raise ValueError(form) from None


def _to_float(value: SlotValue) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number


_CONVERSIONS: dict[str, Callable[[SlotValue], SlotValue]] = {
    "int": int,
    "float": _to_float,
    "bool": lambda value: str(value).lower() not in ("0", "0.0", "false", "no", "off"),
    "lower": lambda value: str(value).lower(),
    "upper": lambda value: str(value).upper(),
    "object": lambda value: value,  # In Rhasspy this makes room for a kind and a unit.
}
_ARGUMENTS = {"kind": "Duration", "unit": "minutes", "datetime": "%H:%M"}
"""The converters that take an argument, each with an example of one."""


class NumberRanges:
    """Makes one grammar's ranges, and limits their total size, since each may take megabytes."""

    def __init__(self, language: str) -> None:
        self._language, self._numbers = language, 0

    def make(self, bounds: list[str], where: str) -> Expression:
        numbers = number_range(bounds, where, self._language)
        low, high, step = [*map(int, bounds), 1][:3]
        count = (high - low) // step + 1
        self._numbers += min(count, 100) if step == 1 and self._language == "en" else count
        if self._numbers > MAX_NUMBERS_IN_ALL:
            raise GrammarError(
                f"{where}: the ranges have more than the limit of {MAX_NUMBERS_IN_ALL:,} numbers "
                "in all; write a range once, as a rule"
            )
        return numbers


def number_range(bounds: list[str], where: str, language: str) -> Expression:
    """Match the numbers from the first bound to the second, in steps of any third one."""
    if any(len(bound.lstrip("-")) > numbers.MAX_DIGITS for bound in bounds):
        raise GrammarError(f"{where}: a number may have at most {numbers.MAX_DIGITS} digits")
    low, high, step = [*map(int, bounds), 1][:3]
    if low > high or step < 1:
        raise GrammarError(f"{where}: a range goes from low to high in steps of 1 or more")
    if step == 1 and language == "en":
        return _EnglishNumbers(where).signed(low, high)
    if len(values := range(low, high + 1, step)) > MAX_LISTED_NUMBERS:
        raise GrammarError(
            f"{where}: this range has over {MAX_LISTED_NUMBERS:,} numbers, the limit"
        )
    return Choice([_number(value, where, language) for value in values])


def _number(value: int, where: str, language: str) -> Expression:
    if not (readings := numbers.cardinal(value, language)):
        raise GrammarError(
            f'{where}: cannot spell {value} in "{language}"; write it as word:{value}'
        )
    return Meaning(Choice([_words(reading, where) for reading in readings]), where, [value])


def _words(text: str, where: str) -> syntax.Sequence:
    return syntax.Sequence([Text(word, where) for word in text.split()])


class _EnglishNumbers:
    """Builds ranges as `count scale [[and] rest]`, so that their size grows with the digits."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._between = cache(self._build)

    def signed(self, low: int, high: int) -> Expression:
        options = [self._between(max(low, 0), high)] if high >= 0 else []
        if low < 0:
            minus = Choice([self._valueless("minus"), self._valueless("negative")])
            size = syntax.Sequence([minus, self._between(max(-high, 1), -low)])
            options.append(Meaning(size, self._where, converters=[lambda each: [-int(each[0])]]))
        return Choice(options)

    def _build(self, low: int, high: int) -> Expression:
        scale = next((scale for scale in _SCALES if scale <= high), None)
        if scale is None:
            return Choice([_number(value, self._where, "en") for value in range(low, high + 1)])
        options = [self._between(low, scale - 1)] if low < scale else []
        (first, least), (last, most) = divmod(max(low, scale), scale), divmod(high, scale)
        if first == last:
            return Choice([*options, self._scaled(first, last, scale, least, most)])
        if least > 0:
            options.append(self._scaled(first, first, scale, least, scale - 1))
            first += 1
        if most < scale - 1:
            options.append(self._scaled(last, last, scale, 0, most))
            last -= 1
        if first <= last:
            options.append(self._scaled(first, last, scale, 0, scale - 1))
        return Choice(options)

    def _scaled(self, first: int, last: int, scale: int, least: int, most: int) -> Expression:
        """Match `count * scale + rest`.

        The count runs from `first` to `last`, and the rest from `least` to `most`.
        """
        count = self._between(first, last)
        if first == 1:
            count = Choice([count, Meaning(Text("a", self._where), self._where, [1])])
        items = [count, self._valueless(_SCALES[scale])]
        if most > 0:
            joiner = syntax.optional(self._valueless("and"))
            rest = syntax.Sequence([joiner, self._between(max(least, 1), most)])
            items.append(rest if least > 0 else syntax.optional(rest))

        def total(parts: list[SlotValue]) -> list[SlotValue]:
            return [int(parts[0]) * scale + sum(map(int, parts[1:]))]

        return Meaning(syntax.Sequence(items), self._where, converters=[total])

    def _valueless(self, word: str) -> Expression:
        return Meaning(Text(word, self._where), self._where, [])
