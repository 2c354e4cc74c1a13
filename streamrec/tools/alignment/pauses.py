"""Alignment with no model at all: pauses are matched to punctuation by the lengths between them.

This is Kalińczuk's method, with lengths scored as likelihoods, so that a long pause can count as
evidence for a full stop, and sound or text can be left out at a price.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats
from streamrec.events import Event, Unaligned, Utterance
from streamrec.features.analysis import Analyser
from streamrec.features.settings import SHIFT_SAMPLES, FeatureSettings
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import Break, Mismatch, Script
from streamrec.training.progress import Progress, Report

FRAME_SECONDS = SHIFT_SAMPLES / SAMPLE_RATE
MIN_PAUSE_SECONDS = 0.2
"""The shortest pause. A shorter silence may be the closure of a plosive."""
MIN_SPEECH_SECONDS = 0.12
"""A shorter sound is taken for a click. More drops breaths, but also short words."""
LEVEL_RANGE_NATS = 12.0
"""Levels are clipped this far below the loudest, so that digital silence cannot pull the threshold
down into the room's noise."""
MIN_CONTRAST_NATS = 1.5
"""The least contrast of loud and quiet frames. More refuses steady noise, but also noisy speech."""

LETTERS_PER_SECOND = (5.0, 32.0)
"""The slowest and the fastest plausible pace, not counting pauses. Readers say about 16."""
LETTERS_PER_DIGIT = 5
"""A digit takes as long to say as this many letters."""
LETTERS_PER_WORD = 0.5
"""A word takes as long to say as its letters and this many more."""
VARIANCE_PER_SECOND = 0.05
"""The variance of a passage's length around its estimate, for each second of that estimate."""
PAUSE_CHANCE = np.array([0.0, 0.55, 0.97])
"""The probability of a pause at each kind of `Break`."""
OMISSION_NATS = 7.0
"""The cost of beginning to leave out sound or text. Less also finds gaps that are not there."""
OMISSION_NATS_PER_SECOND = 0.25
"""The further cost of each second that is left out."""
MAX_PAUSES_WITHIN = 24
"""The most segments of speech that one chunk may span."""
MAX_BREAKS_WITHIN = 6
"""The most breaks that one chunk may span. More follows a reader who skips marks, but slowly."""
BAND_BREAKS = 200
"""How many breaks the reader may be from where an even pace would have brought them."""


@dataclass(frozen=True)
class Chunk:
    """The words from `first` up to `end`, and the segments of speech that they were matched to."""

    first: int
    end: int
    speech: Doubles
    """The start and the end of each segment, in seconds."""
    confidence: float


def align_by_pauses(recording: Recording, script: Script, progress: Report) -> list[Chunk]:
    analyser, levels, frames = Analyser(FeatureSettings()), [], 0
    for block in recording.blocks():
        levels.append(analyser.push(block)[:, 0].copy())
        frames += len(levels[-1])
        progress(Progress("finding pauses", frames * FRAME_SECONDS, recording.seconds or 0))
    speech = find_speech(np.concatenate(levels))
    if not len(speech):
        raise Mismatch(f"{recording.name}: no speech stands out from the background")
    spoken, letters = np.diff(speech).sum(), word_lengths(script).sum()
    if not LETTERS_PER_SECOND[0] <= letters / spoken <= LETTERS_PER_SECOND[1]:
        raise Mismatch(
            f"{script.name} is not the text of {recording.name}: its {len(script):,} words do not "
            f"fit {spoken:,.0f} s of speech; without a model, the two must match on the whole"
        )
    if chunks := match_lengths(speech, script):
        return chunks
    raise Mismatch(f"{script.name} is not the text of {recording.name}: their pauses do not match")


