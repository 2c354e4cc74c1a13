"""Home Assistant's templates as a grammar, with a house's names in its lists.

A sentence's `written` form is what Home Assistant's matcher reads: names as the house spells them,
and numbers in digits. A sentence with a wildcard, such as a shopping list's item, is left out.
"""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import hassil
from hassil.intents import (
    IntentData,
    RangeFractionType,
    RangeSlotList,
    SlotList,
    TextSlotList,
    TextSlotValue,
)
from hassil.util import check_excluded_context, check_required_context

from streamrec.events import SlotValue
from streamrec.language.grammar import syntax
from streamrec.language.grammar.automaton import Unwritten, WordClass
from streamrec.language.grammar.hassil_files import Templates
from streamrec.language.grammar.hassil_words import WordSplitter, parse_template
from streamrec.language.grammar.syntax import (
    NOTHING,
    Choice,
    Expression,
    GrammarError,
    Meaning,
    Rules,
    Text,
)
from streamrec.language.grammar.values import NumberRanges, number_range
from streamrec.language.text import readings

HOUSE_LISTS = ("name", "area", "floor")
MAX_NAME_WORDS = 20
"""A name with more words than this is left out."""
MAX_ACRONYM_LETTERS = 4
"""A word in capitals that is no longer than this may also be said letter by letter."""
TRIGGER_INTENT = "SentenceTrigger"
POLITE_NATS = 2.0
"""The cost of "please" and similar words, which may stand around any sentence. With a lower cost
they absorb noise."""
ROUND_WEIGHT = 8
"""How many times likelier a small or round number is than another: people say 30, not 13."""
MAX_WEIGHTED_NUMBERS = 400
"""In a range that is larger than this, all numbers are equally likely."""

_OWN = "Home Assistant's sentences"
_FORMER_RULES = {name: hassil.parse_sentence(f"[the] {{{name}}}") for name in HOUSE_LISTS}
"""Rules that Home Assistant no longer has, but that many custom sentences still use."""
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")

log = logging.getLogger(__name__)


class ListedName(NamedTuple):
    """The name of an entity, an area or a floor. It is plain text, and never a template."""

    text: str
    owner: str
    """What has this name, for use in messages."""
    context: Mapping[str, Any] = {}
    """Facts that a sentence may require of it, such as its `domain`."""


def hassil_rules(
    templates: Templates,
    names: Mapping[str, Sequence[ListedName]] | None = None,
    triggers: Sequence[str] = (),
) -> Rules:
    """Convert templates and sentence triggers to rules.

    `names` fill the lists of `HOUSE_LISTS`. A trigger that cannot be used is logged and left out.
    """
    converter = _TemplateConverter(templates, names or {})
    for intent in converter.intents.intents.values():
        for block in intent.data:
            for template in block.sentence_texts:
                converter.add(intent.name, block, template)
    for template in triggers:
        try:
            converter.add_trigger(template)
        except GrammarError as error:
            log.warning("%s; it is left out", error)
    return converter.rules


