"""Dictation that is held to the words of a few phrases, which may come in any order.

Such speech is mostly short commands, and dictation needs a second of speech to learn the voice and
to be sure that it is speech. So a short segment's words are only tentative until it has ended, and
has been heard again whole.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.level_endpointer import Segment, joined, segments_in
from streamrec.errors import ConfigError
from streamrec.events import Event, Partial, Word
from streamrec.language.automaton import Automaton, AutomatonBuilder
from streamrec.listening.commands.sentences import widened
from streamrec.listening.context import Context
from streamrec.listening.dictation.listener import ALONE_SAMPLES, MAX_LONE_SAMPLES, Dictation
from streamrec.listening.dictation.lone_word import is_a_tone, is_any_speech
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.background import inside_words
from streamrec.listening.rejection.candidate import Candidate
from streamrec.listening.rejection.classifier import Classifier
from streamrec.listening.rejection.scoring import BackgroundModel, CandidateScorer
from streamrec.listening.steps import Audio, SegmentEnd, SegmentStart, Step
from streamrec.listening.words import utterance_event
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Pronunciation, compile_graph

UNKNOWN = "[unk]"
"""This phrase stands for all other speech. It is heard once for each phone of that speech."""
BACK_OFF_SHARE = 0.1
"""The chance that a word is followed by one that follows it in no phrase. More follows a free
order better."""
NEXT_PHRASE_SHARE = 0.1
"""The chance that another phrase follows in the same breath. More makes words of clicks."""
UNKNOWN_COST = 1.2
"""The cost of each unknown phone, as a multiple of the model's background penalty. More forces more
other words into the list, and misses fewer of the list's own."""
MAX_SHORT_SAMPLES = 6 * SAMPLE_RATE
"""A segment up to this long is heard again. More costs CPU, and delays the answer to a long one."""


class PhraseList:
    """Phrases that are compiled for one model. Any number of streams may share them.

    `between` is called for each new word. A word that the model cannot say is a `ModelError`.
    """

    def __init__(
        self, background: BackgroundModel, phrases: Iterable[str], between: Callable[[], None]
    ) -> None:
        model = background.model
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
        self.model, self.background = model, background
        self.graph = compile_graph(hmms, _bigram(sentences, unknown_score), words, model.fillers)
        self.classifier = Classifier(model, "lone word", lexicon.tolerance)

    def new_listener(self, alternatives: int = 0) -> Listener:
        dictation = Dictation(self.model, alternatives, self.graph)
        hears_again = self.classifier.has_weights
        return _PhraseListener(self, dictation, alternatives) if hears_again else dictation


class _PhraseListener(Listener):
    """Holds back the words that `dictation` gives while a segment is short."""

    def __init__(self, phrases: PhraseList, dictation: Dictation, alternatives: int) -> None:
        self._phrases, self._dictation, self._alternatives = phrases, dictation, alternatives
        self._scorer = CandidateScorer(phrases.background)
        self._search = BeamSearch(phrases.graph, widened(phrases.model.search))
        self._start = self._end = 0
        self._noise_end = -ALONE_SAMPLES
        self._is_short = False
        self._held: list[Event] = []
        self._tentative = ""

    def attach(self, context: Context) -> None:
        self._sound = context.sound
        context.keep_sound(MAX_SHORT_SAMPLES)
        self._dictation.attach(context)

    def accept(self, step: Step) -> list[Event]:
        events = self._dictation.accept(step)
        match step:
            case SegmentStart(position):
                self._start, self._is_short, self._held, self._tentative = position, True, [], ""
            case Audio(_, end) if self._is_short:
                self._end, self._is_short = end, end - self._start <= MAX_SHORT_SAMPLES
                if not self._is_short:
                    return [*self._held, Partial(text=self._tentative), *events]
            case SegmentEnd() if self._is_short:
                return self._end_short_segment(events)
        return self._hold(events) if self._is_short and events else events

    def _end_short_segment(self, last: list[Event]) -> list[Event]:
        is_speech = any(isinstance(event, Word) for event in (*self._held, *last))
        sound, self._is_short = self._sound.between(self._start, self._end), False
        is_alone = len(sound) <= MAX_LONE_SAMPLES and self._start - self._noise_end >= ALONE_SAMPLES
        segments = segments_in(self._start, sound) if is_speech or is_alone else []
        events = self._hear_again(joined(segments), is_speech) if segments else []
        if not events:
            self._noise_end = self._end
        return [Partial(text=""), *events]

    def _hold(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, Partial):
                self._tentative = event.text
            else:
                self._held.append(event)
        words = [event.text for event in self._held if isinstance(event, Word)]
        return [Partial(text=" ".join([*words, self._tentative]).strip())]

    def _hear_again(self, segment: Segment, is_speech: bool) -> list[Event]:
        """Unless dictation took the sound for speech, it must pass the test of a lone word."""
        candidate = Candidate(self._scorer.score([segment]), self._search)
        if not candidate.hypotheses:
            return []
        if not is_speech and (
            not is_any_speech(candidate, self._phrases.classifier) or is_a_tone(segment.samples)
        ):
            return []
        nbest, texts = NBestList(self._phrases.model.confidence_scale), candidate.graph.words
        words = candidate.words([nbest.add(each) for each in candidate.hypotheses])
        others = nbest.alternatives(self._alternatives)
        readings = ((" ".join(texts[word] for word in other), ratio) for other, ratio in others)
        return [*words, utterance_event(words, readings)]


def _bigram(sentences: list[list[str]], unknown_score: float | None) -> Automaton:
    """It has a state for each word, and one to back off to. Any phrase may follow another."""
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
