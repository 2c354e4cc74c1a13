"""Dictation that is held to the words of a few phrases, which may come in any order.

Such speech is mostly short commands, and dictation needs a second of speech to learn the voice and
to be sure that it is speech. So a short segment's words are only tentative until it has ended, and
has been heard again whole.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise
from statistics import fmean

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import Segment, joined, segments_in
from streamrec.errors import ConfigError
from streamrec.events import Alternative, Event, Partial, Utterance, Word
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.listening.commands.sentences import widened
from streamrec.listening.dictation.listener import ALONE_SAMPLES, MAX_LONE_SAMPLES, Dictation
from streamrec.listening.dictation.lone_word import as_any_speech, is_a_tone
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.background import inside_words
from streamrec.listening.rejection.classifier import Classifier
from streamrec.listening.rejection.verification import BackgroundModel, CandidateScorer
from streamrec.models.model import Model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Pronunciation, compile_graph

UNKNOWN = "[unk]"
"""As a phrase, it stands for all other speech. It is heard once for each of its phones."""
BACK_OFF_SHARE = 0.1
"""Of a word's successors that are not those of a phrase. More follows a free order better."""
NEXT_PHRASE_SHARE = 0.1
"""Of phrases that another follows in the same breath. More makes words of breaths and clicks."""
UNKNOWN_COST = 1.2
"""Of each unknown phone, as a share of the model's background penalty. More forces more other
words into the list, and misses fewer of its own."""
MAX_SHORT_SAMPLES = 6 * SAMPLE_RATE
"""Of a segment that is heard again. More costs CPU, and delays the answer to a long one."""


class PhraseList:
    """Made ready for one model, and shared by all streams. `between` is called for each word.

    A word that the model cannot say is a `ModelError`.
    """

    def __init__(
        self, model: Model, phrases: Iterable[str], between: Callable[[], None] = lambda: None
    ) -> None:
        parts = [phrase.split(UNKNOWN) for phrase in phrases]
        lexicon, sentences = PhraseLexicon(model), list[list[str]]()
        words: dict[str, list[Pronunciation]] = {}
        for reading in (r for each in parts for part in each for r in lexicon.read_aloud(part)):
            sentences.append(reading)
            for word in set(reading).difference(words):
                between()
                words[word] = model.pronounce(word)
        if not sentences:
            raise ConfigError("the phrase list has no word")
        hmms, unknown_score = model.hmms, None
        if any(len(each) > 1 for each in parts):
            silent = {symbol for filler in model.fillers for symbol in filler}
            words[UNKNOWN] = [(symbol,) for symbol in hmms.symbols if symbol not in silent]
            penalty = UNKNOWN_COST * model.rejection.background_penalty
            hmms, unknown_score = inside_words(hmms), -penalty / model.search.lm_weight
        self.model = model
        self.graph = compile_graph(hmms, _bigram(sentences, unknown_score), words, model.fillers)
        self._hears_again = "lone word" in model.rejection.weights
        if self._hears_again:
            self.verification = BackgroundModel(model)
            self.classifier = Classifier(model, "lone word", lexicon.tolerance)

    def new_listener(self, alternatives: int = 0) -> Listener:
        dictation = Dictation(self.model, alternatives, self.graph)
        return _PhraseListener(self, dictation, alternatives) if self._hears_again else dictation


