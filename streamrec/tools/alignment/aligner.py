"""Follows a reader through a text, window by window, and finds them again when they stray."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.config import Config
from streamrec.language.spelling import optional_spelling
from streamrec.listening.rejection import passages
from streamrec.listening.rejection.passages import ScriptWord, trusted
from streamrec.models.model import Model
from streamrec.models.registry import load_model
from streamrec.models.sphinx.model import SphinxModel
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.locator import Locator
from streamrec.tools.alignment.passage import PassageSearch
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.result import Alignment
from streamrec.tools.alignment.script import Mismatch, Script
from streamrec.tools.alignment.window import SECONDS, Window
from streamrec.training.progress import Progress, Report

HANDICAP_NATS = 2.2
"""By how much garbage trails the phone loop in each frame. More aligns worse speech, but also more
wrong text."""

WORDS_AHEAD = 200
"""How many words ahead are searched. It is more than anybody reads in one window."""
WORDS_BEHIND = 60
"""How far a reader may go back before the whole text must be searched. More costs CPU."""
LOOK_AHEAD_SECONDS = 6.0
"""This much of a window's end only lends evidence, and is aligned again in the next window."""
LOST_SECONDS = 2.0
"""The whole text is searched when the nearby text leaves this much sound unexplained."""

PROBE_AFTER_SECONDS = 60.0
"""If nothing is found for this long, the rest is sampled before more time is spent on it."""
PROBE_SECONDS = 15.0
"""The length of each such sample. Less refuses a wrong text sooner, but may miss the right one."""
PROBE_SPACING = 0.3
"""The gap after a sample, as a share of the time before it."""
MAX_WORDS_PER_SECOND = 4
"""The pace of the fastest reader, which bounds the gap between two samples."""


def align_with(
    config: Config, recording: Recording, script: Script, tolerance: float, progress: Report
) -> Alignment:
    """Align with the model and the language that `config` names."""
    model = load_model(config)
    if config.dictionary:
        model.pronounce_known(["a"])  # A fault in the dictionary must not pass for an unknown word.
    spelling = optional_spelling(config.language)
    lexicon = ScriptLexicon(script, model.pronounce, spelling.code if spelling else config.language)
    if spelling and isinstance(model, SphinxModel) and spelling.phones <= set(model.hmms.symbols):
        tolerance *= spelling.tolerance
    return align(recording, lexicon, model, tolerance, progress)


def align(
    recording: Recording, lexicon: ScriptLexicon, model: Model, tolerance: float, progress: Report
) -> Alignment:
    """Align a recording with its text. `tolerance` scales how badly speech may fit its words."""
    aligner, checked = TextAligner(model, lexicon, tolerance), False
    for seconds in aligner.follow(recording.blocks()):
        progress(Progress("aligning", seconds, recording.seconds or 0))
        if seconds > PROBE_AFTER_SECONDS and not (aligner.is_sure or checked):
            checked = True
            if not _may_be_read_later(recording, TextAligner(model, lexicon, tolerance), seconds):
                break
    if not aligner.is_sure and 2 * aligner.alignment.words_found <= len(lexicon.script):
        raise Mismatch(
            f"{lexicon.script.name} is not the text of {recording.name}: no passage of it was "
            "heard; check both files, and --language"
        )
    return aligner.alignment


def _may_be_read_later(recording: Recording, prober: "TextAligner", seconds: float) -> bool:
    """Sample the rest of the recording, and return whether any of the text is found in it.

    The samples are never so far apart that the whole text could be read between two.
    """
    longest_gap = len(prober.alignment.script) / MAX_WORDS_PER_SECOND
    if longest_gap < 3 * PROBE_SECONDS or (recording.seconds or 0) < 3 * PROBE_AFTER_SECONDS:
        return True  # Aligning the rest takes hardly longer.
    starts = [seconds]
    while starts[-1] < (recording.seconds or 0):
        starts.append(starts[-1] + min(PROBE_SPACING * starts[-1], longest_gap))
    spans = [(round(t * SAMPLE_RATE), round((t + PROBE_SECONDS) * SAMPLE_RATE)) for t in starts]
    for samples in recording.excerpts(spans):
        for _ in prober.follow([samples]):
            if prober.is_sure:
                return True
    return False


