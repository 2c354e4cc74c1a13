"""Places clean speech in a scene: a room, a background, a microphone and a level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.random import Generator

from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Samples
from streamrec.features.fft import convolve
from streamrec.training.augment import filtered
from streamrec.training.neural import sounds

SPEEDS = (0.9, 1.15)
"""Most training speech is read aloud, and conversation is faster."""
ROOM_SHARE = 0.45
"""The share of scenes that have reverberation."""
DIRECT_TO_REVERBERANT_DB = (-9.0, 10.0)
"""From across a room to an arm's length."""
BACKGROUND_SHARES = {"none": 0.4, "noise": 0.26, "music": 0.12, "talker": 0.12, "babble": 0.1}
BACKGROUND_DB = {"noise": (1, 28), "music": (3, 20), "talker": (10, 22), "babble": (5, 20)}
"""How far each background lies below the speech. A lone talker must be clearly the fainter."""
FILTER_SHARE = 0.5
"""The share of scenes that pass through a random microphone's response."""
NARROW_BAND_SHARE = 0.08
"""The share of scenes that pass through a telephone's band."""
CLIPPED_SHARE = 0.04
PEAK_DBFS = (-38.0, -1.0)

_REVERBERATION_SAMPLES = SAMPLE_RATE
_DIRECT_SAMPLES = 40
_LEVEL_SAMPLES = 1600


@dataclass(frozen=True)
class Surroundings:
    """Recorded impulse responses and noises. Synthetic ones are used besides these."""

    rooms: Sequence[Samples] = ()
    noises: Sequence[Samples] = ()


