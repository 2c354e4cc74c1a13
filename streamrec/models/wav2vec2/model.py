"""wav2vec2 CTC models: the symbols are letters, so a word's pronunciation is its spelling."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamrec.config import Config
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.language.dictionary import Dictionary, read_dictionary
from streamrec.models.ctc.hmms import BLANK, DELIMITER, ctc_hmms
from streamrec.models.ctc.letters import (
    LetterBigram,
    Speller,
    piece_spellings,
    with_spelt_words,
)
from streamrec.models.model import Model
from streamrec.models.rejection import RejectionParams, threshold_weights
from streamrec.models.sphinx.folder import builtin_folder
from streamrec.models.wav2vec2.scorer import Wav2Vec2Scorer, Windows
from streamrec.models.wav2vec2.session import OnnxSession
from streamrec.models.wav2vec2.store import open_session
from streamrec.search.graph import Pronunciation
from streamrec.search.params import SearchParams

DEFAULT_NAME = "wav2vec2"
DEFAULT_REPOSITORY = "facebook/wav2vec2-base-960h"

UNKNOWN_WORD_NATS = 5.0
"""The cost of spelling a word that the n-grams lack, on top of its letters' scores. Less spells
more names right, and more common words wrong."""
START_LAG_FRAMES = 3.0
"""How long after a word's start the network gives its first letter."""
END_LAG_FRAMES = 1.5
"""How long after a word's end the network gives the delimiter."""

log = logging.getLogger(__name__)


class Wav2Vec2Model(Model):
    own_search = SearchParams(
        beam=20,
        word_beam=20,
        max_tokens=1000,
        lm_weight=0.6,
        max_delay_frames=35,
        commit_margin=15,
    )
    confidence_scale = 1.5
    score_scale = 3.5
    has_phones = False
    rejection = RejectionParams(
        threshold_weights(command_nllr=0.8, wake_nllr=0.6, spread=0.1, gap_weight=0.0),
        opening_loss=0.8,
        background_penalty=0.5,
        background_beam=10.0,
        keyword_penalty=3.0,
        keyword_beam=20.0,
        speech_evidence="confidence",
    )
    is_costly = True
    spots_on_dither = True

    def __init__(self, config: Config, session: OnnxSession) -> None:
        super().__init__(config)
        self._session = session
        self.frame_samples = session.shape.frame_samples
        self.hmms = ctc_hmms(session.letters)
        self.fillers = {(BLANK,): 0.0}
        self._letters = [each for each in self.hmms.symbols if each not in (BLANK, DELIMITER)]
        self._dictionary = Path(config.dictionary) if config.dictionary else None
        self._speller = Speller(self._letters, self._own_spellings(), config.language)
        if config.language == "en" and "".join(self._letters).isascii():
            self.default_lm = builtin_folder() / "en-us.lm.bin"

    def new_scorer(self) -> Wav2Vec2Scorer:
        windows = Windows.for_delay(self.config.neural.delay, self.frame_samples)
        return Wav2Vec2Scorer(self._session, windows)

    def pronounce(self, word: str) -> list[Pronunciation]:
        return self._speller.spell(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        spelt = {word: found for word in words if (found := self._speller.as_written(word))}
        return spelt | piece_spellings(self._letters)

    def lexicon_key(self) -> list[Path | str]:
        return [self._dictionary or ""]

    def word_frames(self, start: int, end: int) -> tuple[float, float]:
        return max(0, start - START_LAG_FRAMES), end - END_LAG_FRAMES

    def dictation_language(self) -> Automaton:
        """The n-grams with a way around them; without any, every word is spelt as it is heard."""
        if self.lm is None:
            nothing = AutomatonBuilder()
            nothing.set_final(0)
            free = LetterBigram({}, np.zeros(len(self._letters) + 1))
            return with_spelt_words(nothing.build(), self._letters, free)
        ngrams = super().dictation_language()
        bigram = LetterBigram.of(self._letters, ngrams.words)
        return with_spelt_words(ngrams, self._letters, bigram, UNKNOWN_WORD_NATS)

    def _own_spellings(self) -> Dictionary:
        """Entries in phones are for another model, such as the one that spots a wake phrase."""
        own: Dictionary = {}
        symbols = {*self._letters, DELIMITER}
        entries = read_dictionary(self._dictionary) if self._dictionary else {}
        for word, variants in entries.items():
            lowered = (tuple(map(str.lower, variant)) for variant in variants)
            if spellings := [each for each in lowered if symbols.issuperset(each)]:
                own[word] = spellings
        if unused := len(entries) - len(own):
            log.warning(
                "%s: %s hears letters, and ignores the %d words that are not given in letters",
                *(self._dictionary, self.config.model, unused),
            )
        return own


def load(config: Config) -> Wav2Vec2Model:
    folder = Path(config.model)
    name = DEFAULT_REPOSITORY if config.model == DEFAULT_NAME else config.model
    return Wav2Vec2Model(
        config, open_session(folder if folder.is_dir() else name, config.neural.threads)
    )
