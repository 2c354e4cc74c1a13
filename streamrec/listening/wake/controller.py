"""Sleeps until a wake phrase, then lets another listener hear what follows it."""

from typing import Literal

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.recent import Recent
from streamrec.detect.wake_speaker import ECHO_SAMPLES, WakeSpeakerTracker
from streamrec.events import Almost, Asleep, Event, Intent, Rejected, Word
from streamrec.listening.gate import BLOCK_SAMPLES, LEAD_IN_SAMPLES, seconds
from streamrec.listening.listener import Background, Listener
from streamrec.listening.wake.keyword_search import (
    MEMORY_SECONDS,
    Detection,
    KeywordSpotter,
    WakePhrases,
)

ECHO_LEVEL = 0.15
"""Sound this far below a phrase, or within `ECHO_SAMPLES` of it, is only its echo. The follower
must not hear that alone, since it would raise it to the level of speech. More loses a faint
command."""


class WakeController(Listener):
    """The follower has its own model, and is given the sound from the end of the phrase on."""

    def __init__(self, phrases: WakePhrases, follower: Listener | None) -> None:
        self._speaker = WakeSpeakerTracker()
        self._spotter, self._follower = KeywordSpotter(phrases, self._speaker), follower
        self._dictating = phrases.model.config.dictate
        self._settings = settings = phrases.model.config.commands
        self._longest = settings.longest_dictation if self._dictating else settings.longest_command
        self._recent = Recent(MEMORY_SECONDS * SAMPLE_RATE)
        self._awake: Listener | None = None
        """The follower, while it listens."""
        self._in_segment = False
        """Whether the follower is between its `begin` and its `end`."""
        self._silence_deadline = self._speech_deadline = 0.0
        self._phrase_end, self._echo_level = 0, 0.0
        self._has_words = False

    def begin(self, position: int) -> list[Event]:
        self._recent.restart(position)
        self._spotter.begin(position)
        if not self._awake:
            return []
        self._in_segment = True
        return self._watch(self._awake.begin(position))

    def accept_audio(self, samples: Samples) -> list[Event]:
        self._recent.add(samples)
        self._speaker.accept_audio(samples, self._recent.end)
        events, now = self._pass_on(samples), seconds(self._recent.end)
        if now >= self._speech_deadline:
            events += self._sleep("too long")
        elif self._awake and self._is_left_alone(now):
            events += self._sleep()
        return events + self._wake(self._spotter.accept_audio(samples))

    def pause(self) -> list[Event]:
        events = self._wake(self._spotter.pause())
        return events + (
            self._watch(self._awake.pause()) if self._awake and self._in_segment else []
        )

    def end(self) -> list[Event]:
        events = self._wake(self._spotter.end())
        if self._awake and self._in_segment:
            self._in_segment = False
            events += self._watch(self._awake.end())
        return events

    def accept_silence(self, samples: Samples, end: int) -> None:
        if self._awake:
            self._awake.accept_silence(samples, end)

    def idle(self, position: int) -> list[Event]:
        if not self._awake:
            if self._follower:
                self._follower.rest(position)
            return []
        events = self._watch(self._awake.idle(position))
        deadline = min(self._silence_deadline, self._speech_deadline)
        return events + (self._sleep() if seconds(position) >= deadline else [])

    def wait_again(self, position: int) -> list[Event]:
        self._wait_from(seconds(position))
        return self._watch(self._awake.wait_again(position)) if self._awake else []

    def stay_awake(self, position: int) -> None:
        if not self._awake:
            self._awake, self._phrase_end = self._follower, position - ECHO_SAMPLES
            self._echo_level, self._has_words = 0.0, False
            self._speaker.follow_again(position)
        self._wait_from(seconds(position))

    def finish(self) -> list[Event]:
        return self._sleep()

    def narrow(self, effort: float) -> None:
        self._spotter.narrow(effort)
        if self._follower:
            self._follower.narrow(effort)

    @property
    def holds_open(self) -> bool:
        return bool(self._awake and self._in_segment and self._awake.holds_open)

    def set_executor(self, background: Background) -> None:
        if self._follower:
            self._follower.set_executor(background)

    def _is_left_alone(self, now: float) -> bool:
        """Though sound goes on. Fainter talk does not keep it awake."""
        if now - seconds(self._speaker.last_heard) < self._settings.pause:
            return False
        return (self._dictating and self._has_words) or now >= self._silence_deadline

    def _wake(self, detections: list[Detection]) -> list[Event]:
        events: list[Event] = []
        for detection in detections:
            if isinstance(detection.event, Almost):
                events += [] if self._awake else [detection.event]
                continue
            # In a dictated text, or within a command, the phrase is only a word like any other.
            if self._awake and (self._dictating or detection.embedded):
                continue
            ended = self._sleep()
            events += [event for event in ended if not isinstance(event, Rejected | Asleep)]
            events += [detection.event, *self._rouse(detection)]
        return events

    def _rouse(self, detection: Detection) -> list[Event]:
        if not self._follower:
            return []
        self._awake, self._phrase_end = self._follower, detection.end
        self._wait_from(detection.event.end)
        sound = self._since(round(detection.event.start * SAMPLE_RATE))
        self._echo_level = ECHO_LEVEL * _level(sound)
        self._speaker.follow(sound, round(detection.event.start * SAMPLE_RATE), detection.end)
        self._has_words = False
        return self._pass_on(self._since(detection.end))

    def _wait_from(self, time: float) -> None:
        self._silence_deadline = time + self._settings.timeout
        self._speech_deadline = self._silence_deadline + self._longest

    def _pass_on(self, samples: Samples) -> list[Event]:
        """Within the phrase's own segment, the follower starts once more than an echo is heard."""
        if not self._awake:
            return []
        if self._in_segment:
            return self._watch(self._awake.accept_audio(samples))
        past_echo = self._recent.end - self._phrase_end - ECHO_SAMPLES
        if past_echo <= 0 or _level(samples[-past_echo:]) <= self._echo_level:
            return []
        self._in_segment = True
        rest = self._since(
            max(
                self._phrase_end,
                self._recent.end - len(samples) - LEAD_IN_SAMPLES,
            )
        )
        events = self._awake.begin(self._recent.end - len(rest))
        return self._watch(events + self._awake.accept_audio(rest))

    def _since(self, position: int) -> Samples:
        return self._recent.between(position, self._recent.end)

    def _watch(self, events: list[Event]) -> list[Event]:
        """Pass the follower's events on, and learn from them when to sleep."""
        for event in events:
            if isinstance(event, Intent):
                self._sleep()
                return [*events[: events.index(event) + 1], Asleep(reason="done")]
            if isinstance(event, Word) and self._is_callers(event):
                self._silence_deadline, self._has_words = event.end + self._settings.pause, True
        return events

    def _is_callers(self, event: Event) -> bool:
        is_said = isinstance(event, Word) and self._speaker.spoke_after(event.start * SAMPLE_RATE)
        return is_said or isinstance(event, Intent)

    def _sleep(self, reason: Literal["timeout", "too long"] = "timeout") -> list[Event]:
        follower, self._awake = self._awake, None
        if not follower:
            return []
        self._speaker.forget()
        events = follower.end() if self._in_segment else []
        self._in_segment = False
        events += follower.finish()
        has_words = self._has_words or any(map(self._is_callers, events))
        return [*events, Asleep(reason="done" if has_words and reason == "timeout" else reason)]


def _level(samples: Samples) -> float:
    """The root mean square of the loudest block."""
    blocks = np.pad(samples, (0, -len(samples) % BLOCK_SAMPLES)).reshape(-1, BLOCK_SAMPLES)
    return float(np.sqrt(np.square(blocks).mean(axis=1).max(initial=0)))
