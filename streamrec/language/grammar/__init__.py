"""Grammars: the sentences to listen for, and what each of them means."""

from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path

from streamrec.files.lazy import require
from streamrec.language.automaton import Automaton
from streamrec.language.dictionary import dictionary_key
from streamrec.language.grammar.acceptor import to_automaton
from streamrec.language.grammar.automaton import GrammarAutomaton, Match
from streamrec.language.grammar.jsgf import is_jsgf, read_jsgf
from streamrec.language.grammar.rhasspy import read_rhasspy
from streamrec.language.grammar.syntax import GrammarError, Rules
from streamrec.language.text import readings

__all__ = ["Grammar", "GrammarError", "Match"]


def is_hassil(path: Path) -> bool:
    """Whether the path is a file or a folder of Home Assistant's `custom_sentences`."""
    return path.suffix.lower() in (".yaml", ".yml") or path.is_dir()


def read_rules(path: Path, language: str) -> Rules:
    """Read Rhasspy's `sentences.ini`, a JSGF file, or Home Assistant's `custom_sentences`."""
    if is_hassil(path):
        require("hassil", extra="wyoming")
        from streamrec.language.grammar.hassil_files import Templates
        from streamrec.language.grammar.hassil_rules import hassil_rules

        templates = Templates(language, with_own_sentences=False)
        templates.read(path)
        return hassil_rules(templates)
    rules = read_jsgf(path) if is_jsgf(path) else read_rhasspy(path, language)
    rules.check()
    return rules


class Grammar:
    """A grammar, compiled from a file or from parsed rules without listing its sentences.

    `entries` are the words and phrases of the user's dictionary. They are looked up as they are
    written, and are not expanded as numbers and abbreviations are.
    """

    def __init__(
        self, source: Path | Rules, language: str = "en", entries: Collection[str] = ()
    ) -> None:
        @cache
        def say(written: str) -> list[str]:
            key = dictionary_key(written)
            return [key] if key in entries else readings(written, language)

        rules = read_rules(source, language) if isinstance(source, Path) else source
        self._network = GrammarAutomaton(rules, say)
        self._phrases = [entry for entry in entries if " " in entry]
        self.places = self._network.places
        """Each spoken word, with a file and line where it occurs."""
        if not self.places or not self._network.arcs[self._network.start]:
            if not isinstance(source, Path) or is_hassil(source):
                place = f"{source}: " * isinstance(source, Path)
                raise GrammarError(f"{place}no sentences without a wildcard or an empty list")
            raise GrammarError(
                f"{source}: no sentences; write one below a line such as [MyIntent], "
                "or in JSGF make a rule public"
            )

    def automaton(self, unsayable: Collection[str] = ()) -> Automaton:
        """Return the automaton for the search, less the sentences with an `unsayable` word."""
        return to_automaton(self._network, self._phrases, unsayable)

    def match(self, words: Sequence[str]) -> Match | None:
        """Return the intent and slots of a sentence, which is given as words of the automaton."""
        return self._network.match(" ".join(words).split())
