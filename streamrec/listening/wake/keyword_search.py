"""Spots wake phrases anywhere in speech: an eager search proposes, and verification decides.

The search cannot wait to learn the voice. A candidate is short, so its sound is scored again, with
the mean and the level that fit just that.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.detect.level_endpointer import (
    HOP_SAMPLES,
    NOISE_HOPS,
    SAME_VOICE_DB,
    Segment,
    levels_of,
    rise_of,
    segment_of,
)
from streamrec.detect.wake_speaker import WakeSpeakerTracker
from streamrec.errors import ConfigError, ModelError
from streamrec.events import Almost, Wake
from streamrec.language.automaton import AutomatonBuilder
from streamrec.listening.context import Context
from streamrec.listening.frame_scores import keyword_scores
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.rejection.background import loop_effort, symbol_loop
from streamrec.listening.rejection.candidate import Candidate
from streamrec.listening.rejection.classifier import Classifier, Verdict
from streamrec.listening.rejection.scoring import (
    MAX_LOOP_TOKENS,
    BackgroundModel,
    CandidateScorer,
)
from streamrec.listening.steps import SegmentStart, Step
from streamrec.listening.timing import seconds
from streamrec.models.verifier import Verifier
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, Pronunciation, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_PHRASES = 100
MAX_WORDS = 8

MEMORY_SECONDS = 6.0
"""The sound that is kept: the longest phrase, what precedes it, and the wait for its rivals."""
WAIT_SECONDS = 0.12
"""A phrase on the best path is checked so long after its end. Less wakes sooner, and on more words
that only start like it."""
COMMIT_SECONDS = 1.5
"""Rivals of the best path live so long. Less may prune a phrase before it has ended."""
MARGIN_SAMPLES = SAMPLE_RATE // 10
"""So much sound on each side of a candidate is scored with it, so that its ends may move."""
STOP_PHONES = ("P", "T", "K", "B", "D", "G")
STOP_SAMPLES = SAMPLE_RATE * 6 // 100
"""A phrase that ends in a stop may take a command's first consonant for its release, so the command
is heard from this much earlier. More lets the phrase's own end become a word."""
BEFORE_SAMPLES = SAMPLE_RATE // 2
"""People pause before they call, so a phrase should be louder than so much sound before it. More
keeps out more words of a sentence, and a call that comes soon after one."""
FULL_PROMINENCE_DB = 20.0
"""A phrase's prominence is capped here. A higher one shows only that the room is quiet."""
PROPOSAL_CONFIDENCE = 0.01
"""The verifier is asked about a phrase with this much confidence. Less saves more calls in noise,
at more CPU."""
VERIFIER_LEAD_SAMPLES = SAMPLE_RATE // 32
"""The verifier hears so much before the phrase. With more, Whisper starts with the other talk."""
NEAR_MISS_CONFIDENCE = 0.1
"""A refused phrase with at least this much confidence is reported as `almost`."""


class WakePhrases:
    """Phrases that are compiled for one model. Any number of streams may share them."""

    def __init__(
        self,
        lexicon: PhraseLexicon,
        background: BackgroundModel,
        texts: Sequence[str],
        verifier: Verifier | None,
    ) -> None:
        self.model, self.background = lexicon.model, background
        self.classifier = Classifier(self.model, "wake", lexicon.tolerance)
        self.final_classifier = Classifier(self.model, "wake", lexicon.tolerance, is_verified=True)
        self.verifier = verifier if self.final_classifier.has_weights else None
        if len(texts) > MAX_PHRASES:
            raise ConfigError(f"more than the limit of {MAX_PHRASES} wake phrases")
        said = {text.strip(): _pronounce(lexicon, text) for text in texts}
        self.texts = list(said)
        hmms, penalty = self.model.hmms, self.model.rejection.keyword_penalty
        self.keywords = symbol_loop(self.model, hmms, penalty, said)
        # In the graph `alone`, state n + 1 leads through phrase n and no other.
        alone = AutomatonBuilder()
        alone.set_final(0)
        for text in said:
            alone.add_arc(alone.add_state(), text, 0)
        self.alone: Graph = compile_graph(hmms, alone.build(), said, self.model.fillers)


@dataclass(frozen=True)
class Detection:
    event: Wake | Almost
    end: int
    """The position from which a command may follow."""
    is_embedded: bool
    """Whether the phrase follows other speech of its own level, with no pause."""


