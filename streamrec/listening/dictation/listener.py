"""Hears free speech, and gives each word as soon as the search commits it."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats
from streamrec.events import Event, Partial, Word
from streamrec.listening.context import Context
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.frame_scores import FrameScores, dictation_scores
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.speech_test import SpeechEvidence, SpeechTest
from streamrec.listening.steps import Audio, SegmentStart, Silence, Step
from streamrec.listening.words import MAX_UTTERANCE_WORDS, utterance_event, word_event
from streamrec.models.model import JOINER, Model
from streamrec.search.alignment import align_chain
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph
from streamrec.search.params import WordHypothesis

if TYPE_CHECKING:
    from streamrec.listening.dictation.lone_word import LoneWordFinder

MAX_LONE_SAMPLES = 5 * SAMPLE_RATE // 2
"""A segment up to this long, with its silences, may be a lone word. More hears more noise twice."""
ALONE_SAMPLES = SAMPLE_RATE
"""A lone word follows no other segment this closely, since barks and ticks come in runs. More drops
more of those, and an answer that follows a noise."""
SENTENCE_PAUSE_SAMPLES = 2 * SAMPLE_RATE
"""After a shorter pause the sentence may go on, with the last words as its history.
More helps a slow speaker, and carries one sentence into the next."""


class Dictation(Listener):
    def __init__(self, model: Model, alternatives: int = 0, graph: Graph | None = None) -> None:
        """With a `graph` in place of the model's language, no lone word is heard again."""
        self._model, self._alternatives = model, alternatives
        self._graph = graph or model.dictation_graph()
        self._hears_lone_words = graph is None and "lone word" in model.rejection.weights
        self._search = BeamSearch(self._graph, model.search)
        self._adapted: FrameScores | None = None
        """The scores of a scorer that adapts. They are kept if the listener is added again."""
        self._evidence = SpeechEvidence(model)
        self._symbol_before: dict[int, int] = {}
        """The last word's last symbol, under the number of the frame that follows it."""
        self._has_rested = False
        """Whether the last word was passed without review."""
        self._origin = self._last_end = 0
        self._heard_to = -ALONE_SAMPLES
        self._may_be_alone = False
        self._state: int | None = None
        self._speech_test: SpeechTest[tuple[WordHypothesis, float]] = SpeechTest()
        self._nbest = NBestList(model.confidence_scale)
        self._words: list[Word] = []
        self._passed = 0
        """How many of the open utterance's words have passed the test of speech."""
        self._pieces: list[tuple[WordHypothesis, float]] = []
        self._guess: list[int] = []

    def attach(self, context: Context) -> None:
        self._context = context
        self._frames = self._adapted or dictation_scores(self._model, context)
        self._scorer = self._frames.scorer
        self._adapted = self._frames if self._frames.is_private else None
        context.keep_sound(MAX_LONE_SAMPLES)

    def accept(self, step: Step) -> list[Event]:
        match step:
            case Silence():
                return []
            case Audio(_, end):
                self._heard_to = end
            case SegmentStart(position):
                self._begin(self._frames.join(position))
        self._search.narrow(self._context.budget.effort)
        events = []
        for scores, is_last in self._frames.each(step):
            events += self._finish(scores) if is_last else self._decode(scores)
        return events

    def _begin(self, position: int) -> None:
        goes_on = 0 < self._last_end > position - SENTENCE_PAUSE_SAMPLES
        self._may_be_alone = not goes_on and position - self._heard_to >= ALONE_SAMPLES
        self._origin = self._heard_to = position
        self._symbol_before = {}
        self._speech_test = SpeechTest(after_speech=goes_on)
        self._search.begin(or_state=self._state if goes_on else None)

    def _finish(self, scores: Floats) -> list[Event]:
        self._step(scores)
        rest, had_no_word = self._search.finish(), self._last_end <= self._origin
        events = self._commit(rest) + self._join_pieces()
        self._speech_test = SpeechTest()
        if self._last_end <= self._origin:
            self._scorer.discard()
        is_short = 0 < self._heard_to - self._origin <= MAX_LONE_SAMPLES
        is_alone = self._hears_lone_words and self._may_be_alone and had_no_word and is_short
        if is_alone and len(self._words) == len(events) <= 1:
            events = self._hear_alone() or events
        return events + self._revise_guess([]) + self._close_utterance()

    def _hear_alone(self) -> list[Event]:
        """A word to replace the one that the segment gave, or to stand where it gave none."""
        samples = self._context.sound.between(self._origin, self._heard_to)
        found = self._lone_words(self._origin, samples)
        if not found or not (found.is_speech or self._words):
            return []
        if self._words and self._words[0].text not in self._lone_words.vocabulary:
            return []  # Dictation heard a rarer word, or one of the user's own.
        if [found.word.text] != [word.text for word in self._words]:
            self._nbest, self._passed = NBestList(self._nbest.scale), 0
        self._words = [found.word]
        return [found.word]

    @cached_property
    def _lone_words(self) -> "LoneWordFinder":
        from streamrec.listening.dictation.lone_word import LoneWordFinder

        return LoneWordFinder(self._model)

    def _decode(self, scores: Floats) -> list[Event]:
        if not len(scores):
            return []
        self._step(scores)
        return self._commit(self._search.commit()) + self._revise_guess(self._search.best_words())

    def _step(self, scores: Floats) -> None:
        while len(scores):
            self._search.step(scores)
            scores = self._scorer.more()

    def _review(self, word: WordHypothesis, confidence: float) -> float:
        """The evidence that a committed word is speech. If it is, the scorer learns from it."""
        if not self._scorer.adapts:
            return self._evidence(confidence)
        hmms, symbols = self._model.hmms, self._graph.symbols_of(word.pronunciation)
        left = self._symbol_before.get(word.start, hmms.silence)
        self._symbol_before = {word.end: symbols[-1]}
        may_rest = self._scorer.is_settled and self._speech_test.is_certain
        self._has_rested = may_rest and not self._has_rested
        if self._has_rested:
            return 0.0
        # The next word is not known yet, so silence stands in for it.
        chain, fillers = hmms.chain(symbols, left, hmms.silence), self._evidence.filler_units
        units = np.concatenate((fillers, hmms.units[chain].ravel()))
        scores = self._scorer.look_back(word.start, word.end, units)
        if scores is None:
            return self._evidence(confidence)
        # Durations would hide a noise's lingering in one state.
        aligned = align_chain(hmms, chain, scores[:, len(fillers) :], durations=False)
        evidence = self._evidence(confidence, aligned, scores[:, : len(fillers)])
        if aligned and evidence > 0:
            self._scorer.adapt(word.start, aligned.units, confidence)
        return evidence

    def _commit(self, hypotheses: list[WordHypothesis]) -> list[Event]:
        events: list[Event] = []
        for hypothesis in hypotheses:
            self._state, confidence = hypothesis.state, self._nbest.add(hypothesis)
            evidence = self._review(hypothesis, confidence)
            for piece in self._speech_test.weigh((hypothesis, confidence), evidence):
                self._pieces.append(piece)
                self._passed += 1
                if not self._graph.words[piece[0].word].endswith(JOINER):
                    events += self._join_pieces()
            was_noise = not (self._speech_test.is_speech or self._speech_test.held)
            if was_noise or len(self._words) >= MAX_UTTERANCE_WORDS:
                events += self._close_utterance()
        return events

    def _join_pieces(self) -> list[Event]:
        pieces, self._pieces = self._pieces, []
        text = self._text(hypothesis.word for hypothesis, _ in pieces)
        if not text:
            return []
        start, end = pieces[0][0].start, pieces[-1][0].end
        self._last_end = self._origin + end * self._model.frame_samples
        span = self._model.word_span(self._origin, start, end)
        self._words.append(word_event(text, *span, min(confidence for _, confidence in pieces)))
        return [self._words[-1]]

    def _revise_guess(self, words: list[int]) -> list[Event]:
        guess = [hypothesis.word for hypothesis, _ in self._pieces] + words
        if self._evidence.source and not self._speech_test.is_speech:
            guess = []
        if guess == self._guess:
            return []
        self._guess = guess
        return [Partial(text=self._text(guess))]

    def _close_utterance(self) -> list[Event]:
        words, nbest = self._words, self._nbest
        nbest.keep(self._passed)
        self._passed = 0
        self._words, self._nbest = [], NBestList(nbest.scale)
        if not words:
            return []
        others = nbest.alternatives(self._alternatives)
        return [utterance_event(words, ((self._text(other), ratio) for other, ratio in others))]

    def _text(self, words: Iterable[int]) -> str:
        spaced = "".join(f"{self._graph.words[word]} " for word in words)
        return " ".join(spaced.replace(f"{JOINER} ", "").split())
