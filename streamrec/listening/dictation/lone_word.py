"""Hears a word that is said alone in free speech, such as an answer.

Dictation needs a second of speech to learn the voice and to be sure that it is speech, and its
n-grams expect a sentence. So a short segment is heard again, as a command of any one word.
"""

from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Samples
from streamrec.detect.level_endpointer import segments_in
from streamrec.events import Word
from streamrec.features.fft import power_spectra
from streamrec.features.framing import Framer
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.rejection.candidate import Candidate
from streamrec.listening.rejection.classifier import Classifier
from streamrec.listening.rejection.scoring import BackgroundModel, CandidateScorer
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch

TONE_SHARE = 0.75
"""A sound with so much of its power at one frequency is a beep. Less also drops a high voice."""


class LoneWord(NamedTuple):
    word: Word
    is_speech: bool
    """Whether the sound is a word at all, and not a noise."""


class LoneWordFinder:
    def __init__(self, model: Model) -> None:
        self._model, self._classifier = model, Classifier(model, "lone word")
        # A garbage model would take the word's soft consonants.
        self._scorer = CandidateScorer(BackgroundModel(model), amid_talk=False)
        params = model.rejection.lone_word_search or model.search
        self._search = BeamSearch(model.one_word_graph, params)
        self.vocabulary = frozenset(model.one_word_graph.words)

    def __call__(self, start: int, samples: Samples) -> LoneWord | None:
        """The word in the loudest part of a sound that begins at the position `start`."""
        segment = max(segments_in(start, samples), key=lambda each: each.peak_db, default=None)
        if not segment or is_a_tone(segment.samples):
            return None
        candidate = Candidate(self._scorer.score([segment]), self._search)
        if not candidate.is_complete:
            return None
        nbest = NBestList(self._model.confidence_scale)
        [word] = candidate.words([nbest.add(each) for each in candidate.hypotheses])
        return LoneWord(word, is_any_speech(candidate, self._classifier))


def is_any_speech(candidate: Candidate, classifier: Classifier) -> bool:
    """The words may be wrong, so the gain is that of the background and not theirs."""
    measures = candidate.measures.whole
    measures = measures | {"gain": measures["gain"] + measures["loss"]}
    return classifier.judge(" ".join(candidate.texts), measures).is_accepted


def is_a_tone(samples: Samples) -> bool:
    power = power_spectra(Framer(np.hanning(512), 256, pre_emphasis=0).push(samples))
    lobes = sum(power[:, n : n - 4] for n in range(4))  # The window spreads a tone over four bins.
    return len(power) > 0 and bool(np.max(lobes, axis=1).sum() > TONE_SHARE * power.sum())
