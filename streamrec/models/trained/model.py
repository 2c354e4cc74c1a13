"""The models that `train words` and `train phones` make."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats
from streamrec.config import Config
from streamrec.config.checking import did_you_mean
from streamrec.errors import ModelError
from streamrec.features.front_end import FrontEnd
from streamrec.hmm.emissions import Discrete
from streamrec.hmm.topology import in_nats, left_right
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.language.dictionary import dictionary_key, read_dictionary
from streamrec.language.pronouncer import Pronouncer
from streamrec.models.gmm_scorer import GmmScorer
from streamrec.models.model import Model
from streamrec.models.rejection import RejectionParams, threshold_weights
from streamrec.models.trained.composition import WordHmm, assemble, take_apart
from streamrec.models.trained.folder import OTHER, SILENCE, TrainedModel, load_trained
from streamrec.models.trained.garbage import USUAL_WIDTH, GarbageModel
from streamrec.search.graph import Graph, Pronunciation
from streamrec.search.params import SearchParams

ANY = "<any>"
"""The symbol of the `GarbageModel`."""
FILLER_PENALTY_NATS = 25.0
"""The cost of the garbage model. Less lets it take more short sounds, and with them short words."""
NLLR_NATS = 2.7
"""The loss per frame at which a command is as likely false as true, with 39 features."""
DISCRETE_NLLR_NATS = 1.3
"""The same threshold for a model of a codebook's symbols."""


def load(config: Config) -> Model:
    trained, dictionary = load_trained(Path(config.model))
    return PhoneModel(config, trained, dictionary) if dictionary else WordModel(config, trained)


class _Trained(Model):
    """Without an n-gram model it listens for any run of its training words, each with its prior."""

    next_word_penalty = 0.0
    """The cost in nats of each word after the first, which keeps one word from being heard as
    two."""
    spots_on_dither = True

    def __init__(self, config: Config, trained: TrainedModel) -> None:
        super().__init__(config)
        self.trained = trained
        nllr = NLLR_NATS * trained.features.width / USUAL_WIDTH
        if isinstance(trained.acoustics.emissions, Discrete):
            nllr = DISCRETE_NLLR_NATS
        weights = threshold_weights(command_nllr=nllr, wake_nllr=0.9 * nllr, spread=nllr / 8)
        self.rejection = RejectionParams(weights, opening_loss=nllr)
        self._extra = Path(config.dictionary) if config.dictionary else None

    def dictation_language(self) -> Automaton:
        if self.lm:
            return super().dictation_language()
        loop, total = AutomatonBuilder(), sum(self.trained.counts.values())
        later = loop.add_state()
        for word, count in self.trained.counts.items():
            loop.add_arc(0, word, later, math.log(count / total))
        loop.add_arc(later, None, 0, -self.next_word_penalty)
        loop.set_final(0)
        loop.set_final(later)
        return loop.build()

    def dictation_graph(self) -> Graph:
        return super().dictation_graph() if self.lm else self._loop

    @cached_property
    def _loop(self) -> Graph:
        return self.graph(self.dictation_language())


class WordModel(_Trained):
    """Each word is a symbol. `--dictionary` may spell further words as runs of them."""

    own_search = SearchParams(
        beam=400, max_tokens=3000, word_penalty=5, max_delay_frames=70, commit_margin=150
    )
    confidence_scale = 50.0
    has_phones = False
    next_word_penalty = 30.0

    def __init__(self, config: Config, trained: TrainedModel) -> None:
        super().__init__(config, trained)
        parts = take_apart(trained.acoustics)
        hmms = trained.acoustics.hmms
        spoken = np.unique(hmms.units[[hmms.symbol_ids[word] for word in trained.counts]])
        self._garbage = GarbageModel.of(
            trained.acoustics.emissions.select(spoken), config.sensitivity
        )
        parts[ANY] = WordHmm(in_nats(left_right(1, stay=0.9)), self._garbage.broad)
        acoustics = assemble(parts)
        self.hmms, self._emissions = acoustics.hmms, acoustics.emissions
        penalties = {SILENCE: 0.0, ANY: FILLER_PENALTY_NATS, OTHER: FILLER_PENALTY_NATS}
        self.fillers = {(symbol,): nats for symbol, nats in penalties.items() if symbol in parts}
        self._words: dict[str, list[Pronunciation]] = {
            dictionary_key(word): [(word,)] for word in trained.counts
        }
        if self._extra:
            self._words |= read_dictionary(self._extra, trained.counts)

    def new_scorer(self) -> GmmScorer:
        return GmmScorer(FrontEnd(self.trained.features), self._scores)

    def _scores(self, features: Floats) -> Floats:
        scores = self._emissions.scores(features)
        self._garbage.rescore(scores)
        return scores

    def pronounce(self, word: str) -> list[Pronunciation]:
        key = dictionary_key(word)
        if key in self._words:
            return self._words[key]
        if " " in key:
            return [sum((self.pronounce(part)[0] for part in key.split()), ())]
        hint = did_you_mean(key, self._words) or "; record it, and train again"
        raise ModelError(f'{self.config.model} was not taught "{word}"{hint}')

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        return {word: said for word in words if (said := self._words.get(dictionary_key(word)))}

    def lexicon_key(self) -> list[Path | str]:
        return [repr(self._words)]


class PhoneModel(_Trained):
    own_search = SearchParams(
        beam=160,
        word_beam=120,
        max_tokens=4000,
        lm_weight=10.0,
        word_penalty=8.0,
        max_delay_frames=70,
        commit_margin=80,
    )

    def __init__(self, config: Config, trained: TrainedModel, dictionary: Path) -> None:
        super().__init__(config, trained)
        self.hmms, self.fillers = trained.acoustics.hmms, {(SILENCE,): 2.0}
        self._dictionary = dictionary
        self.pronouncer = Pronouncer(dictionary, self._extra, self.hmms.symbols, config.language)
        self.pronouncer.known("")  # This reads the files now, as a new training deletes them.

    def new_scorer(self) -> GmmScorer:
        return GmmScorer(FrontEnd(self.trained.features), self.trained.acoustics.emissions.scores)

    def pronounce(self, word: str) -> list[Pronunciation]:
        if self.trained.spelt and not self.pronouncer.known(word):
            letters = tuple(c for c in dictionary_key(word) if unicodedata.category(c)[0] in "LMN")
            if letters and all(letter in self.hmms.symbol_ids for letter in letters):
                return [letters]
        return self.pronouncer.pronounce(word)

    def pronounce_known(self, words: Iterable[str]) -> Mapping[str, Sequence[Pronunciation]]:
        if self.trained.spelt:
            return super().pronounce_known(word for word in words if not word.startswith("<"))
        return self.pronouncer.lookup_all(words)

    def lexicon_key(self) -> list[Path | str]:
        return [self._dictionary, self._extra or "", str(self.trained.spelt)]
