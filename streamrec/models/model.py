"""What every kind of model that scores frames offers to the listeners."""

import copy
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

from streamrec.audio.arrays import SAMPLE_RATE, Floats
from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.files.cache import Arrays, cached
from streamrec.language.automaton import Automaton
from streamrec.language.flattening import flatten
from streamrec.models.rejection import RejectionParams, threshold_weights
from streamrec.search.alignment import StateAlignment
from streamrec.search.graph import Fillers, Graph, Pronunciation, compile_graph
from streamrec.search.hmms import HmmSet
from streamrec.search.one_word import one_word_graph
from streamrec.search.params import SearchParams
from streamrec.search.scorer import Scorer, SegmentScorer

JOINER = "\u2060"
"""A word of a language that ends with this character is only a piece, and is joined to the next."""

PRESET_EFFORT = {"fast": 0.88, "default": 1.0, "accurate": 1.22}
"""The factor on a model's beams. Its number of tokens is scaled by the fourth power of it."""

log = logging.getLogger(__name__)


class Model(ABC):
    """A model is loaded once, never changed, and shared by any number of streams.

    A kind sets `hmms`, `fillers` and `own_search`, and implements the three abstract methods.
    """

    hmms: HmmSet
    fillers: Fillers
    """The silences and noises that may stand between words, each with its cost."""
    frame_samples: int = 160
    own_search: SearchParams
    """The search that suits the model, before the user's settings are applied."""
    confidence_scale: float = 10.0
    """The nats by which a rival must trail to count as e times less likely."""
    score_scale: float = 1.0
    """The factor that brings the scores to the scale of Gaussians, for which `align` is tuned."""
    rejection = RejectionParams(threshold_weights(command_nllr=2.7, wake_nllr=2.4, spread=0.35))
    has_phones: bool = True
    """Whether the symbols are phones, and not letters or whole words."""
    is_costly: bool = False
    """Whether it is too costly to run all day, so that the built-in model spots wake phrases."""
    spots_on_dither: bool = False
    """Whether the keyword search needs scores of its own, from `new_eager_scorer` on dithered
    sound. Otherwise it reads the very scores that dictation reads."""
    default_lm: Path | None = None

    def __init__(self, config: Config) -> None:
        self.config = config

    def with_config(self, config: Config) -> Self:
        """The same loaded model with other n-grams, own terms or search settings.

        The settings that are read while loading, such as `dictionary`, must not differ.
        """
        if config == self.config:
            return self
        other = copy.copy(self)
        other.config = config
        for derived in ("search", "one_word_graph", "_dictation_graph"):
            vars(other).pop(derived, None)
        return other

    @abstractmethod
    def new_scorer(self) -> Scorer:
        """A scorer for one stream. The other two kinds of scorer default to this one."""

    @abstractmethod
    def pronounce(self, word: str) -> list[Pronunciation]:
        """At least one way to say a word, by rule if need be, or else a `ModelError`."""

    def dictionary_entry(self, word: str) -> list[Pronunciation]:
        """The same pronunciations, in the form in which `--dictionary` takes them."""
        return self.pronounce(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        """Those of an n-gram model's many words that the model knows how to say."""
        known = {}
        for word in words:
            with suppress(ModelError):
                known[word] = self.pronounce(word)
        return known

    @abstractmethod
    def lexicon_key(self) -> list[Path | str]:
        """Everything but the code that the pronunciations depend on, as a key for the cache."""

    def new_segment_scorer(self) -> SegmentScorer:
        """Scores a command or a wake phrase by itself, once it has ended."""
        scorer = self.new_scorer()
        return lambda samples, voice, noise: scorer.whole(samples)

    def new_eager_scorer(self) -> Scorer:
        """A scorer for a guess that is checked later, so that no frame need wait."""
        return self.new_scorer()

    def measure(self, scores: Floats, words: Sequence[StateAlignment | None]) -> dict[str, float]:
        """The model's own measures of a candidate, which its `rejection.weights` may name.

        `scores` is the whole segment, [frame, unit]. A word that could not be aligned is None.
        """
        return {}

    def word_frames(self, start: int, end: int) -> tuple[float, float]:
        """The frames in which a word was spoken, given those that the search gave it."""
        return start, end

    def word_span(self, origin: int, start: int, end: int) -> tuple[int, int]:
        """The same as positions in a stream, for a search whose frame 0 lies at `origin`."""
        first, last = self.word_frames(start, end)
        return origin + round(first * self.frame_samples), origin + round(last * self.frame_samples)

    @cached_property
    def search(self) -> SearchParams:
        """The search of dictation, with the user's preset and settings applied."""
        own, chosen, effort = self.own_search, self.config.search, PRESET_EFFORT[self.config.preset]
        beam = chosen.beam or own.beam * effort
        delay = self.config.max_delay
        frames = own.max_delay_frames if delay is None else delay * SAMPLE_RATE / self.frame_samples
        return replace(
            own,
            beam=beam,
            word_beam=own.word_beam * beam / own.beam,
            max_tokens=chosen.max_tokens or round(own.max_tokens * effort**4),
            lm_weight=chosen.lm_weight or own.lm_weight,
            max_delay_frames=max(frames, 1),
        )

    def graph(self, automaton: Automaton) -> Graph:
        """Compile a language in which every word must be pronounceable, such as a grammar."""
        pronunciations = {word: self.pronounce(word) for word in automaton.words}
        return compile_graph(self.hmms, automaton, pronunciations, self.fillers)

    def dictation_graph(self) -> Graph:
        return self._dictation_graph

    @cached_property
    def one_word_graph(self) -> Graph:
        """Any one word of dictation. It has no noises, which would take a word's last consonant."""
        silence = (self.hmms.symbols[self.hmms.silence],)
        fillers: Fillers = {silence: self.fillers[silence]}
        return one_word_graph(self.dictation_graph(), fillers, self.flattening)

    def dictation_language(self) -> Automaton:
        from streamrec.language.ngram_files import read_ngram

        if self.lm is None:
            raise ConfigError(
                f"{self.config.model} has no language of its own; give --lm or --grammar"
            )
        return read_ngram(self.lm).to_automaton()

    @property
    def lm(self) -> Path | None:
        return Path(self.config.lm) if self.config.lm else self.default_lm

    @property
    def flattening(self) -> float:
        """How far the n-grams are flattened for dictation; see `language/flattening.py`."""
        return 0.0

    @cached_property
    def _dictation_graph(self) -> Graph:
        key = [self.lm or "", repr((self.hmms.symbols, list(self.fillers)))]
        key.append(repr(self.flattening))
        if self.config.vocabulary:
            key += [Path(self.config.vocabulary), str(self.config.boost), self.config.language]
        arrays = cached("graph", key + self.lexicon_key(), self._compile_dictation)
        return Graph.from_arrays(self.hmms, self.fillers, arrays)

    def _compile_dictation(self) -> Arrays:
        from streamrec.language.own_words import add_terms, read_terms

        terms = read_terms(Path(self.config.vocabulary)) if self.config.vocabulary else []
        automaton = self.dictation_language()
        if len(automaton.word) > 100_000:
            log.info("preparing %s; this is needed only once", self.lm and self.lm.name)
        if self.flattening:
            automaton = flatten(automaton, self.flattening)
        if terms:
            automaton = add_terms(automaton, terms, self.config.boost)
        own = {word: self.pronounce(word) for term in terms for word in term}
        pronunciations = {**self.pronounce_known(automaton.words), **own}
        if not pronunciations:
            raise ModelError(f"{self.lm}: the model can say none of its words; give --dictionary")
        missing = [w for w in automaton.words if w not in pronunciations and not w.startswith("<")]
        if missing and self.config.lm:
            listed = ", ".join(missing[:5]) + ", …" * (len(missing) > 5)
            log.warning("%s: %d words have no pronunciation: %s", self.lm, len(missing), listed)
        return compile_graph(self.hmms, automaton, pronunciations, self.fillers).to_arrays()
