"""Whisper's fastest way through a recording: each part of the speech is read once."""

from streamrec.audio.arrays import Samples
from streamrec.events import Event
from streamrec.listening.dictation.second_pass import FORGET_SAMPLES, SecondPass
from streamrec.listening.timing import samples_in
from streamrec.models.whisper.decoding import run_pass

FULL_SAMPLES = samples_in(18)
"""A window this long is read at the next pause. A longer one gives each word more context, and
costs more for each second."""
MAX_SAMPLES = samples_in(26)
"""A window this long is read even in the middle of speech."""
CUT_SAMPLES = samples_in(1.5)
"""The words this near the end of a window that cuts into speech are left for the next."""
UNREAD_SAMPLES = samples_in(2)
"""If so much speech follows the last word, Whisper stopped early, and the rest is read again."""


class WhisperOnFiles(SecondPass):
    def resume(self, gap: int) -> list[Event]:
        if gap < FORGET_SAMPLES:
            return []
        events = self._read_all()
        self.transcript.forget_before(self.window.end)
        return events

    def advance(self, samples: Samples, has_paused: bool) -> list[Event]:
        self.in_utterance = not has_paused
        if has_paused and len(self.window) >= FULL_SAMPLES:
            return self._read(is_cut=False)
        return self._read(is_cut=True) if len(self.window) >= MAX_SAMPLES else []

    def end_segment(self) -> list[Event]:
        self.in_utterance = False
        return []

    def flush(self) -> list[Event]:
        return self._read_all()

    def _read_all(self) -> list[Event]:
        events: list[Event] = []
        while self.last_speech > self.window.start:
            events += self._read(is_cut=False)
        return events + self.close_utterance()

    def _read(self, is_cut: bool) -> list[Event]:
        """Read the window once, and drop at least some of it. `is_cut` means in mid-speech."""
        transcript, start, end = self.transcript, self.window.start, self.window.end
        while not self.take(run_pass(self.network, transcript.request())):
            pass  # It found another language, and reads the window again in that.
        words = transcript.tentative
        count = (
            sum(word.end < end - CUT_SAMPLES for word in words) if is_cut else self.spoken(words)
        )
        events = self.publish(transcript.commit(count))
        rest, transcript.tentative = transcript.tentative, []
        if count and is_cut and rest:
            transcript.drop_before((transcript.settled + rest[0].start) // 2)
        elif count and self.last_speech - transcript.settled > UNREAD_SAMPLES * (not is_cut):
            transcript.drop_before(max(transcript.settled, start + UNREAD_SAMPLES))
        else:
            transcript.drop_before(end - 2 * CUT_SAMPLES * is_cut)
        return events
