"""Listens for the sentences of a grammar, and rejects all other talk."""

import math

import numpy as np

from streamrec.arrays import SAMPLE_RATE, Samples
from streamrec.events import Event, Rejected
from streamrec.listening.gate import seconds
from streamrec.listening.listener import Listener
from streamrec.listening.segments import Cutter, Piece
from streamrec.listening.sentences import Commands, Finding, Sentence, SentenceFinder
from streamrec.rejection.verification import Contest

MAX_PIECES = 4
"""A sentence may be said in so many parts."""
TALK_SECONDS = 0.8
"""Unmatched speech as long as this is talk, and not a command that will be said again."""
HESITATION_PAUSES = 2
"""Half a sentence waits this many times `commands.pause` for its rest: that delays no answer."""


class GrammarListener(Listener):
    """Each piece of speech is tried as the end of a sentence that began in one of the last few.

    A sentence that could go on is held back until a pause shows that it does not.
    """

    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self._frame_samples = commands.model.frame_samples
        settings = commands.model.config.commands
        self._pause_seconds = settings.pause
        self._max_frames = settings.longest_command * SAMPLE_RATE / self._frame_samples
        self._cutter = Cutter(commands.model, commands.scouting, settings.longest_command)
        self._contest = Contest(commands.judge)
        self._finder = SentenceFinder(commands, self._contest)
        self._talk_end = -math.inf
        self._held: Sentence | None = None
        self._unmatched: list[Piece] = []
        """Pieces that may be the opening of a sentence. There are none while one is held."""

    def begin(self, position: int) -> list[Event]:
        self._cutter.begin(position)
        return []

    def hear(self, samples: Samples) -> list[Event]:
        return self._take_all(self._cutter.hear(samples))

    def pause(self) -> list[Event]:
        return self._take_all(self._cutter.pause())

    def end(self) -> list[Event]:
        return self._take_all(self._cutter.end())

    def idle(self, position: int) -> list[Event]:
        if self._held and seconds(position) - self._held.words[-1].end >= self._pause_seconds:
            return self._release()
        if self._unmatched:
            silence = seconds(position - self._end_of(self._unmatched[-1]))
            if silence >= HESITATION_PAUSES * self._pause_seconds:
                return self.finish()
        return []

    def finish(self) -> list[Event]:
        return self._release() + self._reject(len(self._unmatched))

    def narrow(self, effort: float) -> None:
        self._finder.search.narrow(effort)

    def _take_all(self, pieces: list[Piece]) -> list[Event]:
        return [event for piece in pieces for event in self._take(piece)]

    def _take(self, piece: Piece) -> list[Event]:
        piece.follows_talk = (piece.start - self._talk_end) / SAMPLE_RATE < self._pause_seconds
        if piece.spoken_frames * self._frame_samples >= TALK_SECONDS * SAMPLE_RATE:
            self._talk_end = self._end_of(piece)
        if piece.too_long:
            return self.finish() + self._rejection(piece, "too long")
        if self._held and (longer := self._find([*self._held.pieces, piece]).sentence):
            return self._hold(longer)
        events = self._release()
        self._unmatched.append(piece)
        opening = len(self._unmatched)
        for first in range(len(self._unmatched)):
            finding = self._find(self._unmatched[first:])
            if finding.sentence:
                events += self._reject(first)
                self._unmatched.clear()
                return events + self._hold(finding.sentence)
            if finding.may_be_opening:
                opening = min(opening, first)
        return events + self._reject(max(opening, len(self._unmatched) + 1 - MAX_PIECES))

    def _find(self, pieces: list[Piece]) -> Finding:
        if sum(piece.frames for piece in pieces) > self._max_frames:
            return Finding(None, may_be_opening=False)
        return self._finder.find(pieces)

    def _hold(self, sentence: Sentence) -> list[Event]:
        self._held, self._talk_end = sentence, -math.inf
        silence = seconds(self._end_of(sentence.pieces[-1])) - sentence.words[-1].end
        return [] if sentence.may_go_on and silence < self._pause_seconds else self._release()

    def _release(self) -> list[Event]:
        sentence, self._held = self._held, None
        return sentence.events(self._commands.grammar) if sentence else []

    def _reject(self, count: int) -> list[Event]:
        """Give up on the oldest pieces. Those that are only noise go without a word."""
        events: list[Event] = []
        for _ in range(count):
            piece = self._unmatched.pop(0)
            if piece.spoken_frames or self._contest.is_speech(np.concatenate(piece.scores)):
                events += self._rejection(piece, "no match")
        return events

    def _rejection(self, piece: Piece, reason: str) -> list[Event]:
        return [
            Rejected(start=seconds(piece.start), end=seconds(self._end_of(piece)), reason=reason)
        ]

    def _end_of(self, piece: Piece) -> int:
        return piece.start + piece.frames * self._frame_samples
