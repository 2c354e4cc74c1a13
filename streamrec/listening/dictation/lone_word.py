"""Hears a word that is said alone in free speech, such as an answer.

Dictation needs a second of speech to learn the voice and to be sure that it is speech, and its
n-grams expect a sentence. So a short segment is heard again, as a command of any one word.
"""

from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import Samples
from streamrec.detect.level_endpointer import VOICE_RANGE_DB, Segment, segments_in
from streamrec.events import Word
from streamrec.features.fft import power_spectra
from streamrec.features.framing import Framer
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.gate import seconds
from streamrec.listening.rejection.classifier import Classifier, Measures
from streamrec.listening.rejection.verification import BackgroundModel, CandidateScorer, Fit
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch

TONE_SHARE = 0.75
"""A sound with so much of its power at one frequency is a beep. Less also drops a high voice."""


class LoneWord(NamedTuple):
    word: Word
    is_accepted: bool
    """As speech, and no noise."""


class LoneWordFinder:
    def __init__(self, model: Model) -> None:
        self._model, self._classifier = model, Classifier(model, "lone word")
        # A garbage model would take the word's soft consonants.
        self._verifier = CandidateScorer(BackgroundModel(model), amid_talk=False)
        self._search = BeamSearch(
            model.one_word_graph, model.rejection.lone_word_search or model.search
        )
        self.vocabulary = frozenset(model.one_word_graph.words)

    def __call__(self, start: int, samples: Samples) -> LoneWord | None:
        """Of the sound from this sample of the stream on."""
        search = self._search
        if not (segments := segments_in(start, samples)):
            return None
        segment = max(segments, key=lambda each: each.peak_db)
        if is_a_tone(segment.samples):
            return None
        sound = self._verifier.score([segment])
        search.begin()
        search.step(sound.scores)
        if not (found := search.finish()) or not search.complete:
            return None
        text, frames = search.graph.words[found[0].word], (found[0].start, found[0].end)
        fit = self._verifier.measure(sound, search.graph, found, search.final_score)
        first, last = (seconds(segment.start + t * self._model.frame_samples) for t in frames)
        confidence = round(NBestList(self._model.confidence_scale).add(found[0]), 3)
        word = Word(text=text, start=first, end=last, confidence=confidence)
        return LoneWord(word, self._classifier.judge(text, as_any_speech(fit, segment)).is_accepted)


def as_any_speech(fit: Fit, segment: Segment) -> Measures:
    """For the test of a lone word, which asks only if it is speech: the word may be wrong."""
    prominence = min(segment.peak_db - segment.background_db, VOICE_RANGE_DB)
    return fit.whole | {"gain": fit.whole["gain"] + fit.whole["loss"], "prominence": prominence}


def is_a_tone(samples: Samples) -> bool:
    power = power_spectra(Framer(np.hanning(512), 256, pre_emphasis=0).push(samples))
    lobes = sum(power[:, n : n - 4] for n in range(4))  # the window spreads a tone over four bins
    return len(power) > 0 and bool(np.max(lobes, axis=1).sum() > TONE_SHARE * power.sum())
