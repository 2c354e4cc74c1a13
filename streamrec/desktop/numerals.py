"""Converts English numbers, times and money from words to digits.

`text2num` reads cardinals. Each other form has a function here, which takes the words from some
point on, and returns the written text with the number of words that it replaces.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from text_to_num import alpha2digit, text2num

LEAST_IN_DIGITS = 10
"""A smaller number that stands alone stays a word, as in "one of the two"."""

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_DIGIT_OF = {word: str(digit) for digit, word in enumerate(_DIGITS)} | {"oh": "0", "o": "0"}
_SCALES = ("hundred", "thousand", "million", "billion")
_CARDINAL = re.compile(
    f"{'|'.join(_DIGITS + _SCALES)}|ten|eleven|twelve|(thir|four|fif|six|seven|eigh|nine)teen"
    "|(twen|thir|for|fif|six|seven|eigh|nine)ty"
)
_ORDINAL = re.compile(
    "first|second|third|(four|fif|six|seven|eigh|nin|ten|eleven|twelf|\\w+teen|\\w+tie)th"
)
_CURRENCIES = {"dollar": "$", "euro": "€", "pound": "£"}
_CHANGE = ("cent", "cents", "pence")
_BEFORE_A_TIME = ("at", "by", "until", "till", "from", "before", "after", "around", "since")
_LINKS = ("a", "and", "point", "oh", "o", "p", "am", "per", "million", "billion")

Words = Sequence[str]
Form = tuple[str, int] | None


def may_go_on(words: Words) -> bool:
    """Whether the next word could still change how these last words are written."""
    return (words[0] in ("a", "oh") or bool(_CARDINAL.fullmatch(words[0]))) and all(
        word in _LINKS or _CARDINAL.fullmatch(word) or word.removesuffix("s") in _CURRENCIES
        for word in words
    )


def read_numeral(words: Words, before: str = "") -> Form:
    """Read the number that `words` begin with, if it should be written in digits.

    `before` is the word that precedes them.
    """
    return (
        _time(words, before)
        or _digit_string(words)
        or _year(words)
        or _ordinal(words)
        or _amount(words)
    )


def _at(words: Words, index: int) -> str:
    return words[index] if index < len(words) else ""


def _cardinal(words: Words) -> tuple[int, int]:
    """Return the value and the word count of the longest leading cardinal, or (0, 0)."""
    if _at(words, 0) == "a" and _at(words, 1) in _SCALES:
        words = ["one", *words[1:]]
    if _at(words, 0) in _SCALES:  # This is "the hundred", or what is left of "2 million".
        return 0, 0
    found = before_and = 0, 0
    for count, word in enumerate(words, 1):
        if word == "and" and count > 1 and words[count - 2] in _SCALES:
            before_and = found
        elif not _CARDINAL.fullmatch(word) or (count > 1 and "zero" in (word, words[0])):
            break
        else:
            try:
                found = text2num(" ".join(words[:count]), "en"), count
            except ValueError:  # "one hundred and two hundred" are two numbers.
                return before_and if word in _SCALES and before_and[1] else found
    return found


def _two_digits(words: Words) -> Form:
    """Read the end of a time or a year, such as "oh five", "thirty" or "forty two"."""
    if _at(words, 0) in ("oh", "o") and _at(words, 1) in _DIGITS[1:]:
        return f"0{_DIGIT_OF[words[1]]}", 2
    value, count = _cardinal(words)
    return (str(value), count) if 10 <= value < 100 else None


def _time(words: Words, before: str) -> Form:
    hour, count = _cardinal(words)
    if not 0 < hour < 24:
        return None
    if _at(words, count) == "o'clock":
        return f"{hour} o'clock", count + 1
    clock, minutes = str(hour), _two_digits(words[count:])
    if minutes and minutes[0] < "60":
        clock, count = f"{hour}:{minutes[0]}", count + minutes[1]
    is_expected = before in _BEFORE_A_TIME
    for length in (1, 2):
        half = "".join(words[count : count + length]).upper()
        is_verb = _at(words, count) == "am" and _at(words, count + 1) == "i"  # "Which one am I?"
        if half in ("AM", "PM") and hour <= 12 and (is_expected or ":" in clock or not is_verb):
            return f"{clock} {half}", count + length
    could_be_year = hour in (19, 20) and before != "at"
    is_time = ":" in clock and is_expected and not could_be_year
    return (clock, count) if is_time and not _unit(words[count:]) else None


def _digit_string(words: Words) -> Form:
    """Read three or more single digits, as in a telephone number."""
    count = next((n for n, word in enumerate(words) if word not in _DIGIT_OF), len(words))
    count -= _at(words, count) in _SCALES
    if count < 3 or not set(words[:count]) & set(_DIGITS):
        return None
    return "".join(_DIGIT_OF[word] for word in words[:count]), count


def _year(words: Words) -> Form:
    centuries = ("seventeen", "eighteen", "nineteen", "twenty")
    if words[0] in centuries and (end := _two_digits(words[1:])):
        return f"{17 + centuries.index(words[0])}{end[0]}", 1 + end[1]
    return None


def _ordinal(words: Words) -> Form:
    count = _cardinal(words)[1]
    count += count > 0 and _at(words, count) == "and"
    if not _ORDINAL.fullmatch(_at(words, count)):
        return None
    written = alpha2digit(" ".join(words[: count + 1]), "en", 0)
    return (written, count + 1) if re.fullmatch(r"\d\d+[a-z]{2}", written) else None


def _unit(words: Words) -> bool:
    word = _at(words, 0)
    return word.removesuffix("s") in _CURRENCIES or word in ("percent", *_CHANGE)


def _amount(words: Words) -> Form:
    """Read a cardinal or a decimal, with its currency or percent sign."""
    value, count = _cardinal(words)
    if not count:
        return None
    number = f"{value:,}" if value >= 10_000 else str(value)
    if words[count - 1] in _SCALES[2:]:
        with suppress(ValueError):
            if (factor := value / text2num(f"one {words[count - 1]}", "en")) < 1000:
                number = f"{factor:g} {words[count - 1]}"
    elif _at(words, count) == "point" and _at(words, count + 1) in _DIGIT_OF:
        number, count = number + ".", count + 1
        while _at(words, count) in _DIGIT_OF:
            number, count = number + _DIGIT_OF[words[count]], count + 1
        if _at(words, count) in _SCALES[2:]:
            number, count = f"{number} {words[count]}", count + 1
    unit = _at(words, count)
    for length in (1, 2):
        if "".join(words[count : count + length]) == "percent":
            return f"{number}%", count + length
    if sign := _CURRENCIES.get(unit.removesuffix("s")):
        start = count + 1 + (_at(words, count + 1) == "and")
        change, length = _cardinal(words[start:])
        if length and change < 100 and _at(words, start + length) in _CHANGE and "." not in number:
            return f"{sign}{number}.{change:02}", start + length + 1
        if sign != "£":  # Pounds may be a weight.
            return f"{sign}{number}", count + 1
    is_plain = count == 1 and value < LEAST_IN_DIGITS and not _unit([unit])
    return None if is_plain else (number, count)
