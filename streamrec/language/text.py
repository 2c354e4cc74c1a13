"""Written text as spoken words: lower case, no punctuation, numbers and signs spelt out."""

import re
from collections.abc import Mapping
from itertools import islice, product

from streamrec.files.letters import mask_marks, plain_letters
from streamrec.language import numbers

MAX_READINGS = 8
"""The most ways to say one token."""

_WORD = r"[^\W\d_]+(?:['-][^\W\d_]+)*"
_PLAIN = re.compile(_WORD)
_PIECE = re.compile(
    rf"""(?P<minus>^[-−](?=\d))
    | (?P<currency>[$£€])(?P<amount>\d{{1,3}}(?:,\d{{3}})+|\d+)(?:\.(?P<cents>\d\d)\b)?
    | (?P<hour>\d\d?):(?P<minute>[0-5]\d)\b
    | (?P<rank>\d{{1,12}})(?:st|nd|rd|th)\b
    | (?P<decade>\d\d\d0|\d0)'?s\b
    | (?P<grouped>\d{{1,3}}(?:,\d{{3}})+\b)
    | (?P<whole>\d+)(?:\.(?P<fraction>\d+))?
    | (?P<word>{_WORD})
    | (?P<sign>[%&+@=°])""",
    re.VERBOSE,
)
_FOREIGN_PIECE = re.compile(rf"(?P<whole>\d+)(?:[.,](?P<fraction>\d+))?|(?P<word>{_WORD})")
_SIGNS = {"%": "percent", "&": "and", "+": "plus", "@": "at", "=": "equals", "°": "degrees"}
_CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro"}
_ABBREVIATIONS = {
    "dr": ["doctor", "drive"],
    "etc": ["et cetera"],
    "jr": ["junior"],
    "mr": ["mister"],
    "mrs": ["missus"],
    "mt": ["mount"],
    "prof": ["professor"],
    "sr": ["senior"],
    "st": ["saint", "street"],
    "vs": ["versus"],
}


def readings(token: str, language: str = "en") -> list[str]:
    """Return the ways to say one token of a text, likeliest first, as words joined by spaces.

    A token that is only punctuation has none. Hyphens and apostrophes inside a word stay.
    """
    token = plain_letters(token).lower().replace("’", "'")
    masked = mask_marks(token)
    if _PLAIN.fullmatch(masked) and token not in _ABBREVIATIONS:
        return [token]
    pattern = _PIECE if language == "en" else _FOREIGN_PIECE
    pieces = []
    for match in pattern.finditer(masked):
        piece = token[match.start() : match.end()]
        groups = {"word": piece} if match["word"] else match.groupdict()
        pieces.append(_read(groups, language) or [piece])
    return [" ".join(each) for each in islice(product(*pieces), MAX_READINGS) if each]


def spoken_words(text: str, language: str = "en") -> list[str]:
    """Return the words of a text's likeliest reading."""
    likeliest = (reading for token in text.split() for reading in readings(token, language)[:1])
    return " ".join(likeliest).split()


def _read(groups: Mapping[str, str | None], language: str) -> list[str]:
    match {name: text for name, text in groups.items() if text}:
        case {"word": word}:
            return _ABBREVIATIONS.get(word, [word]) if language == "en" else [word]
        case {"whole": whole, "fraction": fraction}:
            return numbers.decimal(whole, fraction, language)
        case {"whole": whole}:
            return numbers.numeral(whole, language)
        case {"grouped": grouped}:
            return _amount(grouped)
        case {"rank": rank}:
            return numbers.ordinal(int(rank))
        case {"decade": decade}:
            return [re.sub("y$", "ie", numbers.numeral(decade)[0]) + "s"]
        case {"hour": hour, "minute": minute}:
            return _clock(int(hour), int(minute))
        case {"currency": currency, "amount": amount}:
            return _money(_CURRENCIES[currency], amount, int(groups["cents"] or 0))
        case {"sign": sign}:
            return [_SIGNS[sign]]
        case _:
            return ["minus"]


def _amount(grouped: str) -> list[str]:
    digits = grouped.replace(",", "")
    if len(digits) > numbers.MAX_DIGITS:
        return numbers.digit_by_digit(digits)
    return numbers.cardinal(int(digits))


def _clock(hour: int, minute: int) -> list[str]:
    hours, minutes = numbers.cardinal(hour)[0], numbers.cardinal(minute)[0]
    if minute == 0:
        return [f"{hours} o'clock", hours]
    return [f"{hours} oh {minutes}" if minute < 10 else f"{hours} {minutes}"]


def _money(unit: str, amount: str, cents: int) -> list[str]:
    ending = unit if amount == "1" else f"{unit}s"
    if cents:
        ending += f" {numbers.cardinal(cents)[0]}"
    return [f"{each} {ending}" for each in _amount(amount)]