class SceneMaker:
    """`talk` holds recordings of other people, for the background."""

    def __init__(self, around: Surroundings, talk: Sequence[Samples], random: Generator) -> None:
        self._around, self._talk, self._random = around, talk, random

    def with_speech(self, speech: Samples) -> Samples:
        random = self._random
        kind = random.choice(list(BACKGROUND_SHARES), p=list(BACKGROUND_SHARES.values()))
        # Until the near voice begins, nothing shows that a talker is only the background.
        longest_lead = {"talker": 0.15, "none": 0.3}.get(kind, random.choice([0.3, 1.5]))
        padding = random.uniform((-0.1, 0), (longest_lead, 0.5)).clip(0) * SAMPLE_RATE
        paced = soxr.resample(speech, random.uniform(*SPEEDS), 1, "MQ")
        sound = self._in_room(np.pad(paced, padding.astype(int)).astype(float), ROOM_SHARE)
        if kind != "none":
            background = self._background(kind, len(sound))
            gain = 10 ** (-random.uniform(*BACKGROUND_DB[kind]) / 20)
            sound += background * (gain * level(sound) / level(background))
        return self._recorded(sound)

    def without_speech(self) -> Samples:
        length = int(self._random.uniform(1, 6) * SAMPLE_RATE)
        kinds = self._random.choice(["noise", "music"], self._random.integers(1, 3), p=[0.75, 0.25])
        layers = (self._background(kind, length) for kind in kinds)
        gains = 10 ** self._random.uniform(-1.5, 0, len(kinds))
        levelled = [each * gain / level(each) for each, gain in zip(layers, gains, strict=True)]
        return self._recorded(np.sum(levelled, axis=0))

    def _background(self, kind: str, length: int) -> Doubles:
        random = self._random
        if kind == "music":
            return self._in_room(sounds.music(length, random), 0.7)
        if kind != "noise" and self._talk:
            talkers = 1 if kind == "talker" else random.integers(3, 7)
            voices = [self._other_voice(length) for _ in range(talkers)]
            return self._in_room(np.sum(voices, axis=0), 0.6)
        if self._around.noises and random.random() < 0.5:
            return self._recorded_noise(length)
        if random.random() < 0.5:
            return self._in_room(sounds.clatter(length, random), 0.6)
        return sounds.coloured_noise(length, random)

    def _other_voice(self, length: int) -> Doubles:
        voice = np.empty(0)
        while len(voice) < 2 * length:
            more = self._talk[int(self._random.integers(len(self._talk)))]
            voice = np.concatenate((voice, more / level(more)))
        return voice[self._random.integers(len(voice) - length) :][:length]

    def _recorded_noise(self, length: int) -> Doubles:
        """A long recording is played from anywhere, and a short one is scattered as events."""
        random = self._random
        odds = np.sqrt([len(noise) for noise in self._around.noises])
        noise = self._around.noises[random.choice(len(odds), p=odds / odds.sum())]
        speed = 2 ** random.uniform(-0.5, 0.5)
        if len(noise) < 4 * SAMPLE_RATE:
            event = soxr.resample(noise, speed, 1, "LQ").astype(float)
            return sounds.scattered(length, lambda: event, random)
        stretch = noise.take(random.integers(len(noise)) + np.arange(2 * length), mode="wrap")
        return soxr.resample(stretch, speed, 1, "LQ")[:length].astype(float)

    def _in_room(self, sound: Doubles, share: float) -> Doubles:
        """The direct sound keeps its place in time, and the length does not change."""
        random = self._random
        if random.random() > share:
            return sound
        tail = self._reverberation()
        gain = 10 ** (-random.uniform(*DIRECT_TO_REVERBERANT_DB) / 20)
        response = np.r_[
            1, np.zeros(_DIRECT_SAMPLES), tail * gain / np.sqrt(np.sum(tail**2) + 1e-20)
        ]
        return convolve(sound.astype(np.float32), response)[: len(sound)].astype(float)

    def _reverberation(self) -> Doubles:
        """What follows the direct sound in an impulse response."""
        random, rooms = self._random, self._around.rooms
        seconds = np.arange(_REVERBERATION_SAMPLES) / SAMPLE_RATE
        if rooms and random.random() < 0.7:
            room = rooms[int(random.integers(len(rooms)))]
            room = soxr.resample(room, random.uniform(0.85, 1.2), 1, "LQ")
            tail = room[np.abs(room).argmax() + _DIRECT_SAMPLES :][: len(seconds)]
            # Halls and churches are damped towards the rooms that people dictate in.
            return tail * np.exp(-random.uniform(1, 6) * seconds[: len(tail)])
        noise = random.standard_normal(len(seconds))
        noise *= random.random(len(seconds)) < 0.02 + 20 * seconds  # Early echoes are sparse.
        decayed = noise * 10 ** (-3 * seconds / random.uniform(0.15, 0.9))
        return filtered(decayed, random.normal(0, 2, 4), random.uniform(0, 2))

    def _recorded(self, sound: Doubles) -> Samples:
        """As a microphone and a 16-bit converter give it."""
        random = self._random
        if random.random() < FILTER_SHARE:
            sound = filtered(sound, random.normal(0, 3, 6), random.uniform(-2, 2))
        if random.random() < NARROW_BAND_SHARE:
            rate = random.choice([7000, 8000, 11025])
            thin = filtered(sound, np.zeros(1), random.uniform(-4, 0))
            sound = soxr.resample(soxr.resample(thin, SAMPLE_RATE, rate), rate, SAMPLE_RATE)
        peak_db = random.uniform(*(3, 14) if random.random() < CLIPPED_SHARE else PEAK_DBFS)
        sound = sound * 10 ** (peak_db / 20) / (np.abs(sound).max() + 1e-12)
        return (np.rint(sound.clip(-1, 1) * 32767) / 32768).astype(np.float32)


def level(sound: Samples | Doubles) -> float:
    """The root mean square of the louder half of a sound, so that pauses do not count."""
    powers = np.add.reduceat(sound**2, np.arange(0, len(sound), _LEVEL_SAMPLES)) / _LEVEL_SAMPLES
    return float(np.sqrt(powers[powers >= np.median(powers)].mean())) + 1e-9