def find_speech(levels: Floats) -> Doubles:
    """Return each segment's start and end in seconds. `levels` holds each frame's log power."""
    if len(levels) < 2:
        return np.empty((0, 2))
    levels = levels.clip(np.quantile(levels, 0.98) - LEVEL_RANGE_NATS)
    low, high = np.quantile(levels, (0.05, 0.9))
    if high - low < MIN_CONTRAST_NATS:
        return np.empty((0, 2))
    loud = (levels > low + 0.3 * (high - low)).astype(np.int8)
    edges = np.flatnonzero(np.diff(loud, prepend=0, append=0)).reshape(-1, 2) * FRAME_SECONDS
    pause = edges[1:, 0] - edges[:-1, 1] >= MIN_PAUSE_SECONDS
    speech = np.column_stack((edges[np.r_[True, pause], 0], edges[np.r_[pause, True], 1]))
    return speech[speech[:, 1] - speech[:, 0] >= MIN_SPEECH_SECONDS].round(3)


def word_lengths(script: Script) -> Doubles:
    """Return how long each word takes to say, measured in letters."""
    return LETTERS_PER_WORD + np.array(
        [sum(c.isalpha() + LETTERS_PER_DIGIT * c.isdigit() for c in word) for word in script.words]
    )


def match_lengths(speech: Doubles, script: Script) -> list[Chunk]:
    """Match pauses to breaks twice: at the overall pace, then at that of the matched chunks."""
    if np.count_nonzero(script.breaks) * MAX_PAUSES_WITHIN / 2 < len(speech):
        return [Chunk(0, len(script), speech, 0.5)]  # There is hardly any punctuation to go by.
    letters = np.r_[0, word_lengths(script).cumsum()]
    pace, chunks = np.diff(speech).sum() / letters[-1], []
    for _ in range(2):
        chunks = _Matching(speech, script, letters * pace).best_chunks()
        if chunks:
            seconds = sum(np.diff(chunk.speech).sum() for chunk in chunks)
            pace = seconds / sum(letters[chunk.end] - letters[chunk.first] for chunk in chunks)
    return chunks


def chunk_events(chunks: list[Chunk], script: Script) -> Iterator[Event]:
    reached, at = 0, 0.0
    for chunk in chunks:
        if chunk.first > reached:
            yield Unaligned(text=script.text(reached, chunk.first), at=at)
        reached, start, at = chunk.end, float(chunk.speech[0, 0]), float(chunk.speech[-1, 1])
        text = script.text(chunk.first, chunk.end)
        yield Utterance(text=text, start=start, end=at, confidence=chunk.confidence, at=at)
    if reached < len(script):
        yield Unaligned(text=script.text(reached, len(script)), at=at)


