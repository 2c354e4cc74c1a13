"""Finds the sentence of a grammar that some segments of speech hold, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.level_endpointer import VOICE_RANGE_DB, Segment, joined, rise_of
from streamrec.events import Event, Intent, Utterance, Word
from streamrec.language.automaton import AutomatonBuilder
from streamrec.language.grammar import Grammar
from streamrec.language.grammar.syntax import Rules
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.rejection.classifier import Classifier, Measures, Task, Verdict
from streamrec.listening.rejection.verification import (
    BackgroundModel,
    CandidateScorer,
    ScoredSound,
)
from streamrec.models.verifier import Verifier
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph
from streamrec.search.params import SearchParams, WordHypothesis

BEAM_FACTOR, TOKEN_FACTOR = 2.2, 1.4
"""A grammar has few paths, so it can afford a wider beam than dictation. Wider finds more
sentences in noise, at more CPU."""
SHORTEST_WORD_SECONDS = 0.3
"""The least that a loss is spread over. More keeps more clicks waiting as a sentence's start."""
PROPOSAL_CONFIDENCE = 0.02
"""With this much, Whisper is asked. Less saves more commands in noise, at more CPU."""


def widened(params: SearchParams) -> SearchParams:
    """From dictation's to those for a list of sentences."""
    beam, tokens = BEAM_FACTOR * params.beam, round(TOKEN_FACTOR * params.max_tokens)
    return replace(params, beam=beam, word_beam=beam, max_tokens=tokens, lookahead_weight=1.0)


class Commands:
    """A grammar made ready for one model, and shared by all streams."""

    def __init__(
        self,
        lexicon: PhraseLexicon,
        source: Path | Rules,
        verifier: Verifier | None,
        task: Task = "command",
    ) -> None:
        self.model, self.verification = lexicon.model, BackgroundModel(lexicon.model)
        self.opening_loss = self.model.rejection.opening_loss * lexicon.tolerance
        self.classifier = Classifier(self.model, task, lexicon.tolerance)
        self.grammar = lexicon.read_grammar(source)
        automaton = lexicon.sayable(self.grammar)
        self.graph = self.model.graph(automaton)
        self.final_classifier = Classifier(self.model, task, lexicon.tolerance, is_verified=True)
        can_ask = self.final_classifier.has_weights
        self.chooser = verifier.for_grammar(automaton) if verifier and can_ask else None


@dataclass(frozen=True)
class JudgedSentence:
    segments: Sequence[Segment]
    words: list[Word]
    verdict: Verdict
    may_go_on: bool
    proposed: str = ""
    """What the first pass heard, where Whisper had the last word."""

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    def events(self, grammar: Grammar) -> list[Event]:
        match = grammar.match([word.text for word in self.words])
        assert match, "the search follows the grammar"
        said: dict[str, Any] = {
            "text": self.text,
            "start": self.words[0].start,
            "end": self.words[-1].end,
            "confidence": self.verdict.confidence,
        }
        meaning: dict[str, Any] = {"slots": match.slots, "entities": match.entities}
        intent = Intent(name=match.intent, written=match.written, **meaning, **said)
        return [*self.words, Utterance(**said), intent]


class SentenceResult(NamedTuple):
    sentence: JudgedSentence | None = None
    """The best one, if it starts in the first segment and ends in the last."""
    may_be_opening: bool = False
    spoken_seconds: float = 0.0

    @property
    def accepted(self) -> JudgedSentence | None:
        return self.sentence if self.sentence and self.sentence.verdict.is_accepted else None


class _Attempt(NamedTuple):
    segments: Sequence[Segment]
    sound: ScoredSound
    follows_talk: bool


class _Path(NamedTuple):
    graph: Graph
    hypotheses: list[WordHypothesis]
    total: float


