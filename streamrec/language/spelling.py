"""Spelling rules: how the words of a language without a dictionary sound, in a model's phones.

    version = 1
    <front> = e i y ä ö
    k  -> SH / ^ _ <front>     # at the start of a word, before a front vowel
    k  -> K
    rt -> R? T

The longest run of letters that has a rule wins, and among equals the first rule in the file.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice, product
from pathlib import Path

from streamrec.errors import ConfigError
from streamrec.files.storage import config_home
from streamrec.files.text import read_plain_text
from streamrec.language.dictionary import Pronunciation, expand_phones

FORMAT_VERSION = 1
SUFFIX = ".rules"
MAX_VARIANTS = 6
"""The most pronunciations of a word. More cover more accents, but cost time and confuse words."""
MAX_BYTES = 2**18
MAX_CONTEXT_ITEMS = 8
MAX_CLASS_LETTERS = 500

_BUNDLED = Path(__file__).with_name("rules")
_ARROW = re.compile("->|→")
_CONTEXT_ITEM = re.compile(r"<[^<>\s]+>|\S")

Context = tuple[frozenset[str], ...]
"""The letters that may stand at each position beside a rule's own, nearest first."""


@dataclass(frozen=True)
class _Rule:
    before: Context
    after: Context
    variants: list[Pronunciation]

    def applies(self, word: str, start: int, end: int) -> bool:
        return all(
            word[start - n : start - n + 1] in allowed for n, allowed in enumerate(self.before, 1)
        ) and all(word[end + n : end + n + 1] in allowed for n, allowed in enumerate(self.after))


@dataclass
class Spelling:
    """The rules of one language."""

    code: str
    """The language code that is used to spell out numbers."""
    tolerance: float = 1.0
    """Scales how badly speech may fit a text and still be accepted as that text."""
    encodings: tuple[str, ...] = ("cp1252",)
    """The code pages in which texts in the language were saved before Unicode."""
    phones: set[str] = field(default_factory=set)
    _rules: dict[str, list[_Rule]] = field(default_factory=dict)
    _longest: int = 0

    def pronounce(self, word: str) -> list[Pronunciation]:
        """Return the pronunciations, likeliest first.

        There are none if a letter has no rule, even without its accents.
        """
        word = word.lower().replace("'", "")
        choices = self._match("".join(map(self._known_form, word)))
        variants = (variant for variant in _nearest_first(choices) if variant)
        return list(dict.fromkeys(islice(variants, MAX_VARIANTS)))

    def has_rule(self, letter: str) -> bool:
        return letter in self._rules

    def _known_form(self, letter: str) -> str:
        return letter if self.has_rule(letter) else unicodedata.normalize("NFKD", letter)[0]

    def _match(self, word: str) -> list[list[Pronunciation]]:
        word, start, choices = f"^{word}$", 1, []
        while start < len(word) - 1:
            matches = (
                (end, rule)
                for end in range(min(start + self._longest, len(word) - 1), start, -1)
                for rule in self._rules.get(word[start:end], ())
                if rule.applies(word, start, end)
            )
            if (match := next(matches, None)) is None:
                return []
            start = match[0]
            choices.append(match[1].variants)
        return choices


def load_spelling(language: str) -> Spelling | None:
    """Load the rules that `--language` names, by code or file. English needs none."""
    if language == "en":
        return None
    if path := find_rules(language):
        return read_spelling(path)
    known = sorted({path.stem for folder in _folders() for path in folder.glob(f"*{SUFFIX}")})
    raise ConfigError(
        f'no spelling rules for the language "{language}"; choose from en, {", ".join(known)}, '
        f"or write {_folders()[0] / (Path(language).stem + SUFFIX)}"
    )


def optional_spelling(language: str) -> Spelling | None:
    """Like `load_spelling`, but returns None for a language that has no rules."""
    return load_spelling(language) if find_rules(language) else None


def find_rules(language: str) -> Path | None:
    """Find a language's rule file. The user's own file for a code comes before the bundled one."""
    if "/" in language or language.endswith(SUFFIX):
        return Path(language)
    paths = (folder / f"{language.lower()}{SUFFIX}" for folder in _folders())
    return next((path for path in paths if path.is_file()), None)


