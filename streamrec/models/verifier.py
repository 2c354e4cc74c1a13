"""The interface of a second opinion on the commands and wake phrases that a search proposes."""

from collections.abc import Mapping
from typing import Protocol

from streamrec.audio.arrays import Samples
from streamrec.language.automaton import Automaton

Words = tuple[str, ...]


class Opinion(Protocol):
    """How well one text explains some sound."""

    @property
    def nll(self) -> float:
        """The negative log-likelihood of the text, in nats."""

    @property
    def measures(self) -> Mapping[str, float]:
        """The measures that the proposing model's `verified` regressions weigh."""


class GrammarVerifier(Protocol):
    """Weighs the sentences of one grammar."""

    def choose(self, samples: Samples, proposed: Words) -> Mapping[Words, Opinion]:
        """The likeliest sentences in this sound, with the proposed one unless it is hopeless."""

    def may_go_on(self, words: Words) -> bool:
        """Whether a longer sentence of the grammar starts with these words."""


class Verifier(Protocol):
    """A costly model that is asked only about likely candidates. It holds no state of a stream."""

    def verify(self, samples: Samples, phrase: str) -> Opinion:
        """How well a wake phrase explains this sound."""

    def for_grammar(self, automaton: Automaton) -> GrammarVerifier:
        """Prepare to weigh the sentences of this language."""
