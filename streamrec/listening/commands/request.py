"""Finds the one command in a request: sound whose start and end somebody else has chosen.

Unlike an open microphone, a request is meant as a whole. A sentence that explains only a part of
the speaker's words is not what was asked for.
"""

from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import (
    BEHIND_DB,
    HOP_SAMPLES,
    SAME_VOICE_DB,
    LevelEndpointer,
    Segment,
)
from streamrec.detect.request_edges import above_closing_noise, chime_end, without_chime
from streamrec.features.highpass import HighPass
from streamrec.listening.commands.listener import MAX_SEGMENTS
from streamrec.listening.commands.sentences import Commands, SentenceFinder, SentenceResult
from streamrec.listening.gate import BLOCK_SAMPLES, OFFSET_CORNER_HZ
from streamrec.listening.rejection.verification import CandidateScorer

UNEXPLAINED_SHARE = 1 / 3
"""Of a sentence's length, in further speech of the same voice. More forgives an "um" or a "thank
you", and obeys more halves of what was asked."""
SURE_CONFIDENCE = 0.9
"""With so much, a sentence stands, though its sound seemed to start with a chime."""


class _Talk(NamedTuple):
    peak_db: float
    seconds: float


class _Candidate(NamedTuple):
    first: int
    end: int
    """Of the segments that it covers."""
    talk: _Talk
    written: str


class CommandRequest:
    """A segment is decoded once it has ended, so little is left to do when the request ends."""

    def __init__(self, commands: Commands) -> None:
        longest = commands.model.config.commands.longest_command
        self._grammar, self._max_samples = commands.grammar, longest * SAMPLE_RATE
        # Behind a satellite's gain control, the noise around a voice is not the noise under it.
        verifier = CandidateScorer(commands.verification, least_compensated=np.inf)
        self._voice, self._finder = LevelEndpointer(longest), SentenceFinder(commands, verifier)
        self._high_pass, self._rest = HighPass(OFFSET_CORNER_HZ), np.empty(0, np.float32)
        self._latest: list[Segment] = []
        self._talk: list[_Talk] = []
        """For every segment."""
        self._candidates: list[_Candidate] = []
        self.written = ""
        """The command so far, or nothing."""

    def feed(self, samples: Samples) -> None:
        pending = np.concatenate((self._rest, samples))
        whole = len(pending) - len(pending) % BLOCK_SAMPLES
        self._rest = pending[whole:]
        for block in pending[:whole].reshape(-1, BLOCK_SAMPLES):
            self._take_all(self._voice.accept_audio(self._high_pass(block)))

    def finish(self) -> None:
        self._take_all(self._voice.accept_audio(self._high_pass(self._rest)) + self._voice.end())

    def _take_all(self, segments: list[Segment]) -> None:
        for segment in segments:
            self._take(above_closing_noise(segment))
            self.written = self._choose()

    def _take(self, segment: Segment) -> None:
        """Try it by itself, and as the end of a sentence that began in one of the last few."""
        self._latest = [*self._latest[1 - MAX_SEGMENTS :], segment]
        self._talk.append(_Talk(segment.peak_db, _voiced(segment) / SAMPLE_RATE))
        end = len(self._talk)
        for count in range(1, len(self._latest) + 1):
            run = self._latest[-count:]
            peak_db = max(each.peak_db for each in run)
            near = [each for each in run if each.peak_db >= peak_db - BEHIND_DB]
            has_near_ends = near[0] is run[0] and near[-1] is segment
            if not has_near_ends or sum(map(_voiced, near)) > self._max_samples:
                continue
            result = self._find(near)
            talk = _Talk(peak_db, result.spoken_seconds)
            if count == 1:
                is_chime = chime_end(segment) * HOP_SAMPLES >= segment.voiced[1]
                self._talk[-1] = _Talk(peak_db, 0) if is_chime else talk
            if result.accepted:
                match = self._grammar.match([word.text for word in result.accepted.words])
                assert match, "the search follows the grammar"
                self._candidates.append(_Candidate(end - count, end, talk, match.written))

    def _find(self, segments: list[Segment]) -> SentenceResult:
        """A chime spoils the fit to the voice, so it is cut off unless it proves to be a word."""
        first, *others = segments
        rise = chime_end(first)
        if not 0 < rise * HOP_SAMPLES < first.voiced[1]:
            return self._finder.find(segments, follows_talk=False)
        whole = self._finder.find(segments, follows_talk=False)
        to_beat = whole.accepted.verdict.confidence if whole.accepted else 0
        if to_beat >= SURE_CONFIDENCE:
            return whole
        cut = self._finder.find([without_chime(first, rise), *others], follows_talk=False)
        return cut if cut.accepted and cut.accepted.verdict.confidence > to_beat else whole

    def _choose(self) -> str:
        """Of several commands the first, and of its readings the longest."""
        explained = {n for each in self._candidates for n in range(each.first, each.end)}
        others = [talk for n, talk in enumerate(self._talk) if n not in explained]
        nearest_db = max((each.talk.peak_db for each in self._candidates), default=0)
        for each in sorted(self._candidates, key=lambda each: (each.first, -each.end)):
            least_db = each.talk.peak_db - SAME_VOICE_DB
            unexplained = sum(talk.seconds for talk in others if talk.peak_db >= least_db)
            is_near = each.talk.peak_db >= nearest_db - BEHIND_DB
            if is_near and unexplained <= UNEXPLAINED_SHARE * each.talk.seconds:
                return each.written
        return ""


def _voiced(segment: Segment) -> int:
    return segment.voiced[1] - segment.voiced[0]
