"""Spots wake phrases anywhere in speech: an eager search proposes, and verification decides.

The search cannot wait to learn the voice. A candidate is short, so its sound is scored again, with
the mean and the level that fit just that.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.audio.recent import Recent
from streamrec.detect.level_endpointer import (
    HOP_SAMPLES,
    NOISE_DB,
    NOISE_HOPS,
    SAME_VOICE_DB,
    Segment,
    levels_of,
    rise_of,
)
from streamrec.detect.wake_speaker import WakeSpeakerTracker
from streamrec.errors import ConfigError, ModelError
from streamrec.events import Almost, Wake
from streamrec.features.dither import Dither
from streamrec.language.automaton import AutomatonBuilder
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.listening.rejection.background import loop_effort, symbol_loop
from streamrec.listening.rejection.classifier import Classifier, Verdict
from streamrec.listening.rejection.verification import (
    MAX_LOOP_TOKENS,
    BackgroundModel,
    CandidateScorer,
)
from streamrec.models.verifier import Verifier
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, Pronunciation, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_PHRASES = 100
MAX_WORDS = 8

MEMORY_SECONDS = 6.0
"""The longest phrase, with the sound before it and the wait for its rivals to lose."""
WAIT_SECONDS = 0.12
"""From the end of a phrase on the best path. Less wakes sooner, and on more words that only start
like it."""
COMMIT_SECONDS = 1.5
"""Rivals of the best path live so long. Less may prune a phrase before it has ended."""
MARGIN_SAMPLES = SAMPLE_RATE // 10
"""Around a candidate, so that verification may move its ends."""
STOP_SAMPLES, _STOPS = SAMPLE_RATE * 6 // 100, ("P", "T", "K", "B", "D", "G")
"""A phrase that ends in a stop may take a command's first consonant for its release, so the command
is heard from this much earlier. More lets the phrase's own end become a word."""
BEFORE_SAMPLES = SAMPLE_RATE // 2
"""People pause before they call, so a phrase is louder than so much sound before it. More keeps
out more words of a sentence, and a call that comes soon after one."""
FULL_PROMINENCE_DB = 20.0
"""More says no more for a call, but only that the room is quiet."""
PROPOSAL_CONFIDENCE = 0.01
"""With this much, Whisper is asked. Less saves more calls in noise, at more CPU."""
WHISPER_LEAD_SAMPLES = SAMPLE_RATE // 32
"""With more before the phrase, Whisper begins its text with the other talk."""
NEAR_MISS_CONFIDENCE = 0.1
"""With less, a phrase was not nearly heard, and is not told."""


class WakePhrases:
    """Phrases made ready for one model, and shared by all streams."""

    def __init__(
        self, lexicon: PhraseLexicon, texts: Sequence[str], verifier: Verifier | None
    ) -> None:
        self.model, self.verification = lexicon.model, BackgroundModel(lexicon.model)
        self.classifier = Classifier(self.model, "wake", lexicon.tolerance)
        self.final_classifier = Classifier(self.model, "wake", lexicon.tolerance, is_verified=True)
        self.verifier = verifier if self.final_classifier.has_weights else None
        if len(texts) > MAX_PHRASES:
            raise ConfigError(f"more than the limit of {MAX_PHRASES} wake phrases")
        said = {text.strip(): _pronounce(lexicon, text) for text in texts}
        self.texts = list(said)
        hmms, penalty = self.model.hmms, self.model.rejection.keyword_penalty
        self.keywords = symbol_loop(self.model, hmms, penalty, said)
        # State n + 1 takes just phrase n.
        alone = AutomatonBuilder()
        alone.set_final(0)
        for text in said:
            alone.add_arc(alone.add_state(), text, 0)
        self.alone: Graph = compile_graph(hmms, alone.build(), said, self.model.fillers)


@dataclass(frozen=True)
class Detection:
    event: Wake | Almost
    end: int
    """The stream's sample from which a command may follow."""
    embedded: bool
    """It follows other speech of its own level, with no pause."""


