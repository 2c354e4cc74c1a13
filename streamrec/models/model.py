"""What every kind of model offers to the listeners."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError
from streamrec.files.cache import Arrays, cached
from streamrec.language.automaton import Automaton
from streamrec.models.rejection import NllrLimits, RejectionParams
from streamrec.search.graph import Fillers, Graph, Pronunciation, compile_graph
from streamrec.search.hmms import HmmSet
from streamrec.search.params import SearchParams
from streamrec.search.scorer import Scorer, SegmentScorer

JOINER = "\u2060"
"""A word of a language that ends with this is only a piece: it is joined to the next."""

PRESET_EFFORT = {"fast": 0.88, "default": 1.0, "accurate": 1.22}
"""Scales a model's beams; its number of tokens goes with the fourth power."""

log = logging.getLogger(__name__)


class Model(ABC):
    """Loaded once, never changed, and shared by any number of streams."""

    hmms: HmmSet
    fillers: Fillers
    frame_samples: int = 160
    own_search: SearchParams
    """What suits the model, before the user's settings."""
    confidence_scale: float = 10.0
    """Nats by which a rival must trail to count as e times less likely."""
    score_scale: float = 1.0
    """Brings its scores to the scale of Gaussians, for which the costs of `align` are set."""
    rejection = RejectionParams(NllrLimits(command_nllr=2.7, wake_nllr=2.4, spread=0.35))
    has_phones: bool = True
    """Whether its symbols are phones, and not letters or whole words."""
    is_costly: bool = False
    """Too costly to listen all day, so the built-in model spots the wake phrases."""
    default_lm: Path | None = None

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def new_scorer(self) -> Scorer: ...

    @abstractmethod
    def pronounce(self, word: str) -> list[Pronunciation]:
        """At least one way to say a word, by rule if need be, or else a `ModelError`."""

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        """Those of an n-gram model's many words that the model knows how to say."""
        known = {}
        for word in words:
            with suppress(ModelError):
                known[word] = self.pronounce(word)
        return known

    @abstractmethod
    def lexicon_key(self) -> list[Path | str]:
        """All that the pronunciations depend on, as a key for the cache, besides the code."""

    def new_segment_scorer(self) -> SegmentScorer:
        """For a command or a call, which is scored once it has ended."""
        scorer = self.new_scorer()
        return lambda samples, voice, noise: scorer.whole(samples)

    def new_dictation_scorer(self) -> Scorer:
        """For a caller that will `discard` each segment which held no speech."""
        return self.new_scorer()

    def new_eager_scorer(self) -> Scorer:
        """For a guess that is checked later, so that no frame need wait."""
        return self.new_scorer()

    def word_frames(self, start: int, end: int) -> tuple[float, float]:
        """When a word was spoken, given the frames that the search gave it."""
        return start, end

    @cached_property
    def search(self) -> SearchParams:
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
        """For a language in which every word matters, such as a grammar."""
        pronunciations = {word: self.pronounce(word) for word in automaton.words}
        return compile_graph(self.hmms, automaton, pronunciations, self.fillers)

    def dictation_graph(self) -> Graph:
        return self._dictation_graph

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

    @cached_property
    def _dictation_graph(self) -> Graph:
        key = [self.lm or "", repr((self.hmms.symbols, list(self.fillers)))]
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
