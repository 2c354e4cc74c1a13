"""Finds the sentence of a grammar that some segments of speech hold, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.level_endpointer import Segment, joined, rise_of
from streamrec.events import Event, Intent, Word
from streamrec.language.automaton import AutomatonBuilder
from streamrec.language.grammar import Grammar
from streamrec.language.grammar.syntax import Rules
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.rejection.candidate import Candidate
from streamrec.listening.rejection.classifier import Classifier, Measures, Task, Verdict
from streamrec.listening.rejection.scoring import BackgroundModel, ScoredSound
from streamrec.listening.words import utterance_event
from streamrec.models.verifier import GrammarVerifier, Verifier
from streamrec.search.beam import BeamSearch
from streamrec.search.params import SearchParams

BEAM_FACTOR = 2.2
"""A grammar has few paths, so its beam is this much wider than dictation's. A wider one finds more
sentences in noise, at more CPU."""
TOKEN_FACTOR = 1.4
"""A grammar's search keeps this many times as many tokens as dictation's."""
SHORTEST_WORD_SECONDS = 0.3
"""A loss is spread over at least this time. More takes more clicks for a sentence's start."""
PROPOSAL_CONFIDENCE = 0.02
"""The verifier is asked about a sentence with this much confidence. Less saves more commands in
noise, at more CPU."""


def widened(params: SearchParams) -> SearchParams:
    """The search for a list of sentences, given that of dictation."""
    beam, tokens = BEAM_FACTOR * params.beam, round(TOKEN_FACTOR * params.max_tokens)
    return replace(params, beam=beam, word_beam=beam, max_tokens=tokens, lookahead_weight=1.0)


class Commands:
    """A grammar that is compiled for one model. Any number of streams may share it."""

    def __init__(
        self,
        lexicon: PhraseLexicon,
        background: BackgroundModel,
        source: Path | Rules,
        verifier: Verifier | None,
        task: Task,
    ) -> None:
        self.model, self.background = lexicon.model, background
        self.opening_loss = self.model.rejection.opening_loss * lexicon.tolerance
        self.classifier = Classifier(self.model, task, lexicon.tolerance)
        self.final_classifier = Classifier(self.model, task, lexicon.tolerance, is_verified=True)
        self.grammar = lexicon.read_grammar(source)
        automaton = lexicon.sayable(self.grammar)
        self.graph = self.model.graph(automaton)
        can_ask = self.final_classifier.has_weights
        self.verifier = verifier.for_grammar(automaton) if verifier and can_ask else None


@dataclass(frozen=True)
class JudgedSentence:
    segments: Sequence[Segment]
    words: list[Word]
    verdict: Verdict
    may_go_on: bool
    """Whether a longer sentence of the grammar starts with this one."""
    proposed: str = ""
    """What the search heard before the verifier was asked, if it was."""

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)

    def intent(self, grammar: Grammar) -> Intent:
        match = grammar.match([word.text for word in self.words])
        assert match, "the search follows the grammar"
        return Intent(
            name=match.intent,
            text=self.text,
            written=match.written,
            slots=match.slots,
            entities=match.entities,
            start=self.words[0].start,
            end=self.words[-1].end,
            confidence=self.verdict.confidence,
        )

    def events(self, grammar: Grammar) -> list[Event]:
        utterance = utterance_event(self.words, confidence=self.verdict.confidence)
        return [*self.words, utterance, self.intent(grammar)]


class SentenceResult(NamedTuple):
    sentence: JudgedSentence | None = None
    """The best sentence, if it starts in the first segment and ends in the last."""
    may_be_opening: bool = False
    """Whether the sound fits the start of some sentence."""
    spoken_seconds: float = 0.0

    @property
    def accepted(self) -> JudgedSentence | None:
        return self.sentence if self.sentence and self.sentence.verdict.is_accepted else None