class TextAligner:
    def __init__(self, model: Model, lexicon: ScriptLexicon, tolerance: float = 1.0) -> None:
        self._model, self._handicap = model, HANDICAP_NATS * tolerance
        self._passages = PassageSearch(model, lexicon)
        self._locator = Locator(lexicon, self._passages)
        self.alignment = Alignment(lexicon.script, model.hmms.symbols)
        self.is_sure = False
        """Whether more of the text has been found than chance would give."""
        self._cursor, self._following = 0, False

    def follow(self, blocks: Iterable[Samples]) -> Iterator[float]:
        """Align the blocks into `alignment`, and yield the seconds done after each window."""
        window = Window(self._model, blocks, self._handicap)
        self._following = False
        while window.fill():
            matches = self._read(window)
            cut = self._cut(window, matches)
            self._accept(window, matches, cut)
            window.drop(cut)
            yield window.origin / window.frames_per_second

    def _read(self, window: Window) -> list[ScriptWord]:
        """Find the words by up to three searches, each wider. Most windows need only the first."""
        nearby = self._positions(self._cursor, 0)
        matches = self._search(window, nearby, jumps=False)
        skips = any(a.position + 1 != b.position for a, b in pairwise(matches))
        if not skips and not self._unexplained(window, matches, passages.NOISE_SECONDS):
            return matches
        nearby = self._positions(self._cursor, WORDS_BEHIND)
        matches = self._search(window, nearby, jumps=True)
        further: set[int] = set()
        for start, end in self._unexplained(window, matches, LOST_SECONDS):
            for place in self._locator.places(window.scores[start:end], self._cursor):
                further |= self._positions(place, WORDS_BEHIND // 2)
        return matches if further <= nearby else self._search(window, nearby | further, jumps=True)

    def _search(self, window: Window, positions: set[int], jumps: bool) -> list[ScriptWord]:
        found = self._passages.find(window.scores, window.is_last, self._cursor, positions, jumps)
        return trusted(found, window, self._cursor, self._following)

    def _positions(self, place: int, behind: int) -> set[int]:
        end = min(place + WORDS_AHEAD, len(self.alignment.script))
        return set(range(max(0, place - behind), end))

    def _unexplained(
        self, window: Window, matches: list[ScriptWord], seconds: float
    ) -> list[tuple[int, int]]:
        """Return the gaps between the words that hold more than `seconds` of sound."""
        # The word in which a window ends is never found.
        last = len(window) - (0 if window.is_last else window.frames(1.0))
        gaps = zip([0, *(m.end for m in matches)], [*(m.start for m in matches), last], strict=True)
        return [(a, b) for a, b in gaps if window.sound_seconds(a, b) > seconds]

    def _cut(self, window: Window, matches: list[ScriptWord]) -> int:
        """Choose the next window's start: in the last pause, so that no word loses its context."""
        if window.is_last:
            return len(window)
        earliest = window.frames(SECONDS / 2)
        latest = len(window) - window.frames(LOOK_AHEAD_SECONDS)
        starts = [*(match.start for match in matches[1:]), len(window)]
        gaps = [(m.end, min(start, latest)) for m, start in zip(matches, starts, strict=False)]
        gaps = [(0, min(matches[0].start, latest) if matches else latest), *gaps]
        gaps = [(start, end) for start, end in gaps if end >= max(earliest, start)]
        cuts = [(end > start, max(start, end - window.frames(1.0))) for start, end in gaps]
        return max(cuts)[1] if cuts else latest

    def _accept(self, window: Window, matches: list[ScriptWord], cut: int) -> None:
        settled = [match for match in matches if match.end <= cut]
        self.is_sure |= sum(match.gain for match in settled) >= 2 * passages.ANYWHERE_NATS
        reached = 0.0
        for match in settled:
            start, end = self._model.word_frames(match.start, match.end)
            start = max(start, reached)  # A model's correction of times may make words overlap.
            reached = end
            frames = np.interp(match.edges, (match.start, match.end), (start, end)) + window.origin
            edges = (frames / window.frames_per_second).tolist()
            self.alignment.add(match.position, match.phones, edges, match.fit)
        self._cursor = settled[-1].position + 1 if settled else self._cursor
        upcoming = matches[len(settled) :][:1]
        self._following = bool(settled) and any(
            0 <= match.position - self._cursor <= passages.MAX_SLIP_WORDS for match in upcoming
        )