class SentenceFinder:
    def __init__(self, commands: Commands, verifier: CandidateScorer | None = None) -> None:
        self._commands, self._model = commands, commands.model
        self._verifier = verifier or CandidateScorer(commands.verification)
        self.search = BeamSearch(commands.graph, widened(self._model.search))

    def is_speech(self, segment: Segment) -> bool:
        return self._verifier.score([segment]).spoken_frames > 0

    def find(
        self, segments: Sequence[Segment], follows_talk: bool, known: str = ""
    ) -> SentenceResult:
        """Whisper is not asked about a proposal that it has `known` before."""
        attempt = _Attempt(segments, self._verifier.score(segments), follows_talk)
        self.search.begin()
        self.search.step(attempt.sound.scores)
        frame_seconds = self._model.frame_samples / SAMPLE_RATE
        spoken_seconds = attempt.sound.spoken_frames * frame_seconds
        loss = attempt.sound.background[-1] - self.search.best_score
        loss *= frame_seconds / max(spoken_seconds, SHORTEST_WORD_SECONDS)
        may_be_opening = bool(spoken_seconds and loss < self._commands.opening_loss)
        return SentenceResult(self._sentence(attempt, known), may_be_opening, spoken_seconds)

    def _sentence(self, attempt: _Attempt, known: str) -> JudgedSentence | None:
        commands, search, hypotheses = self._commands, self.search, self.search.finish()
        if not (hypotheses and search.complete and self._spans(attempt.segments, hypotheses)):
            return None
        path = _Path(search.graph, hypotheses, search.final_score)
        first = self._judged(attempt, path, commands.classifier, {})
        if not commands.chooser:
            return first
        if first.verdict.confidence < PROPOSAL_CONFIDENCE and not first.verdict.is_accepted:
            return first
        if first.text == known:
            return None
        return replace(self._with_whisper(attempt, first) or first, proposed=first.text)

    def _with_whisper(self, attempt: _Attempt, first: JudgedSentence) -> JudgedSentence | None:
        """Whisper's best sentences and the first pass's, weighed by both."""
        assert self._commands.chooser
        sound = joined(attempt.segments).samples
        choices = self._commands.chooser.choose(sound, tuple(word.text for word in first.words))
        if not choices:
            return None
        weight = self._model.rejection.verifier_weight
        builder, least = AutomatonBuilder(), min(each.nll for each in choices.values())
        for words, opinion in choices.items():
            state, score = (
                0,
                weight * (least - opinion.nll) / self.search.params.lm_weight,
            )
            for word in words:
                builder.add_arc(state, word, state := builder.add_state())
            builder.set_final(state, score)
        params = replace(self.search.params, beam=1e4, word_beam=1e4)
        search = BeamSearch(self._model.graph(builder.build()), params)
        search.step(attempt.sound.scores)
        hypotheses = search.finish()
        if not (search.complete and self._spans(attempt.segments, hypotheses)):
            return None
        words = tuple(search.graph.words[each.word] for each in hypotheses)
        total = search.final_score - weight * (least - choices[words].nll)
        classifier = self._commands.final_classifier
        chosen = self._judged(
            attempt, _Path(search.graph, hypotheses, total), classifier, choices[words].measures
        )
        return replace(chosen, may_go_on=self._commands.chooser.may_go_on(words))

    def _judged(
        self,
        attempt: _Attempt,
        path: _Path,
        classifier: Classifier,
        further: Measures,
    ) -> JudgedSentence:
        segments, (graph, hypotheses, _) = attempt.segments, path
        fit = self._verifier.measure(attempt.sound, *path)
        peak = max(each.peak_db for each in segments)
        measures = fit.whole | dict(further) | {"rise": rise_of(peak, segments[0].earlier_db)}
        measures["prominence"] = min(peak - segments[0].background_db, VOICE_RANGE_DB)
        measures["follows_talk"] = attempt.follows_talk / len(hypotheses) ** 2
        words = [
            self._word(
                graph.words[word.word], word, segments, classifier.confidence(measures | own)
            )
            for word, own in zip(hypotheses, fit.words, strict=True)
        ]
        verdict = classifier.judge(" ".join(word.text for word in words), measures)
        state, firsts = hypotheses[-1].state, (graph.first_arc, graph.first_epsilon)
        return JudgedSentence(
            segments, words, verdict, any(f[state] < f[state + 1] for f in firsts)
        )

    def _spans(self, segments: Sequence[Segment], hypotheses: list[WordHypothesis]) -> bool:
        first, last = (
            (word.start + word.end) / 2 * self._model.frame_samples
            for word in (hypotheses[0], hypotheses[-1])
        )
        return first < len(segments[0].samples) and last >= segments[-1].start - segments[0].start

    def _word(
        self, text: str, word: WordHypothesis, segments: Sequence[Segment], confidence: float
    ) -> Word:
        frames, shift = self._model.word_frames(word.start, word.end), self._model.frame_samples
        start, end = (seconds(segments[0].start + frame * shift) for frame in frames)
        return Word(text=text, start=start, end=end, confidence=round(confidence, 3))