class SentenceFinder:
    """Searches one stream's scored sound with one grammar."""

    def __init__(self, commands: Commands) -> None:
        self._commands, self._model = commands, commands.model
        self.search = BeamSearch(commands.graph, widened(self._model.search))

    def find(
        self, sound: ScoredSound, follows_talk: bool = False, known: str = ""
    ) -> SentenceResult:
        """The verifier is not asked again about the proposal that is `known`."""
        candidate = Candidate(sound, self.search)
        frame_seconds = self._model.frame_samples / SAMPLE_RATE
        spoken_seconds = sound.spoken_frames * frame_seconds
        loss = sound.background[-1] - candidate.best_open_score
        loss *= frame_seconds / max(spoken_seconds, SHORTEST_WORD_SECONDS)
        may_be_opening = bool(spoken_seconds and loss < self._commands.opening_loss)
        sentence = self._sentence(candidate, follows_talk, known)
        return SentenceResult(sentence, may_be_opening, spoken_seconds)

    def _sentence(
        self, candidate: Candidate, follows_talk: bool, known: str
    ) -> JudgedSentence | None:
        if not self._spans_all_segments(candidate):
            return None
        first = _judged(candidate, self._commands.classifier, follows_talk, {})
        is_likely = first.verdict.is_accepted or first.verdict.confidence >= PROPOSAL_CONFIDENCE
        if not (self._commands.verifier and is_likely):
            return first
        if first.text == known:
            return None
        verified = self._verified(self._commands.verifier, candidate, follows_talk)
        return replace(verified or first, proposed=first.text)

    def _verified(
        self, verifier: GrammarVerifier, proposal: Candidate, follows_talk: bool
    ) -> JudgedSentence | None:
        """The best of the verifier's sentences and the proposed one, as both models weigh them."""
        choices = verifier.choose(joined(proposal.sound.segments).samples, proposal.texts)
        if not choices:
            return None
        least = min(opinion.nll for opinion in choices.values())
        weight = self._model.rejection.verifier_weight
        scores = {words: weight * (least - opinion.nll) for words, opinion in choices.items()}
        builder, params = AutomatonBuilder(), replace(self.search.params, beam=1e4, word_beam=1e4)
        for words, score in scores.items():
            state = 0
            for word in words:
                builder.add_arc(state, word, state := builder.add_state())
            builder.set_final(state, score / params.lm_weight)
        chosen = Candidate(proposal.sound, BeamSearch(self._model.graph(builder.build()), params))
        if not self._spans_all_segments(chosen):
            return None
        chosen.score -= scores[chosen.texts]  # The measures are of the sound alone.
        opinion, classifier = choices[chosen.texts], self._commands.final_classifier
        sentence = _judged(chosen, classifier, follows_talk, opinion.measures)
        return replace(sentence, may_go_on=verifier.may_go_on(chosen.texts))

    def _spans_all_segments(self, candidate: Candidate) -> bool:
        """Whether it is a whole sentence that starts in the first segment and ends in the last."""
        if not candidate.is_complete:
            return False
        segments, words = candidate.sound.segments, candidate.hypotheses
        first, last = (
            (word.start + word.end) / 2 * self._model.frame_samples
            for word in (words[0], words[-1])
        )
        return first < len(segments[0].samples) and last >= segments[-1].start - segments[0].start


def _judged(
    candidate: Candidate, classifier: Classifier, follows_talk: bool, further: Measures
) -> JudgedSentence:
    segments, fit, graph = candidate.sound.segments, candidate.measures, candidate.graph
    measures = {
        **fit.whole,
        **further,
        "rise": rise_of(max(each.peak_db for each in segments), segments[0].earlier_db),
        "follows_talk": follows_talk / len(candidate.texts) ** 2,
    }
    words = candidate.words([classifier.confidence(measures | own) for own in fit.words])
    verdict = classifier.judge(" ".join(candidate.texts), measures)
    state = candidate.hypotheses[-1].state
    has_way_on = any(f[state] < f[state + 1] for f in (graph.first_arc, graph.first_epsilon))
    return JudgedSentence(segments, words, verdict, has_way_on)
