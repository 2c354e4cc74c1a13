"""Searches scored sound for words, and measures how well they explain it.

Commands, wake phrases, lone words and phrase lists all go this way:

    CandidateScorer.score ─▶ Candidate ─▶ Candidate.measures ─▶ Classifier.judge

The measures of fit are in nats per frame:

- `loss` is the loss to the background, a loop of all the model's symbols. It shows speech that the
  words do not explain. `worst` is the loss of the worst run of words, if that is higher.
- `gap` is the distance to the best unit of each frame. It is averaged symbol by symbol, so that a
  long vowel cannot make up for missing consonants. `worst_gap` is that of the worst symbols.
- `gain` is the lead over silence and noise alone. It is needed because a noise fits the background
  no better than it fits the words.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.audio.arrays import SAMPLE_RATE, Doubles
from streamrec.detect.level_endpointer import VOICE_RANGE_DB
from streamrec.events import Word
from streamrec.listening.rejection.scoring import ScoredSound
from streamrec.listening.words import word_event
from streamrec.search.alignment import StateAlignment, align_words
from streamrec.search.beam import BeamSearch
from streamrec.search.params import WordHypothesis

SLACK_SECONDS = 0.45
"""A part of a sentence is weighed as if it were this much longer, since the rest vouches for it.
More forgives a mumbled word, and a wrong one."""
HURRIED_SECONDS = 0.04
"""A symbol that is shorter than this counts towards the measure `hurry`."""
LINGERING_SECONDS = 0.25
"""The time that a symbol lasts beyond this counts towards the measure `lingering`."""
FULL_GAIN_NATS = 6.0
"""The measure `gain` is capped here. A higher gain shows only that the room is quiet."""


class Fit(NamedTuple):
    whole: dict[str, float]
    words: list[dict[str, float]]
    """For each word, the measures in which it differs from the whole."""


class Candidate:
    """The best path of `search` through a sound, from the graph's start or from `state`."""

    def __init__(self, sound: ScoredSound, search: BeamSearch, state: int | None = None) -> None:
        self.sound, self.graph, self._model = sound, search.graph, sound.background_model.model
        search.begin(state)
        search.step(sound.scores)
        self.best_open_score = search.best_score
        """The score of the best path of all, which may have stopped within a sentence."""
        self.hypotheses = search.finish()
        self.score = search.final_score
        self.is_complete = bool(self.hypotheses and search.complete)
        """Whether the words are a whole sentence of the graph."""
        self.texts = tuple(self.graph.words[each.word] for each in self.hypotheses)

    def span(self, word: WordHypothesis) -> tuple[int, int]:
        """The positions in the stream between which one of its words was spoken."""
        return self._model.word_span(self.sound.segments[0].start, word.start, word.end)

    def words(self, confidences: list[float]) -> list[Word]:
        return [
            word_event(text, *self.span(word), confidence)
            for text, word, confidence in zip(self.texts, self.hypotheses, confidences, strict=True)
        ]

    @cached_property
    def measures(self) -> Fit:
        """There must be at least one word. What is lost between words counts against the next."""
        sound, hypotheses = self.sound, self.hypotheses
        frames = np.array([word.end - word.start for word in hypotheses])
        ends = [word.end for word in hypotheses[:-1]] + [len(sound.scores)]
        own = [word.score for word in hypotheses[:-1]] + [self.score]
        losses = np.diff(sound.background[ends] - own, prepend=0) / frames
        loss = float(np.average(losses, weights=frames))
        alignments = align_words(self.graph, sound.scores, hypotheses)
        by_word = list(map(self._symbols, hypotheses, alignments))
        gaps, seconds = np.concatenate(by_word, axis=1)
        peak_db = max(each.peak_db for each in sound.segments)
        whole = {
            "loss": loss,
            "worst": max(loss, _worst_run(losses, frames, SLACK_SECONDS / self._frame_seconds)),
            "gap": gaps.mean(),
            "worst_gap": np.sort(gaps)[-1 - len(gaps) // 4 :].mean(),
            "gain": min((self.score - sound.filler_score) / frames.sum(), FULL_GAIN_NATS),
            "lingering": (seconds - LINGERING_SECONDS).clip(0).mean(),
            "hurry": (seconds < HURRIED_SECONDS).mean(),
            "brevity": len(gaps) ** -0.5,
            "prominence": min(peak_db - sound.segments[0].background_db, VOICE_RANGE_DB),
            **self._model.measure(sound.scores, alignments),
        }
        words = [
            {"loss": each, "worst": each, "gap": symbols[0].mean()}
            for each, symbols in zip(losses.tolist(), by_word, strict=True)
        ]
        return Fit({name: float(value) for name, value in whole.items()}, words)

    @property
    def _frame_seconds(self) -> float:
        return self._model.frame_samples / SAMPLE_RATE

    def _symbols(self, word: WordHypothesis, aligned: StateAlignment | None) -> Doubles:
        """The gaps and the seconds of a word's symbols. A word that is not aligned loses a beam."""
        if not aligned:
            return np.array([[self._model.own_search.beam], [0.0]])
        frames = self.sound.scores[word.start : word.end]
        best = frames.take(self.sound.background_model.units, axis=1).max(axis=1)
        counts = np.bincount(aligned.symbols)
        gaps = np.bincount(aligned.symbols, best - aligned.scores) / counts
        return np.array([gaps, counts * self._frame_seconds])


def _worst_run(losses: Doubles, frames: NDArray[np.int64], slack_frames: float) -> float:
    nats, lengths = np.r_[0, np.cumsum(losses * frames)], np.r_[0, np.cumsum(frames)]
    first, end = np.triu_indices(len(nats), 1)
    return np.max((nats[end] - nats[first]) / (lengths[end] - lengths[first] + slack_frames))
