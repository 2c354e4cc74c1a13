"""Numbers as people say them. Each function gives every usual reading, the likeliest first."""

import re
from decimal import Decimal

from streamrec.files.letters import find_words

MAX_DIGITS = 12
"""A longer number is read digit by digit."""


def cardinal(value: int, language: str = "en") -> list[str]:
    """Return the readings of a whole number, or none if the language's numbers are unknown."""
    readings = _spell(value, language, "cardinal")
    if language != "en":
        return readings
    readings += [each.replace(" and ", " ") for each in readings]
    readings += [re.sub("^one (?=hundred|thousand|.illion)", "a ", each) for each in readings]
    return _distinct(readings)


def ordinal(value: int, language: str = "en") -> list[str]:
    return _spell(value, language, "ordinal")


def digit_by_digit(digits: str, language: str = "en") -> list[str]:
    names = [cardinal(int(digit), language) for digit in digits]
    if not all(names):
        return []
    reading = " ".join(name[0] for name in names)
    return _distinct([reading, reading.replace("zero", "oh")] if language == "en" else [reading])


def numeral(digits: str, language: str = "en") -> list[str]:
    """Return the readings of digits in running text, which may be an amount, a year or a code."""
    if len(digits) > MAX_DIGITS or (digits.startswith("0") and len(digits) > 1):
        return digit_by_digit(digits, language)
    value = int(digits)
    years = _spell(value, language, "year") if 1100 <= value < 2100 else []
    codes = digit_by_digit(digits, language) if len(digits) > 2 else []
    return _distinct(years + cardinal(value, language) + codes)


def decimal(whole: str, fraction: str, language: str = "en") -> list[str]:
    if language != "en":
        short = len(whole + fraction) <= MAX_DIGITS
        return _spell(Decimal(f"{whole}.{fraction}"), language, "cardinal") if short else []
    return [f"{numeral(whole)[0]} point {digits}" for digits in digit_by_digit(fraction)]


def _spell(value: int | Decimal, language: str, form: str) -> list[str]:
    # It is imported late, because it loads every language that it has.
    from num2words import num2words

    try:
        text = num2words(value, lang=language, to=form)
    except (NotImplementedError, ValueError, TypeError, OverflowError, KeyError):
        return []  # num2words's languages differ in which forms they have, and in what they raise.
    return [" ".join(find_words(text.lower()))]


def _distinct(readings: list[str]) -> list[str]:
    return list(dict.fromkeys(readings))