class KeywordSpotter:
    def __init__(self, phrases: WakePhrases, speaker: WakeSpeakerTracker) -> None:
        self._phrases, self._model, self._speaker = phrases, phrases.model, speaker
        self._scorer = self._model.new_eager_scorer()
        beam = self._model.rejection.keyword_beam
        delay = COMMIT_SECONDS * SAMPLE_RATE / self._scorer.frame_samples
        loop = SearchParams(beam, beam, MAX_LOOP_TOKENS, max_delay_frames=delay)
        self._search = BeamSearch(phrases.keywords, loop)
        self._checker = BeamSearch(phrases.alone, SearchParams(4 * beam, max_tokens=1000))
        self._verifier = CandidateScorer(phrases.verification, least_compensated=0)
        self._sound = Recent(MEMORY_SECONDS * SAMPLE_RATE)
        self.begin(0)

    def begin(self, position: int) -> None:
        self._origin = self._accepted_end = position
        self._checked: deque[WordHypothesis] = deque(maxlen=16)
        self._sound.restart(position)
        self._dither = Dither(always=True)
        self._scorer.begin()
        self._search.begin()

    def accept_audio(self, samples: Samples) -> list[Detection]:
        self._sound.add(samples)
        return self._decode(self._scorer.push(self._dither.push(samples)))

    def pause(self) -> list[Detection]:
        return self._decode(self._scorer.pause())

    def end(self) -> list[Detection]:
        return self._decode(self._scorer.flush()) + self._check_all(self._search.finish())

    def narrow(self, effort: float) -> None:
        self._search.narrow(loop_effort(self._model, effort))

    def _decode(self, scores: Floats) -> list[Detection]:
        if not len(scores):
            return []
        self._search.step(scores)
        latest = self._search.frame - WAIT_SECONDS * SAMPLE_RATE / self._scorer.frame_samples
        path = self._search.commit() + self._search.best_path()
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
        shift = self._scorer.frame_samples
        middle = self._origin + (candidate.start + candidate.end) // 2 * shift
        return middle > self._accepted_end and not any(
            each.word == candidate.word
            and max(abs(each.start - candidate.start), abs(each.end - candidate.end)) * shift
            < MARGIN_SAMPLES
            for each in self._checked
        )

    def _check(self, candidate: WordHypothesis) -> Detection | None:
        phrases, segment = self._phrases, self._segment_of(candidate)
        scored = self._verifier.score([segment])
        self._checker.begin(candidate.word + 1)
        self._checker.step(scored.scores)
        found, text = self._checker.finish(), phrases.texts[candidate.word]
        if not found or not self._checker.complete:
            return None
        total = self._checker.final_score
        measures = self._verifier.measure(scored, phrases.alone, found, total).whole
        frames = self._model.word_frames(found[0].start, found[0].end)
        start, end = (segment.start + round(t * self._scorer.frame_samples) for t in frames)
        measures |= self._context(segment.peak_db, start, end)
        verdict = phrases.classifier.judge(text, measures)
        if phrases.verifier and (verdict.is_accepted or verdict.confidence >= PROPOSAL_CONFIDENCE):
            sound = self._sound.between(start - WHISPER_LEAD_SAMPLES, end + 2 * MARGIN_SAMPLES)
            measures |= phrases.verifier.verify(sound, text).measures
            verdict = phrases.final_classifier.judge(text, measures)
        event = _event(text, start, end, verdict)
        last = self._model.hmms.symbols[phrases.alone.symbols_of(found[0].pronunciation)[-1]]
        end -= STOP_SAMPLES * (last in _STOPS)
        return Detection(event, end, bool(measures["follows_talk"])) if event else None

    def _context(self, peak_db: float, start: int, end: int) -> dict[str, float]:
        """How a phrase stands out from the sound around it."""
        after = levels_of(self._sound.between(end, end + 2 * MARGIN_SAMPLES))[2:]
        prominence = peak_db - self._level_before(start)
        return {
            "prominence": float(np.clip(prominence, 0, FULL_PROMINENCE_DB)),
            "follows_talk": prominence < SAME_VOICE_DB,
            "rise": self._speaker.rise(peak_db, start),
            "fall": rise_of(peak_db, float(after.max(initial=0)) + SAME_VOICE_DB / 2),
        }

    def _segment_of(self, candidate: WordHypothesis) -> Segment:
        frames = candidate.start, candidate.end
        first, last = (self._origin + t * self._scorer.frame_samples for t in frames)
        start = max(first - MARGIN_SAMPLES, self._sound.start)
        samples = self._sound.between(start, max(start + HOP_SAMPLES, last + MARGIN_SAMPLES))
        levels = levels_of(samples)
        background = min(self._level_before(first), levels.max() - SAME_VOICE_DB)
        lead = self._sound.between(start - NOISE_HOPS * HOP_SAMPLES, start)
        noise = np.cumprod(levels_of(lead)[::-1] < levels.max() - NOISE_DB).sum() * HOP_SAMPLES
        return Segment(start, samples, levels, background, (first, last), background, lead, noise)

    def _level_before(self, position: int) -> float:
        sound = self._sound.between(position - BEFORE_SAMPLES, position - MARGIN_SAMPLES // 2)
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
