"""Finds the sentence of a grammar that some pieces of speech hold, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Floats
from streamrec.events import Event, Intent, Utterance, Word
from streamrec.language.grammar import Grammar
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import Lexicon
from streamrec.listening.segments import Piece
from streamrec.rejection.verification import Contest, Judge, symbol_loop
from streamrec.search.beam import BeamSearch
from streamrec.search.params import Hit

BEAM_FACTOR = 1.6
"""A grammar has few paths, so it can afford a wider beam than dictation."""
SHORTEST_WORD_SECONDS = 0.3
AFTER_TALK_SPREADS = 3.0
"""A lone word just after other talk is likely to be more of it, so it must fit this much better."""


class Commands:
    """A grammar made ready for one model, and shared by all streams."""

    def __init__(self, lexicon: Lexicon, path: Path) -> None:
        self.model = lexicon.model
        rejection = self.model.rejection
        even_misfit = rejection.command_misfit * lexicon.tolerance
        self.judge = Judge(self.model, even_misfit, rejection.command_gap_weight)
        self.grammar = lexicon.read_grammar(path)
        self.graph = lexicon.compile(self.grammar)
        self.scouting = symbol_loop(self.model, self.model.hmms, rejection.scouting_penalty, {})


@dataclass(frozen=True)
class Sentence:
    pieces: Sequence[Piece]
    words: list[Word]
    confidence: float
    may_go_on: bool

    def events(self, grammar: Grammar) -> list[Event]:
        match = grammar.match([word.text for word in self.words])
        assert match, "the search follows the grammar"
        text, start, end = (
            " ".join(w.text for w in self.words),
            self.words[0].start,
            self.words[-1].end,
        )
        confidence = round(self.confidence, 3)
        return [
            *self.words,
            Utterance(text=text, start=start, end=end, confidence=confidence),
            Intent(
                name=match.intent,
                slots=match.slots,
                text=text,
                start=start,
                end=end,
                confidence=confidence,
            ),
        ]


class Finding(NamedTuple):
    sentence: Sentence | None
    """One that is accepted, and that starts in the first piece and ends in the last."""
    may_be_opening: bool


class SentenceFinder:
    def __init__(self, commands: Commands, contest: Contest) -> None:
        self._model, self._graph = commands.model, commands.graph
        self._judge, self._contest = commands.judge, contest
        beam = BEAM_FACTOR * self._model.search.beam
        self.search = BeamSearch(
            self._graph, replace(self._model.search, beam=beam, word_beam=beam, outlook_weight=1.0)
        )

    def find(self, pieces: Sequence[Piece]) -> Finding:
        scores = np.concatenate([chunk for piece in pieces for chunk in piece.scores])
        self.search.begin()
        self.search.step(scores)
        if self._is_hopeless(pieces, self.search.best_score):
            return Finding(None, may_be_opening=False)
        hits = self.search.finish()
        whole = (
            hits
            and self.search.complete
            and _middle(hits[0]) < pieces[0].frames
            and _middle(hits[-1]) >= len(scores) - pieces[-1].frames
            and not self._is_hopeless(pieces, self.search.final_score)
        )
        sentence = self._accepted(pieces, scores, hits) if whole else None
        return Finding(sentence, may_be_opening=True)

    def _is_hopeless(self, pieces: Sequence[Piece], score: float) -> bool:
        """Whether the loss that the cheap search can vouch for is too much already."""
        shortest = SHORTEST_WORD_SECONDS * SAMPLE_RATE / self._model.frame_samples
        frames = max(sum(piece.spoken_frames for piece in pieces), shortest)
        loss = sum(piece.background for piece in pieces) - score
        return not self._judge.accepts(loss / frames)

    def _accepted(
        self, pieces: Sequence[Piece], scores: Floats, hits: list[Hit]
    ) -> Sentence | None:
        misfits = self._contest.measure(scores, self._graph, hits, self.search.final_score)
        handicap = pieces[0].follows_talk * AFTER_TALK_SPREADS * self._model.rejection.spread
        whole = misfits.whole + handicap / len(hits) ** 2
        if not self._judge.accepts(whole):
            return None
        words = [
            self._word(hit, pieces, self._judge.confidence(misfit))
            for hit, misfit in zip(hits, misfits.words, strict=True)
        ]
        confidence = self._judge.confidence(whole)
        return Sentence(pieces, words, confidence, self._has_arcs(hits[-1].state))

    def _word(self, hit: Hit, pieces: Sequence[Piece], confidence: float) -> Word:
        start, end = self._model.word_frames(hit.start, hit.end)
        return Word(
            text=self._graph.words[hit.word],
            start=self._time(start, hit.start + 1, pieces),
            end=self._time(end, hit.end, pieces),
            confidence=round(confidence, 3),
        )

    def _time(self, frame: float, frames_heard: int, pieces: Sequence[Piece]) -> float:
        """Of a frame of the joined pieces, by the clock of the piece where `frames_heard` ends."""
        for piece in pieces:
            if frames_heard <= piece.frames:
                break
            frame, frames_heard = frame - piece.frames, frames_heard - piece.frames
        return seconds(piece.start + frame * self._model.frame_samples)

    def _has_arcs(self, state: int) -> bool:
        firsts = self._graph.first_arc, self._graph.first_epsilon
        return any(first[state] < first[state + 1] for first in firsts)


def _middle(hit: Hit) -> float:
    return (hit.start + hit.end) / 2