class _Matching:
    """Dynamic programming over pairs of a pause k and a break j, in a band along the diagonal.

    `tied[k, j]` is the best score with a chunk that ends there, and `loose[k, j]` with sound or
    text left out just before. Scores are log odds against pauses that fall at random.
    """

    def __init__(self, speech: Doubles, script: Script, expected: Doubles) -> None:
        self._speech = speech
        self._positions = np.flatnonzero(np.r_[Break.SENTENCE, script.breaks])
        kinds = np.r_[Break.SENTENCE, script.breaks][self._positions]
        self._heard, self._expected = np.r_[0, np.diff(speech).cumsum()], expected[self._positions]
        self._is_sentence, self._paused = kinds == Break.SENTENCE, np.log(PAUSE_CHANCE[kinds])
        self._passed = np.log1p(-PAUSE_CHANCE[kinds]).cumsum()
        ranks = (speech[1:, 0] - speech[:-1, 1]).argsort().argsort()
        self._length_rank = np.r_[1, (ranks + 0.5) / max(1, len(ranks)), 1]
        self._width = min(2 * BAND_BREAKS, len(self._positions))
        even = np.searchsorted(self._expected / expected[-1], self._heard / self._heard[-1])
        self._low = (even - BAND_BREAKS).clip(0, len(self._positions) - self._width)
        self._tied, self._loose = np.full((2, len(self._heard), self._width), -np.inf, np.float32)

    def best_chunks(self) -> list[Chunk]:
        self._tied[0, 0] = 0
        for k in range(len(self._heard)):
            if k:
                self._tied[k] = self._chunk_scores(k).max(axis=(0, 2))
            self._loose[k] = np.maximum.accumulate(self._ways_to_omit(k).max(axis=0))
            self._loose[k] -= self._text_cost(k)
        return list(self._trace_back())[::-1]

    def _row(self, table: Floats, k: int, first: int, count: int) -> Floats:
        """Return the scores of pause k for `count` breaks from `first`, -inf outside the band."""
        columns = np.arange(first, first + count) - self._low[k]
        inside = (columns >= 0) & (columns < self._width)
        return np.where(inside, table[k, columns * inside], -np.inf)

    def _chunk_scores(self, k: int) -> Doubles:
        """Score each chunk that ends at pause k, as [pauses back - 1, break, breaks back - 1]."""
        reach, ends = MAX_BREAKS_WITHIN, self._low[k] + np.arange(self._width)
        starts = (ends[:, None] - 1 - np.arange(reach)).clip(0)
        earlier = k - 1 - np.arange(min(k, MAX_PAUSES_WITHIN))
        span = ends[0] - reach, self._width + reach - 1
        tables = self._tied, self._loose
        rows = [np.maximum(*(self._row(t, i, *span) for t in tables)) for i in earlier.tolist()]
        before = sliding_window_view(np.array(rows), reach, axis=1)[..., ::-1]
        expected = self._expected[ends, None] - self._expected[starts]
        seconds = (self._heard[k] - self._heard[earlier])[:, None, None]
        variance = VARIANCE_PER_SECOND * (expected + 0.3)
        pauses_per_second = len(self._speech) / self._heard[-1]
        peak = -0.5 * np.log(2 * np.pi * variance) - np.log(pauses_per_second)
        # This is Student's t with 6 degrees of freedom, so a hesitation does not lose the match.
        length = peak - 3.5 * np.log1p((seconds - expected) ** 2 / (6 * variance))
        # Without this, the heavy tail would hide an omission.
        length -= 1.2 * OMISSION_NATS_PER_SECOND * abs(seconds - expected)
        long_pause = np.log(0.1 + 2.7 * self._length_rank[k] ** 2) * self._is_sentence[ends]
        passed = self._passed[ends - 1, None] - self._passed[starts]
        return before + length + passed + (self._paused[ends] + long_pause)[:, None]

    def _text_cost(self, k: int) -> Doubles:
        return OMISSION_NATS_PER_SECOND * self._expected[self._low[k] :][: self._width]

    def _ways_to_omit(self, k: int) -> Doubles:
        """Score an omission that starts here or goes on from the previous pause, as [way, break].

        The cost of the omitted text is not yet subtracted.
        """
        going_on = np.full(self._width, -np.inf)
        if k:
            cost = OMISSION_NATS_PER_SECOND * (self._heard[k] - self._heard[k - 1])
            going_on = self._row(self._loose, k - 1, self._low[k], self._width) - cost
        return np.array([self._tied[k] - OMISSION_NATS, going_on]) + self._text_cost(k)

    def _trace_back(self) -> Iterator[Chunk]:
        k, j, omitting = len(self._speech), len(self._positions) - 1, False
        while k > 0:
            column = min(j - self._low[k], self._width - 1)
            if omitting or self._loose[k, column] > self._tied[k, column]:
                ways = self._ways_to_omit(k)[:, : column + 1]
                way, column = np.unravel_index(ways.argmax(), ways.shape)
                j, omitting = self._low[k] + column, bool(way)
                if omitting:
                    k -= 1
                    continue
            scores = self._chunk_scores(k)[:, column]
            pauses, breaks = np.add(np.unravel_index(scores.argmax(), scores.shape), 1)
            confidence = round(1 / float(np.exp(scores - scores.max()).sum()), 3)
            first, end = self._positions[[j - breaks, j]].tolist()
            yield Chunk(first, end, self._speech[k - pauses : k], confidence)
            k, j = k - pauses, j - breaks
