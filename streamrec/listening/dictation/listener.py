"""Free speech: each word goes out as soon as the search commits it."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.events import Alternative, Event, Partial, Utterance, Word
from streamrec.listening.dictation.nbest import NBestList
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.speech_test import SpeechEvidence, SpeechTest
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
"""And it follows no other so closely, since barks and ticks come in runs. More drops more of those,
and an answer that follows a noise."""
FRAMES_AT_ONCE = 8
"""So few scores stay in the processor's cache from the scorer to the search."""
PATIENT_FRAMES = 80
"""With a deadline this long, sound waits until there are `FRAMES_AT_ONCE`. That saves CPU, and may
hold a word for one more block."""
MAX_UTTERANCE_WORDS = 100
"""Speech that never pauses is reported in utterances of this length, so memory stays flat."""
SENTENCE_PAUSE_SAMPLES = 2 * SAMPLE_RATE
"""After a shorter pause the sentence may go on, with the last words as its history.
More helps a slow speaker, and carries one sentence into the next."""


class Dictation(Listener):
    def __init__(self, model: Model, alternatives: int = 0, graph: Graph | None = None) -> None:
        """With a `graph` in place of the model's language, no lone word is heard again."""
        self._model, self._alternatives = model, alternatives
        self._graph, self._is_free = graph or model.dictation_graph(), graph is None
        self._scorer = model.new_scorer()
        self._scorer.max_frames = FRAMES_AT_ONCE
        self._search = BeamSearch(self._graph, model.search)
        is_patient = model.search.max_delay_frames >= PATIENT_FRAMES
        self._step_samples = FRAMES_AT_ONCE * model.frame_samples * is_patient
        self._waiting: list[Samples] = []
        self._evidence = SpeechEvidence(model)
        self._symbol_before: dict[int, int] = {}
        """The last word's last symbol, under the frame that follows it."""
        self._has_rested = False
        """Whether the last word was passed without review."""
        self._origin = self._last_end = 0
        self._state: int | None = None
        self._speech_test: SpeechTest[tuple[WordHypothesis, float]] = SpeechTest()
        self._nbest = NBestList(model.confidence_scale)
        self._words: list[Word] = []
        self._passed = 0
        self._pieces: list[tuple[WordHypothesis, float]] = []
        self._guess: list[int] = []
        self._short_sound: list[Samples] | None = None
        """The segment so far, while it may be a lone word."""
        self._heard_to = -ALONE_SAMPLES

    def begin(self, position: int) -> list[Event]:
        self._origin = position
        self._scorer.begin()
        self._symbol_before = {}
        goes_on = 0 < self._last_end > position - SENTENCE_PAUSE_SAMPLES
        self._speech_test = SpeechTest(after_speech=goes_on)
        is_alone = self._is_free and not goes_on and position - self._heard_to >= ALONE_SAMPLES
        self._short_sound = (
            [] if is_alone and "lone word" in self._model.rejection.weights else None
        )
        self._heard_to = position
        self._search.begin(or_state=self._state if goes_on else None)
        return []

    def accept_audio(self, samples: Samples) -> list[Event]:
        self._heard_to += len(samples)
        if self._short_sound is not None:
            self._short_sound.append(samples)
            if sum(map(len, self._short_sound)) > MAX_LONE_SAMPLES:
                self._short_sound = None
        self._waiting.append(samples)
        return self._catch_up() if sum(map(len, self._waiting)) >= self._step_samples else []

    def pause(self) -> list[Event]:
        return self._catch_up() + self._decode(self._scorer.pause())

    def end(self) -> list[Event]:
        return self._catch_up() + self._finish()

    def narrow(self, effort: float) -> None:
        self._search.narrow(effort)

    def _catch_up(self) -> list[Event]:
        waiting, self._waiting = self._waiting, []
        return self._decode(self._scorer.push(np.concatenate(waiting))) if waiting else []

    def _finish(self) -> list[Event]:
        self._step(self._scorer.flush())
        rest, may_be_alone = self._search.finish(), self._last_end <= self._origin
        events = self._accept(rest) + self._join_pieces()
        self._speech_test = SpeechTest()
        if self._last_end <= self._origin:
            self._scorer.discard()
        if may_be_alone and self._short_sound and len(self._words) == len(events) <= 1:
            events = self._hear_alone(np.concatenate(self._short_sound)) or events
        self._short_sound = None
        return events + self._revise_guess([]) + self._close_utterance()

    def _hear_alone(self, samples: Samples) -> list[Event]:
        """In place of the one word that the segment gave, or of none."""
        found = self._lone_words(self._origin, samples)
        if not found or not (found.is_accepted or self._words):
            return []
        if self._words and self._words[0].text not in self._lone_words.vocabulary:
            return []  # a rarer word, or one of the user's own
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
        return self._accept(self._search.commit()) + self._revise_guess(self._search.best_words())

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

    def _accept(self, hypotheses: list[WordHypothesis]) -> list[Event]:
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
        frames = self._model.word_frames(pieces[0][0].start, pieces[-1][0].end)
        start, end = (seconds(self._origin + t * self._scorer.frame_samples) for t in frames)
        self._last_end = self._origin + pieces[-1][0].end * self._scorer.frame_samples
        confidence = round(min(confidence for _, confidence in pieces), 3)
        self._words.append(Word(text=text, start=start, end=end, confidence=confidence))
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
        text = " ".join(word.text for word in words)
        confidence = math.fsum(word.confidence for word in words) / len(words)
        others: dict[str, Alternative] = {}
        for other, ratio in nbest.alternatives(self._alternatives):
            alternative = Alternative(self._text(other), round(confidence * ratio, 3))
            others.setdefault(alternative.text, alternative)
        return [
            Utterance(
                text=text,
                start=words[0].start,
                end=words[-1].end,
                confidence=round(confidence, 3),
                alternatives=[each for each in others.values() if each.text != text],
            )
        ]

    def _text(self, words: Iterable[int]) -> str:
        spaced = "".join(f"{self._graph.words[word]} " for word in words)
        return " ".join(spaced.replace(f"{JOINER} ", "").split())
