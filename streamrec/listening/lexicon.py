"""Turns the text of a grammar or a wake phrase into a model's symbols."""

import logging
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np

from streamrec.errors import ModelError
from streamrec.language.automaton import Automaton
from streamrec.language.dictionary import dictionary_key, read_dictionary
from streamrec.language.grammar import Grammar, GrammarError
from streamrec.language.grammar.syntax import Rules
from streamrec.language.spelling import find_rules, read_spelling
from streamrec.language.text import readings
from streamrec.models.model import Model
from streamrec.search.graph import Pronunciation

MAX_READINGS = 4
"""A phrase with numbers or abbreviations is read aloud in at most so many ways."""
MAX_VARIANTS = 16
"""Each of those readings has at most so many pronunciations."""

log = logging.getLogger(__name__)


class PhraseLexicon:
    def __init__(self, model: Model) -> None:
        self.model = model
        config = model.config
        rules = find_rules(config.language)
        spelling = read_spelling(rules) if rules else None
        self.language = spelling.code if spelling else config.language
        self.tolerance = spelling.tolerance if spelling else 1.0
        self.entries = {dictionary_key(each) for each in model.hmms.symbols if " " in each}
        """Words and phrases that the user has given a pronunciation, or taught as one word."""
        if config.dictionary:
            self.entries.update(read_dictionary(Path(config.dictionary)))

    def read_grammar(self, source: Path | Rules) -> Grammar:
        return Grammar(source, self.language, self.entries)

    def sayable(self, grammar: Grammar) -> Automaton:
        """The grammar's language. An unsayable word is an error, unless a known phrase has it."""
        in_phrases = {word for entry in self.entries if " " in entry for word in entry.split()}
        unsayable = set()
        if pronouncer := getattr(self.model, "pronouncer", None):
            pronouncer.prepare(grammar.places)
        for word, where in grammar.places.items():
            try:
                self.model.pronounce(word)
            except ModelError as error:
                if word not in in_phrases:
                    self._cannot_say(where, error)
                unsayable.add(word)
        return grammar.automaton(unsayable)

    def _cannot_say(self, where: str, error: ModelError) -> None:
        raise GrammarError(f"{where}: {error}") from None

    def read_aloud(self, text: str) -> list[list[str]]:
        """The usual readings of a phrase, each as the words or the one entry to look up."""
        key = dictionary_key(text)
        tokens = [[t] if t in self.entries else readings(t, self.language) for t in key.split()]
        spoken = [" ".join(each) for each in islice(product(*filter(None, tokens)), MAX_READINGS)]
        whole = [[each] for each in (key, *spoken) if each in self.entries]
        return whole[:1] or [each.split() for each in spoken if each]

    def is_guessed(self, word: str) -> bool:
        """Whether the word is pronounced by rule. Models of letters or words never guess."""
        pronouncer = getattr(self.model, "pronouncer", None)
        return pronouncer is not None and not pronouncer.known(word)

    def pronounce_phrase(self, text: str) -> list[Pronunciation]:
        """The ways to say a phrase, both in one breath and with pauses between its words."""
        silence = self.model.hmms.symbols[self.model.hmms.silence]
        variants = (
            sum(((*gap, *word) for word in others), first)
            for words in self.read_aloud(text)
            for first, *others in islice(product(*map(self.model.pronounce, words)), MAX_VARIANTS)
            for gap in ((), (silence,))
        )
        return list(dict.fromkeys(variants))


class HouseLexicon(PhraseLexicon):
    """The lexicon for a house's grammar, which is large, weighted, and not the user's to mend."""

    def sayable(self, grammar: Grammar) -> Automaton:
        """A word's pronunciations share its probability, or it would win ties by their number."""
        automaton = super().sayable(grammar)
        counts = [len(self.model.pronounce(word)) for word in automaton.words]
        shares = -np.log([*counts, 1], dtype=np.float32)  # Epsilon arcs take the last.
        return replace(automaton, score=automaton.score + shares[automaton.word])

    def _cannot_say(self, where: str, error: ModelError) -> None:
        log.warning("%s is left out: %s", where, error)