class _PhraseListener(Listener):
    def __init__(self, phrases: PhraseList, dictation: Dictation, alternatives: int) -> None:
        self._phrases, self._dictation, self._alternatives = phrases, dictation, alternatives
        self._verifier = CandidateScorer(phrases.verification)
        self._search = BeamSearch(phrases.graph, widened(phrases.model.search))
        self._start, self._noise_end = 0, -ALONE_SAMPLES
        self._sound: list[Samples] | None = None
        """The segment so far, while it is short."""
        self._held: list[Event] = []
        self._tentative = ""

    def begin(self, position: int) -> list[Event]:
        self._start, self._sound, self._held, self._tentative = position, [], [], ""
        return self._dictation.begin(position)

    def accept_audio(self, samples: Samples) -> list[Event]:
        events = self._dictation.accept_audio(samples)
        if self._sound is not None:
            self._sound.append(samples)
            if sum(map(len, self._sound)) > MAX_SHORT_SAMPLES:
                self._sound, events = None, [*self._held, Partial(text=self._tentative), *events]
        return self._hold(events)

    def pause(self) -> list[Event]:
        return self._hold(self._dictation.pause())

    def end(self) -> list[Event]:
        events = self._dictation.end()
        if not self._sound:
            return events
        is_speech = any(isinstance(event, Word) for event in (*self._held, *events))
        sound, self._sound = np.concatenate(self._sound), None
        is_alone = len(sound) <= MAX_LONE_SAMPLES and self._start - self._noise_end >= ALONE_SAMPLES
        segments = segments_in(self._start, sound) if is_speech or is_alone else []
        events = self._hear_again(joined(segments), is_speech) if segments else []
        if not events:
            self._noise_end = self._start + len(sound)
        return [Partial(text=""), *events]

    def narrow(self, effort: float) -> None:
        self._dictation.narrow(effort)

    def _hold(self, events: list[Event]) -> list[Event]:
        if self._sound is None or not events:
            return events
        for event in events:
            if isinstance(event, Partial):
                self._tentative = event.text
            else:
                self._held.append(event)
        words = [event.text for event in self._held if isinstance(event, Word)]
        return [Partial(text=" ".join([*words, self._tentative]).strip())]

    def _hear_again(self, segment: Segment, is_speech: bool) -> list[Event]:
        """Unless dictation took it for speech, it must pass the test of a lone word."""
        search, model = self._search, self._phrases.model
        sound = self._verifier.score([segment])
        search.begin()
        search.step(sound.scores)
        if not (found := search.finish()):
            return []
        if not is_speech:
            fit = self._verifier.measure(sound, search.graph, found, search.final_score)
            verdict = self._phrases.classifier.judge("", as_any_speech(fit, segment))
            if not verdict.is_accepted or is_a_tone(segment.samples):
                return []
        nbest, texts = NBestList(model.confidence_scale), search.graph.words
        words = [
            Word(
                text=texts[each.word],
                start=seconds(segment.start + each.start * model.frame_samples),
                end=seconds(segment.start + each.end * model.frame_samples),
                confidence=round(nbest.add(each), 3),
            )
            for each in found
        ]
        confidence = fmean(word.confidence for word in words)
        others = [
            Alternative(" ".join(texts[word] for word in other), round(confidence * ratio, 3))
            for other, ratio in nbest.alternatives(self._alternatives)
        ]
        utterance = Utterance(
            text=" ".join(word.text for word in words),
            start=words[0].start,
            end=words[-1].end,
            confidence=round(confidence, 3),
            alternatives=others,
        )
        return [*words, utterance]


def _bigram(sentences: list[list[str]], unknown_score: float | None) -> Automaton:
    """A state for each word, and one to back off to. A phrase ends where the next one starts."""
    builder = AutomatonBuilder()
    counts = Counter(word for each in sentences for word in each)
    anywhere = builder.add_state()
    states = {"": 0} | {word: builder.add_state() for word in counts}
    pairs = Counter(pair for each in sentences for pair in pairwise(["", *each, ""]))
    for (word, following), count in pairs.items():
        score = math.log((1 - BACK_OFF_SHARE) * count / (counts[word] or len(sentences)))
        if following:
            builder.add_arc(states[word], following, states[following], score)
        else:
            builder.set_final(states[word], score)
            builder.add_arc(states[word], None, 0, score + math.log(NEXT_PHRASE_SHARE))
    total = counts.total()
    for word, count in counts.items():
        builder.add_arc(anywhere, word, states[word], math.log(count / total))
    for state in states.values():
        builder.add_arc(state, None, anywhere, math.log(BACK_OFF_SHARE))
    if unknown_score is not None:
        builder.add_arc(anywhere, UNKNOWN, anywhere, unknown_score)
    builder.set_final(0)
    builder.set_final(anywhere)
    return builder.build()