class _TemplateConverter:
    def __init__(self, templates: Templates, names: Mapping[str, Sequence[ListedName]]) -> None:
        self.rules, self._places, self._names = Rules(), templates.places, names
        self._language = templates.table["language"]
        self.intents = _parse(templates)
        self._blocks = [block for each in self.intents.intents.values() for block in each.data]
        self._classes: dict[int, list[tuple[Any, WordClass]]] = {}
        """The classes of each list, by its `id`. Each has a context that stands for its values'."""
        self._ranges = NumberRanges(self._language)
        self._numbers = cache(self._number_class)
        self._reported: set[str] = set()
        polite = [_plain(each, _OWN) for each in self.intents.skip_words]
        self._polite = Choice([Meaning(_word_class(polite), _OWN, []), NOTHING], [-POLITE_NATS, 0])

    def add(self, intent: str, block: IntentData, template: str) -> None:
        where = self._places.get(template, _OWN)
        body = self._convert(parse_template(template, where), block, where)
        given = [
            Unwritten(NOTHING, where, [value], tag=tag)
            for tag, value in block.slots.items()
            if isinstance(value, SlotValue)
        ]
        sentence = syntax.Sequence([self._polite, self._polite, body, *given, self._polite])
        self.rules.sentences.append((intent, sentence, where))

    def add_trigger(self, template: str) -> None:
        """Add a sentence trigger. Home Assistant treats each list in a trigger as a wildcard."""
        where = f'the sentence trigger "{template[:60]}"'
        splitter = WordSplitter({}, lambda each: self._inline_range(each, where), where)
        body = splitter.convert(parse_template(template, where))
        sentence = syntax.Sequence([self._polite, body, self._polite])
        self.rules.sentences.append((TRIGGER_INTENT, sentence, where))

    def _convert(self, template: Any, block: IntentData, where: str) -> Expression:
        rules = _FORMER_RULES | self.intents.expansion_rules | block.expansion_rules
        lists = partial(self._slot, block, where)
        return WordSplitter(rules, lists, where, has_synonyms=where == _OWN).convert(template)

    def _slot(self, block: IntentData, where: str, reference: hassil.ListReference) -> Expression:
        if reference.is_inline_range:
            return self._inline_range(reference, where)
        name, conversions = reference.list_name, list[syntax.Converter]()
        values: Sequence[ListedName] | SlotList | None = block.slot_lists.get(name)
        if values is None:
            values = self._names.get(name, self.intents.slot_lists.get(name))
        if isinstance(values, RangeSlotList):
            body = self._numbers(values.start, values.stop, values.step, values.fraction_type)
            conversions = [partial(_scaled, values.multiplier)] if values.multiplier else []
        elif isinstance(values, TextSlotList | Sequence):
            classes = self._classes_of(values, block, where)
            body = Choice([each for context, each in classes if _allows(block, context)])
        elif values is None and name not in HOUSE_LISTS:
            raise GrammarError(f"{where}: no list named {{{name}}} in `lists`")
        else:
            if values is None and name not in self._reported:
                self._reported.add(name)
                log.warning("%s: {%s} needs `wyoming --home-assistant`, or a list", where, name)
            return Choice([])
        return Unwritten(body, where, None, conversions, reference.slot_name, {"source": name})

    def _inline_range(self, reference: hassil.ListReference, where: str) -> Expression:
        try:
            bounds = reference.get_inline_range()
        except ValueError:
            raise GrammarError(f"{where}: a number is far too long") from None
        if not bounds:
            return Choice([])
        return Unwritten(self._numbers(*bounds, None), where, tag=reference.slot_name)

    def _number_class(
        self, low: int, high: int, step: int, fractions: RangeFractionType | None
    ) -> Expression:
        where = f"the range from {low} to {high}"
        body = self._ranges.make([str(low), str(high), str(step)], where)
        score = -math.log(len(values := range(low, high + 1, step)))
        if len(values) <= MAX_WEIGHTED_NUMBERS:
            weights = [ROUND_WEIGHT if _is_round(value // step) else 1 for value in values]
            options = [number_range([str(value)] * 2, where, self._language) for value in values]
            body, score = Choice(options, [math.log(each / sum(weights)) for each in weights]), 0
        if fractions and self._language == "en":
            digits = "5" if fractions is RangeFractionType.HALVES else "123456789"
            parts = [Meaning(_plain(f"point {n}", where), where, [f".{n}"]) for n in digits]
            parts.append(Meaning(_plain("and a half", where), where, [".5"]))
            decimal = syntax.Sequence([body, Choice([*parts])])
            body = Choice([body, Meaning(decimal, where, converters=[_decimal])])
        return WordClass([body], score=score)

    def _classes_of(
        self, values: Sequence[ListedName] | TextSlotList, block: IntentData, where: str
    ) -> list[tuple[Any, WordClass]]:
        """Split a list into classes, each with the values that the same sentences allow."""
        if id(values) not in self._classes:
            self._classes[id(values)] = []  # This ends the recursion if a value names its own list.
            allowed: dict[str, tuple[bool, ...]] = {}
            groups: defaultdict[tuple[bool, ...], list[Any]] = defaultdict(list)
            for value in values.values if isinstance(values, TextSlotList) else values:
                if (key := repr(value.context)) not in allowed:
                    allowed[key] = tuple(_allows(each, value.context) for each in self._blocks)
                groups[allowed[key]].append(value)
            self._classes[id(values)] = [
                (group[0].context, _word_class(self._options(group, block, where)))
                for group in groups.values()
            ]
        return self._classes[id(values)]

    def _options(self, group: list[Any], block: IntentData, where: str) -> list[Expression]:
        if isinstance(group[0], ListedName):
            distinct = {name.text.casefold(): name for name in reversed(group)}
            return [self._name(name) for name in reversed(distinct.values())]
        return [self._value(value, block, where) for value in group]

    def _value(self, value: TextSlotValue, block: IntentData, where: str) -> Expression:
        if isinstance(value.text_in, hassil.TextChunk):
            where = self._places.get(value.text_in.original_text, where)
        body = self._convert(value.text_in, block, where)
        return body if value.value_out is None else Unwritten(body, where, [value.value_out])

    def _name(self, name: ListedName) -> Expression:
        where, tokens = f'{name.owner}, "{name.text[:60]}"', name.text.replace("_", " ").split()
        if len(tokens) > MAX_NAME_WORDS or not any(readings(t, self._language) for t in tokens):
            log.warning(
                "%s: cannot be said; give it an alias of 1 to %d words", where, MAX_NAME_WORDS
            )
            return Choice([])
        words = [Choice([Text(each, where) for each in _spoken_forms(token)]) for token in tokens]
        return Meaning(syntax.Sequence([*words]), where, [name.text])


def _parse(templates: Templates) -> hassil.Intents:
    try:
        return hassil.Intents.from_dict(templates.table)
    # hassil has no error class of its own, and does not say where the fault is.
    except Exception as error:
        for text, where in templates.places.items():
            if re.search(r"[()\[\]{}<>]", text) and not re.search(r"\{[{%]", text):
                parse_template(text, where)
        files = sorted({where.rpartition(":")[0] for where in templates.places.values()})
        raise GrammarError(f"{', '.join(files)}: a list cannot be used: {error}") from None


def _allows(block: IntentData, context: Any) -> bool:
    is_met = check_required_context(block.requires_context, context, allow_missing_keys=True)
    return is_met and check_excluded_context(block.excludes_context, context)


def _word_class(options: list[Expression]) -> WordClass:
    """Make a class whose options are equally likely."""
    return WordClass(options, score=-math.log(max(len(options), 1)))


def _plain(text: str, where: str) -> Expression:
    return syntax.Sequence([Text(word, where) for word in text.split()])


def _spoken_forms(token: str) -> list[str]:
    """Return the ways to say a token, with hyphens between its parts: L-E-D, or Eco-Bee."""
    if token.isalpha() and token.isupper() and 1 < len(token) <= MAX_ACRONYM_LETTERS:
        return [token, "-".join(token)]
    return list(dict.fromkeys([token, _HUMP.sub("-", token)]))


def _is_round(number: int) -> bool:
    return abs(number) < 10 or number % 5 == 0


def _decimal(parts: list[SlotValue]) -> list[SlotValue]:
    return [float("".join(map(str, parts)))]


def _scaled(factor: float, values: list[SlotValue]) -> list[SlotValue]:
    return [float(value) * factor for value in values]