def read_spelling(path: Path) -> Spelling:
    spelling = Spelling(code=path.stem.lower())
    classes: dict[str, frozenset[str]] = {}
    for number, line in enumerate(read_plain_text(path, max_bytes=MAX_BYTES).split("\n"), 1):
        line = line.partition("#")[0].strip()
        try:
            if _ARROW.search(line):
                _add_rule(spelling, line, classes)
            elif line:
                _add_definition(spelling, line, classes)
        except ValueError as error:
            raise ConfigError(f"{path}:{number}: {error}") from None
    if not spelling.phones:
        raise ConfigError(f"{path}: no rules; each is a line such as `sh -> SH`")
    return spelling


def _folders() -> list[Path]:
    return [config_home() / "languages", _BUNDLED]


def _add_definition(spelling: Spelling, line: str, classes: dict[str, frozenset[str]]) -> None:
    name, _, value = (part.strip() for part in line.lower().partition("="))
    if re.fullmatch(r"<[^<>\s]+>", name) and value:
        classes[name] = frozenset().union(*set(_context(value.replace(",", " "), classes)))
        if len(classes[name]) > MAX_CLASS_LETTERS:
            raise ValueError(f"a class has more than the limit of {MAX_CLASS_LETTERS} letters")
    elif name == "version" and value.isdecimal():
        if int(value) > FORMAT_VERSION:
            raise ValueError(f"version {value} needs a newer streamrec")
    elif name == "numbers" and value:
        spelling.code = value
    elif name == "encodings" and value.replace(",", "").strip():
        spelling.encodings = tuple(map(_encoding, value.replace(",", " ").split()))
    elif name == "tolerance":
        number = re.fullmatch(r"\d+(?:[.,]\d+)?", value)
        spelling.tolerance = float(value.replace(",", ".")) if number else 0.0
        if not 0.1 <= spelling.tolerance <= 10:
            raise ValueError("tolerance must be a number from 0.1 to 10")
    else:
        raise ValueError(
            "expected `letters -> PHONES`, `<class> = letters`, or a value for "
            "version, tolerance, numbers or encodings"
        )


def _encoding(name: str) -> str:
    try:
        b"a\xe5".decode(name, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f'no encoding "{name}"') from None
    return name


def _add_rule(spelling: Spelling, line: str, classes: dict[str, frozenset[str]]) -> None:
    head, body = _ARROW.split(line, maxsplit=1)
    phones, slash, context = body.partition("/")
    if not head.strip():
        raise ValueError("letters must come before the arrow")
    if slash and context.count("_") != 1:
        raise ValueError('a context needs one "_" where the letters stand, as in `/ ^ _ a`')
    before, _, after = (_context(side, classes) for side in context.lower().partition("_"))
    if len(before) + len(after) > MAX_CONTEXT_ITEMS:
        raise ValueError(f"a context is longer than the limit of {MAX_CONTEXT_ITEMS} letters")
    rule = _Rule(before[::-1], after, list(dict.fromkeys(expand_phones(phones.upper()))))
    spelling.phones.update(*rule.variants)
    for letters in head.lower().replace(",", " ").split():
        spelling._rules.setdefault(letters, []).append(rule)
        spelling._longest = max(spelling._longest, len(letters))


def _context(text: str, classes: dict[str, frozenset[str]]) -> Context:
    items = _CONTEXT_ITEM.findall(text)
    for item in items:
        if len(item) > 1 and item not in classes:
            raise ValueError(f"no class {item}; define it above, as in `{item} = a e i`")
    return tuple(classes.get(item, frozenset(item)) for item in items)


def _nearest_first(choices: list[list[Pronunciation]]) -> Iterator[Pronunciation]:
    """Yield every combination, starting with those that depart least from the first choices."""
    open_places = [place for place, variants in enumerate(choices) if len(variants) > 1]
    for departures in range(len(open_places) + 1):
        for places in combinations(open_places, departures):
            picks = (each[1:] if n in places else each[:1] for n, each in enumerate(choices))
            yield from (sum(pick, ()) for pick in product(*picks))
