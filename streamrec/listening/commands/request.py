"""Finds the one command in a request: sound whose start and end somebody else has chosen.

Unlike an open microphone, a request is meant as a whole. A sentence that explains only a part of
the speaker's words is not what was asked for.
"""

from typing import NamedTuple

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.detect.level_endpointer import (
    BEHIND_DB,
    HOP_SAMPLES,
    SAME_VOICE_DB,
    Segment,
)
from streamrec.detect.request_edges import above_closing_noise, chime_end, without_chime
from streamrec.events import Event, Partial
from streamrec.listening.commands.listener import MAX_SEGMENTS
from streamrec.listening.commands.sentences import Commands, SentenceFinder, SentenceResult
from streamrec.listening.commands.voice import NearVoice
from streamrec.listening.context import Context
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.scoring import CandidateScorer
from streamrec.listening.steps import Step

UNEXPLAINED_SHARE = 1 / 3
"""Further speech of the same voice may last this share of the sentence's length. More forgives an
"um" or a "thank you", and obeys more halves of what was asked."""
SURE_CONFIDENCE = 0.9
"""A sentence with this much confidence stands, though its sound seemed to start with a chime."""


class _Talk(NamedTuple):
    peak_db: float
    seconds: float


class _Reading(NamedTuple):
    """An accepted sentence, which covers the segments from `first` up to `end`."""

    first: int
    end: int
    talk: _Talk
    written: str


class CommandRequest(Listener):
    """Gives a `Partial` whenever its choice changes. The last one holds the command, or nothing.

    A segment is decoded once it has ended, so little is left to do when the request ends.
    """

    endpointing = "none"

    def __init__(self, commands: Commands) -> None:
        self._commands, self._finder = commands, SentenceFinder(commands)
        self._longest_seconds = commands.model.config.commands.longest_command
        self._latest: list[Segment] = []
        self._talk: list[_Talk] = []
        """What was heard in each segment so far."""
        self._readings: list[_Reading] = []
        self._written = ""

    def attach(self, context: Context) -> None:
        # Behind a satellite's gain control, the noise around a voice is not the noise under it.
        scorer = CandidateScorer(self._commands.background, least_compensated=np.inf)
        self._voice = NearVoice(context, scorer, self._longest_seconds)

    def accept(self, step: Step) -> list[Event]:
        before = self._written
        for segment in self._voice.read(step):
            self._take(above_closing_noise(segment))
            self._written = self._choose()
        return [Partial(text=self._written)] if self._written != before else []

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
            if not has_near_ends or sum(map(_voiced, near)) > self._longest_seconds * SAMPLE_RATE:
                continue
            result = self._find(near)
            talk = _Talk(peak_db, result.spoken_seconds)
            if count == 1:
                is_chime = chime_end(segment) * HOP_SAMPLES >= segment.voiced[1]
                self._talk[-1] = _Talk(peak_db, 0) if is_chime else talk
            if result.accepted:
                written = result.accepted.intent(self._commands.grammar).written
                self._readings.append(_Reading(end - count, end, talk, written))

    def _find(self, segments: list[Segment]) -> SentenceResult:
        """A chime spoils the fit to the voice, so it is cut off unless it proves to be a word."""
        first, *others = segments
        rise = chime_end(first)
        whole = self._finder.find(self._voice.score(segments))
        if not 0 < rise * HOP_SAMPLES < first.voiced[1]:
            return whole
        to_beat = whole.accepted.verdict.confidence if whole.accepted else 0
        if to_beat >= SURE_CONFIDENCE:
            return whole
        cut = self._finder.find(self._voice.score([without_chime(first, rise), *others]))
        return cut if cut.accepted and cut.accepted.verdict.confidence > to_beat else whole

    def _choose(self) -> str:
        """The first command that explains the speaker's words, in its longest reading."""
        explained = {n for each in self._readings for n in range(each.first, each.end)}
        others = [talk for n, talk in enumerate(self._talk) if n not in explained]
        nearest_db = max((each.talk.peak_db for each in self._readings), default=0)
        for each in sorted(self._readings, key=lambda each: (each.first, -each.end)):
            least_db = each.talk.peak_db - SAME_VOICE_DB
            unexplained = sum(talk.seconds for talk in others if talk.peak_db >= least_db)
            is_near = each.talk.peak_db >= nearest_db - BEHIND_DB
            if is_near and unexplained <= UNEXPLAINED_SHARE * each.talk.seconds:
                return each.written
        return ""


def _voiced(segment: Segment) -> int:
    return segment.voiced[1] - segment.voiced[0]
