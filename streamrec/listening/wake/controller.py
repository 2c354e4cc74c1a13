"""Keeps a listener asleep until a wake phrase, and decides when it goes back to sleep."""

from typing import Literal

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.detect.level_endpointer import LevelMeter
from streamrec.detect.wake_speaker import ECHO_SAMPLES, WakeSpeakerTracker
from streamrec.events import Almost, Asleep, Event, Intent, Rejected, Word
from streamrec.listening.context import Analysis, Context
from streamrec.listening.listener import Listener
from streamrec.listening.steps import AnswerExpected, Audio, Flush, SegmentStart, Silence, Step
from streamrec.listening.timing import BLOCK_SAMPLES, LEAD_IN_SAMPLES, samples_in, seconds
from streamrec.listening.wake.follower import Follower
from streamrec.listening.wake.keyword_search import Detection, KeywordSpotter, WakePhrases

ECHO_LEVEL = 0.15
"""Sound below this share of a phrase's amplitude is only its echo, as is all sound within
`ECHO_SAMPLES` of it. The follower must not hear the echo alone, since it would raise that to the
level of speech. A higher share loses a faint command."""


class _PeakLevels(Analysis[float]):
    """The peak level in dB of each `Audio` step."""

    def __init__(self) -> None:
        super().__init__()
        self._meter = LevelMeter()

    def _analyse(self, step: Step) -> list[float]:
        if not isinstance(step, Audio):
            return []
        return [float(self._meter.push(step.samples).max(initial=0))]


class WakeController(Listener):
    """Reports wake phrases, and lets `follower` hear the sound from the end of each one on.

    The follower hears one command, or free speech up to a pause if it `dictates`. It may have
    another model than the phrases.
    """

    def __init__(self, phrases: WakePhrases, follower: Listener | None, dictates: bool) -> None:
        self._speaker = WakeSpeakerTracker()
        self._spotter = KeywordSpotter(phrases, self._speaker)
        self._follower, self._dictates = Follower(follower), dictates
        self.endpointing = follower.endpointing if follower else "shared"
        self._settings = settings = phrases.model.config.commands
        self._longest = settings.longest_dictation if dictates else settings.longest_command
        self._silence_deadline = self._speech_deadline = 0.0
        self._now = self._phrase_end = 0
        self._echo_level = 0.0
        self._has_words = False

    def attach(self, context: Context) -> None:
        self._levels = context.shared(_PeakLevels, _PeakLevels)
        self._spotter.attach(context)
        self._follower.attach(context)

    @property
    def holds_open(self) -> bool:
        return self._follower.holds_open

    def accept(self, step: Step) -> list[Event]:
        match step:
            case Silence() if not self._follower.is_awake:
                return self._follower.accept(step)
            case Silence(_, end):
                events = self._watch(self._follower.accept(step))
                is_due = seconds(end) >= min(self._silence_deadline, self._speech_deadline)
                return events + (self._sleep() if is_due else [])
            case Audio():
                return self._accept_audio(step) + self._wake(self._spotter.accept(step))
            case Flush(position, is_ignored):
                if not is_ignored:
                    return self._sleep()
                self._wait_from(seconds(position))
            case AnswerExpected(position):
                self._wake_without_phrase(position)
        events = self._wake(self._spotter.accept(step))
        return events + self._watch(self._follower.accept(step))

    def _accept_audio(self, step: Audio) -> list[Event]:
        self._speaker.accept_level(self._levels.read(step)[0], step.end)
        self._now = step.end
        events, now = self._pass_on(step.samples), seconds(step.end)
        if now >= self._speech_deadline:
            events += self._sleep("too long")
        elif self._follower.is_awake and self._is_left_alone(now):
            events += self._sleep()
        return events

    def _is_left_alone(self, now: float) -> bool:
        """Whether the speaker has stopped, though fainter talk may go on."""
        if now - seconds(self._speaker.last_heard) < self._settings.pause:
            return False
        return (self._dictates and self._has_words) or now >= self._silence_deadline

    def _wake(self, detections: list[Detection]) -> list[Event]:
        events: list[Event] = []
        for detection in detections:
            if isinstance(detection.event, Almost):
                events += [] if self._follower.is_awake else [detection.event]
                continue
            # In a dictated text, or within a command, the phrase is only a word like any other.
            if self._follower.is_awake and (self._dictates or detection.is_embedded):
                continue
            ended = self._sleep()
            events += [event for event in ended if not isinstance(event, Rejected | Asleep)]
            events += [detection.event, *self._rouse(detection)]
        return events

    def _rouse(self, detection: Detection) -> list[Event]:
        if not self._follower.wake():
            return []
        start = samples_in(detection.event.start)
        sound = self._spotter.sound_between(start, self._now)
        self._phrase_end, self._echo_level = detection.end, ECHO_LEVEL * _level(sound)
        self._has_words = False
        self._wait_from(detection.event.end)
        self._speaker.follow(sound, start, detection.end)
        return self._pass_on(self._spotter.sound_between(detection.end, self._now))

    def _wake_without_phrase(self, position: int) -> None:
        if not self._follower.is_awake and self._follower.wake():
            self._phrase_end, self._echo_level = position - ECHO_SAMPLES, 0.0
            self._has_words = False
            self._speaker.follow_again(position)
        self._wait_from(seconds(position))

    def _wait_from(self, time: float) -> None:
        self._silence_deadline = time + self._settings.timeout
        self._speech_deadline = self._silence_deadline + self._longest

    def _pass_on(self, samples: Samples) -> list[Event]:
        """Within the phrase's own segment, the follower starts once more than an echo is heard."""
        follower, now, events = self._follower, self._now, []
        if not follower.is_awake:
            return []
        if not follower.in_segment:
            past_echo = now - self._phrase_end - ECHO_SAMPLES
            if past_echo <= 0 or _level(samples[-past_echo:]) <= self._echo_level:
                return []
            start = max(self._phrase_end, now - len(samples) - LEAD_IN_SAMPLES)
            samples = self._spotter.sound_between(start, self._now)
            events = follower.accept(SegmentStart(now - len(samples)))
        return self._watch(events + follower.accept(Audio(samples, now)))

    def _watch(self, events: list[Event]) -> list[Event]:
        """Pass the follower's events on, and learn from them when to sleep."""
        for event in events:
            if isinstance(event, Intent):
                self._sleep()
                return [*events[: events.index(event) + 1], Asleep(reason="done")]
            if isinstance(event, Word) and self._is_speakers(event):
                self._silence_deadline, self._has_words = event.end + self._settings.pause, True
        return events

    def _is_speakers(self, event: Event) -> bool:
        """Whether the event shows that whoever said the phrase went on to say something."""
        is_said = isinstance(event, Word) and self._speaker.spoke_after(event.start * SAMPLE_RATE)
        return is_said or isinstance(event, Intent)

    def _sleep(self, reason: Literal["timeout", "too long"] = "timeout") -> list[Event]:
        if not self._follower.is_awake:
            return []
        self._speaker.forget()
        events = self._follower.sleep()
        has_words = self._has_words or any(map(self._is_speakers, events))
        return [*events, Asleep(reason="done" if has_words and reason == "timeout" else reason)]


def _level(samples: Samples) -> float:
    """The root mean square of the loudest block."""
    blocks = np.pad(samples, (0, -len(samples) % BLOCK_SAMPLES)).reshape(-1, BLOCK_SAMPLES)
    return float(np.sqrt(np.square(blocks).mean(axis=1).max(initial=0)))