class KeywordSpotter:
    """Searches each segment of a stream for the phrases, and checks what it finds."""

    def __init__(self, phrases: WakePhrases, speaker: WakeSpeakerTracker) -> None:
        self._phrases, self._model, self._speaker = phrases, phrases.model, speaker
        beam = self._model.rejection.keyword_beam
        delay = COMMIT_SECONDS * SAMPLE_RATE / self._model.frame_samples
        loop = SearchParams(beam, beam, MAX_LOOP_TOKENS, max_delay_frames=delay)
        self._search = BeamSearch(phrases.keywords, loop)
        self._checker = BeamSearch(phrases.alone, SearchParams(4 * beam, max_tokens=1000))
        self._scorer = CandidateScorer(phrases.background, least_compensated=0)
        self._checked: deque[WordHypothesis] = deque(maxlen=16)
        self._too_recent: list[WordHypothesis] = []
        """Words that were committed before their wait was over, as a sharp model's often are."""
        self._origin = self._accepted_end = 0

    def attach(self, context: Context) -> None:
        self._context, self._frames = context, keyword_scores(self._model, context)
        context.keep_sound(MEMORY_SECONDS * SAMPLE_RATE)

    def accept(self, step: Step) -> list[Detection]:
        if isinstance(step, SegmentStart):
            self._origin = self._accepted_end = self._frames.join(step.position)
            self._checked.clear()
            self._search.begin()
        detections = []
        for scores, is_last in self._frames.each(step):
            self._search.narrow(loop_effort(self._model, self._context.budget.effort))
            detections += self._decode(scores)
            if is_last:
                rest, self._too_recent = self._too_recent + self._search.finish(), []
                detections += self._check_all(rest)
        return detections

    def sound_between(self, start: int, end: int) -> Samples:
        """The sound between these positions, as far as it lies in the open segment."""
        return self._context.sound.between(max(start, self._origin), end)

    def _decode(self, scores: Floats) -> list[Detection]:
        if not len(scores):
            return []
        self._search.step(scores)
        latest = self._search.frame - WAIT_SECONDS * SAMPLE_RATE / self._model.frame_samples
        committed = self._too_recent + self._search.commit()
        self._too_recent = [each for each in committed if each.end > latest]
        path = committed + self._search.best_path()
        return self._check_all([each for each in path if each.end <= latest])

    def _check_all(self, hypotheses: list[WordHypothesis]) -> list[Detection]:
        detections = []
        for each in hypotheses:
            if each.word < len(self._phrases.texts) and self._is_new(each):
                self._checked.append(each)
                if detection := self._check(each):
                    detections.append(detection)
                    if isinstance(detection.event, Wake):
                        self._accepted_end = detection.end
        return detections

    def _is_new(self, candidate: WordHypothesis) -> bool:
        """The best path changes as sound comes, and may hold one saying again with other times."""
        shift = self._model.frame_samples
        middle = self._origin + (candidate.start + candidate.end) // 2 * shift
        return middle > self._accepted_end and not any(
            each.word == candidate.word
            and max(abs(each.start - candidate.start), abs(each.end - candidate.end)) * shift
            < MARGIN_SAMPLES
            for each in self._checked
        )

    def _check(self, proposal: WordHypothesis) -> Detection | None:
        phrases, segment = self._phrases, self._segment_around(proposal)
        candidate = Candidate(self._scorer.score([segment]), self._checker, proposal.word + 1)
        if not candidate.is_complete:
            return None
        text, word = phrases.texts[proposal.word], candidate.hypotheses[0]
        start, end = candidate.span(word)
        measures = candidate.measures.whole | self._surroundings(segment.peak_db, start, end)
        verdict = phrases.classifier.judge(text, measures)
        if phrases.verifier and (verdict.is_accepted or verdict.confidence >= PROPOSAL_CONFIDENCE):
            sound = self.sound_between(start - VERIFIER_LEAD_SAMPLES, end + 2 * MARGIN_SAMPLES)
            measures |= phrases.verifier.verify(sound, text).measures
            verdict = phrases.final_classifier.judge(text, measures)
        event = _event(text, start, end, verdict)
        last = self._model.hmms.symbols[phrases.alone.symbols_of(word.pronunciation)[-1]]
        end -= STOP_SAMPLES * (last in STOP_PHONES)
        return Detection(event, end, bool(measures["follows_talk"])) if event else None

    def _surroundings(self, peak_db: float, start: int, end: int) -> dict[str, float]:
        """The measures of how a phrase stands out from the sound around it."""
        after = levels_of(self.sound_between(end, end + 2 * MARGIN_SAMPLES))[2:]
        prominence = peak_db - self._level_before(start)
        return {
            "prominence": float(np.clip(prominence, 0, FULL_PROMINENCE_DB)),
            "follows_talk": prominence < SAME_VOICE_DB,
            "rise": self._speaker.rise(peak_db, start),
            "fall": rise_of(peak_db, float(after.max(initial=0)) + SAME_VOICE_DB / 2),
        }

    def _segment_around(self, proposal: WordHypothesis) -> Segment:
        """A network gives its symbols late, so this runs from the speech to the last symbol."""
        first, _ = self._model.word_span(self._origin, proposal.start, proposal.end)
        last = self._origin + proposal.end * self._model.frame_samples
        start = max(first - MARGIN_SAMPLES, self._origin, self._context.sound.start)
        samples = self.sound_between(start, max(start + HOP_SAMPLES, last + MARGIN_SAMPLES))
        before = self.sound_between(start - NOISE_HOPS * HOP_SAMPLES, start)
        return segment_of(start, samples, (first, last), before, self._level_before(first))

    def _level_before(self, position: int) -> float:
        sound = self.sound_between(position - BEFORE_SAMPLES, position - MARGIN_SAMPLES // 2)
        return float(levels_of(sound).max(initial=0))


def _event(text: str, start: int, end: int, verdict: Verdict) -> Wake | Almost | None:
    is_accepted, confidence, reason = verdict
    first, last = seconds(start), seconds(end)
    if is_accepted:
        return Wake(text=text, start=first, end=last, confidence=confidence)
    if confidence >= NEAR_MISS_CONFIDENCE:
        return Almost(nearest=text, start=first, end=last, confidence=confidence, detail=reason)
    return None


def _pronounce(lexicon: PhraseLexicon, text: str) -> list[Pronunciation]:
    if len(text.split()) > MAX_WORDS or not lexicon.read_aloud(text):
        raise ConfigError(f'the wake phrase "{text}" must have from 1 to {MAX_WORDS} words')
    try:
        return lexicon.pronounce_phrase(text)
    except ModelError as error:
        raise ConfigError(f'the wake phrase "{text}": {error}') from None
