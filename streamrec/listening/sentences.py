"""Finds the sentence of a grammar that some segments of speech hold, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Floats
from streamrec.events import Event, Intent, Utterance, Word
from streamrec.language.grammar import Grammar
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.segments import Segment
from streamrec.rejection.background import symbol_loop
from streamrec.rejection.verification import UtteranceVerifier, VerificationModel
from streamrec.search.beam import BeamSearch
from streamrec.search.params import WordHypothesis

BEAM_FACTOR = 1.6
"""A grammar has few paths, so it can afford a wider beam than dictation. Wider finds more
sentences in noise, at more CPU."""
SHORTEST_WORD_SECONDS = 0.3
"""The least that a loss is spread over. More verifies more clicks in full, at more CPU."""
AFTER_TALK_SPREADS = 3.0
"""A lone word just after other talk is likely to be more of it, so it must fit this much better."""


class Commands:
    """A grammar made ready for one model, and shared by all streams."""

    def __init__(self, lexicon: PhraseLexicon, path: Path) -> None:
        self.model = lexicon.model
        rejection = self.model.rejection
        even_nllr = rejection.command_nllr * lexicon.tolerance
        self.verification = VerificationModel(self.model, even_nllr, rejection.command_gap_weight)
        self.grammar = lexicon.read_grammar(path)
        self.graph = lexicon.compile(self.grammar)
        self.phone_loop = symbol_loop(self.model, self.model.hmms, rejection.keyword_penalty, {})


@dataclass(frozen=True)
class AcceptedSentence:
    segments: Sequence[Segment]
    words: list[Word]
    confidence: float
    may_go_on: bool

    def events(self, grammar: Grammar) -> list[Event]:
        match = grammar.match([word.text for word in self.words])
        assert match, "the search follows the grammar"
        said: dict[str, Any] = {
            "text": " ".join(word.text for word in self.words),
            "start": self.words[0].start,
            "end": self.words[-1].end,
            "confidence": round(self.confidence, 3),
        }
        intent = Intent(
            name=match.intent,
            slots=match.slots,
            entities=match.entities,
            written=match.written,
            **said,
        )
        return [*self.words, Utterance(**said), intent]


class SentenceResult(NamedTuple):
    sentence: AcceptedSentence | None
    """One that is accepted, and that starts in the first segment and ends in the last."""
    may_be_opening: bool


class SentenceFinder:
    def __init__(self, commands: Commands, verifier: UtteranceVerifier) -> None:
        self._model, self._graph = commands.model, commands.graph
        self._verification, self._verifier = commands.verification, verifier
        beam = BEAM_FACTOR * self._model.search.beam
        params = replace(self._model.search, beam=beam, word_beam=beam, lookahead_weight=1.0)
        self.search = BeamSearch(self._graph, params)

    def find(self, segments: Sequence[Segment]) -> SentenceResult:
        scores = np.concatenate([chunk for segment in segments for chunk in segment.scores])
        self.search.begin()
        self.search.step(scores)
        if self._is_hopeless(segments, self.search.best_score):
            return SentenceResult(None, may_be_opening=False)
        hypotheses = self.search.finish()
        whole = (
            hypotheses
            and self.search.complete
            and _middle(hypotheses[0]) < segments[0].frames
            and _middle(hypotheses[-1]) >= len(scores) - segments[-1].frames
            and not self._is_hopeless(segments, self.search.final_score)
        )
        sentence = self._accepted(segments, scores, hypotheses) if whole else None
        return SentenceResult(sentence, may_be_opening=True)

    def _is_hopeless(self, segments: Sequence[Segment], score: float) -> bool:
        """Whether the loss that the cheap search can vouch for is too much already."""
        shortest = SHORTEST_WORD_SECONDS * SAMPLE_RATE / self._model.frame_samples
        frames = max(sum(segment.spoken_frames for segment in segments), shortest)
        loss = sum(segment.background for segment in segments) - score
        return not self._verification.accepts(loss / frames)

    def _accepted(
        self, segments: Sequence[Segment], scores: Floats, hypotheses: list[WordHypothesis]
    ) -> AcceptedSentence | None:
        nllrs = self._verifier.measure(scores, self._graph, hypotheses, self.search.final_score)
        handicap = segments[0].follows_talk * AFTER_TALK_SPREADS * self._model.rejection.spread
        whole = nllrs.whole + handicap / len(hypotheses) ** 2
        if not self._verification.accepts(whole):
            return None
        words = [self._word(w, segments, n) for w, n in zip(hypotheses, nllrs.words, strict=True)]
        confidence = self._verification.confidence(whole)
        return AcceptedSentence(segments, words, confidence, self._has_arcs(hypotheses[-1].state))

    def _word(self, word: WordHypothesis, segments: Sequence[Segment], nllr: float) -> Word:
        start, end = self._model.word_frames(word.start, word.end)
        return Word(
            text=self._graph.words[word.word],
            start=self._time(start, word.start + 1, segments),
            end=self._time(end, word.end, segments),
            confidence=round(self._verification.confidence(nllr), 3),
        )

    def _time(self, frame: float, frames_heard: int, segments: Sequence[Segment]) -> float:
        """Of a frame of the joined segments, by the clock of the one where `frames_heard` ends."""
        for segment in segments:
            if frames_heard <= segment.frames:
                break
            frame, frames_heard = frame - segment.frames, frames_heard - segment.frames
        return seconds(segment.start + frame * self._model.frame_samples)

    def _has_arcs(self, state: int) -> bool:
        firsts = self._graph.first_arc, self._graph.first_epsilon
        return any(first[state] < first[state + 1] for first in firsts)


def _middle(hypothesis: WordHypothesis) -> float:
    return (hypothesis.start + hypothesis.end) / 2
