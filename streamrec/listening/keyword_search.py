"""Spots wake phrases anywhere in speech: a cheap search proposes, and verification decides."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamrec.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.audio.recent import Recent
from streamrec.errors import ConfigError, ModelError
from streamrec.events import Wake
from streamrec.features.dither import Dither
from streamrec.language.automaton import AutomatonBuilder
from streamrec.listening.gate import seconds
from streamrec.listening.lexicon import PhraseLexicon
from streamrec.rejection.background import loop_effort, symbol_loop
from streamrec.rejection.verification import MAX_LOOP_TOKENS, UtteranceVerifier, VerificationModel
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import Graph, Pronunciation, compile_graph
from streamrec.search.params import SearchParams, WordHypothesis

MAX_PHRASES = 100
MAX_WORDS = 8

USUAL_SYMBOLS, MOST_SYMBOLS = 7, 11
"""Other talk seldom resembles a long phrase, so each further symbol earns it some credit."""

MEMORY_SECONDS = 5.0
"""The longest phrase, with the wait for its rivals to lose."""
DEADLINE_SECONDS = 0.3
"""From the end of a phrase. Less wakes sooner, and on more words that only start like it."""
MARGIN_SECONDS = 0.03
"""Around a candidate, so that verification may move its ends."""

CLEAR_SECONDS = 0.15
OPENING_SECONDS = 0.5
EMBEDDED_SPREADS = 5.0
"""People pause before they call. A phrase that follows other sound more closely than
`CLEAR_SECONDS`, and later than `OPENING_SECONDS` into the segment, must fit this much better."""


class WakePhrases:
    """Phrases made ready for one model, and shared by all streams."""

    def __init__(self, lexicon: PhraseLexicon, texts: Sequence[str]) -> None:
        self.model = lexicon.model
        rejection = self.model.rejection
        even_nllr = rejection.wake_nllr * lexicon.tolerance
        self.verification = VerificationModel(self.model, even_nllr, rejection.wake_gap_weight)
        if len(texts) > MAX_PHRASES:
            raise ConfigError(f"more than the limit of {MAX_PHRASES} wake phrases")
        said = {text.strip(): _pronounce(lexicon, text) for text in texts}
        self.texts = list(said)
        lengths = (min(MOST_SYMBOLS, *map(len, variants)) for variants in said.values())
        self.credits = [rejection.symbol_credit * (each - USUAL_SYMBOLS) for each in lengths]
        hmms, penalty = self.model.hmms, rejection.keyword_penalty
        self.keywords = symbol_loop(self.model, hmms, penalty, said)
        # State n + 1 takes just phrase n.
        alone = AutomatonBuilder()
        alone.set_final(0)
        for text in said:
            alone.add_arc(alone.add_state(), text, 0)
        self.alone: Graph = compile_graph(hmms, alone.build(), said, self.model.fillers)


@dataclass(frozen=True)
class Detection:
    event: Wake
    end: int
    """The stream's sample after the phrase."""
    embedded: bool


class KeywordSpotter:
    def __init__(self, phrases: WakePhrases) -> None:
        self._phrases, self._model = phrases, phrases.model
        self._scorer = self._model.new_scorer()
        self._frame_rate = SAMPLE_RATE / self._scorer.frame_samples
        beam, delay = self._model.rejection.keyword_beam, DEADLINE_SECONDS * self._frame_rate
        loop = SearchParams(beam, beam, MAX_LOOP_TOKENS, max_delay_frames=delay, commit_margin=beam)
        self._search = BeamSearch(phrases.keywords, loop)
        self._checker = BeamSearch(phrases.alone, SearchParams(4 * beam, max_tokens=1000))
        self._verifier = UtteranceVerifier(phrases.verification)
        self._recent = Recent(MEMORY_SECONDS * self._frame_rate)
        self.begin(0)

    def begin(self, position: int) -> None:
        self._origin, self._last_sound = position, 0
        self._recent.restart()
        self._dither = Dither(always=True)
        self._scorer.begin()
        self._search.begin()

    def hear(self, samples: Samples) -> list[Detection]:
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
        self._recent.add(scores)
        self._search.step(scores)
        return self._check_all(self._search.commit())

    def _check_all(self, hypotheses: list[WordHypothesis]) -> list[Detection]:
        found = []
        for each in hypotheses:
            if each.word < len(self._phrases.texts) and (detection := self._check(each)):
                found.append(detection)
            self._last_sound = each.end
        return found

    def _check(self, candidate: WordHypothesis) -> Detection | None:
        margin = round(MARGIN_SECONDS * self._frame_rate)
        first = max(candidate.start - margin, self._recent.start)
        scores = self._recent.between(first, candidate.end + margin)
        self._checker.begin(candidate.word + 1)
        self._checker.step(scores)
        hypotheses = self._checker.finish()
        if not hypotheses or not self._checker.complete:
            return None
        verification, total = self._phrases.verification, self._checker.final_score
        nllr = self._verifier.measure(scores, self._phrases.alone, hypotheses, total).whole
        embedded = (
            candidate.start > OPENING_SECONDS * self._frame_rate
            and candidate.start - self._last_sound < CLEAR_SECONDS * self._frame_rate
        )
        nllr -= self._phrases.credits[candidate.word]
        nllr += embedded * EMBEDDED_SPREADS * self._model.rejection.spread
        if not verification.accepts(nllr):
            return None
        frames = self._model.word_frames(first + hypotheses[0].start, first + hypotheses[0].end)
        start, end = (self._origin + round(t * self._scorer.frame_samples) for t in frames)
        text = self._phrases.texts[candidate.word]
        confidence = round(verification.confidence(nllr), 3)
        event = Wake(text=text, start=seconds(start), end=seconds(end), confidence=confidence)
        return Detection(event, end, embedded)


def _pronounce(lexicon: PhraseLexicon, text: str) -> list[Pronunciation]:
    if len(text.split()) > MAX_WORDS or not lexicon.read_aloud(text):
        raise ConfigError(f'the wake phrase "{text}" must have from 1 to {MAX_WORDS} words')
    try:
        return lexicon.pronounce_phrase(text)
    except ModelError as error:
        raise ConfigError(f'the wake phrase "{text}": {error}') from None
