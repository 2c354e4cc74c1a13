"""Synthetic sounds that hold no speech: noise, music, clatter and animal-like calls.

The ranges here were not tuned. They only need to be wide enough that real sounds fall among them.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from streamrec.audio.arrays import SAMPLE_RATE, Doubles
from streamrec.training.augment import filtered

_MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
_TABLE_PHASES = np.arange(1024) * (2 * np.pi / 1024)


def coloured_noise(length: int, random: Generator) -> Doubles:
    """Hiss, rumble or anything between, whose level may waver."""
    noise = filtered(random.standard_normal(length), random.normal(0, 5, 6), random.uniform(-1, 9))
    return noise * 10 ** (_wandering(length, random.uniform(0.3, 4), random) * random.random() / 5)


def music(length: int, random: Generator) -> Doubles:
    """A few instruments that play in one key and one tempo, often with drums."""
    beat = int(SAMPLE_RATE * random.uniform(0.12, 0.35))
    key = random.uniform(33, 45)
    mix = np.zeros(length)
    for _ in range(random.integers(2, 6)):
        timbre, decay = _timbre(random), random.uniform(0, 8)
        octave, attack = random.integers(0, 4), 10 ** random.uniform(-2.5, -0.8)
        span, gain = beat * 2 ** random.integers(0, 4), random.uniform(0.3, 1)
        seconds = np.arange(2 * span) / SAMPLE_RATE
        release = np.linspace(2, 0, len(seconds)).clip(max=1)
        envelope = gain * (seconds / attack).clip(max=1) * np.exp(-decay * seconds) * release
        vibrato = 1 + random.choice([0, 0.008]) * np.sin(2 * np.pi * 5.5 * seconds)
        for start in range(0, length, span):
            note = key + 12 * octave + random.choice(_MAJOR_SCALE)
            hertz = 440 * 2 ** ((note - 69) / 12)
            add_at(mix, start, envelope * _tone(timbre, hertz * vibrato))
    for _ in range(random.integers(0, 4)):
        drum, pattern = _burst(random), random.random(8) < 0.4
        for number, start in enumerate(range(0, length, beat)):
            add_at(mix, start, drum * pattern[number % 8])
    return mix


def clatter(length: int, random: Generator) -> Doubles:
    """Knocks, clinks, hisses and calls of one to three kinds."""
    kinds = [(_burst, _clink, _call)[random.integers(3)] for _ in range(random.integers(1, 4))]
    return scattered(length, lambda: kinds[random.integers(len(kinds))](random), random)


def scattered(length: int, event: Callable[[], Doubles], random: Generator) -> Doubles:
    """At least one event, at random times and levels."""
    mix = np.zeros(length)
    for _ in range(1 + random.poisson(random.uniform(0.2, 2.5) * length / SAMPLE_RATE)):
        start = int(random.integers(1 + length * 9 // 10))
        add_at(mix, start, event() * 10 ** random.uniform(-1, 0))
    return mix


def add_at(mix: Doubles, start: int, sound: Doubles) -> None:
    """Adds as much of `sound` as there is room for."""
    room = mix[start : start + len(sound)]
    room += sound[: len(room)]


def _burst(random: Generator) -> Doubles:
    length = int(SAMPLE_RATE * 10 ** random.uniform(-1.7, -0.3))
    noise = filtered(random.standard_normal(length), random.normal(0, 8, 8), random.uniform(-3, 9))
    attack = (np.linspace(0, 1, length) / 10 ** random.uniform(-2.5, -0.5)).clip(max=1)
    envelope = attack * np.exp(-np.linspace(0, random.uniform(3, 7), length))
    return noise / np.abs(noise).max() * envelope * 2


def _clink(random: Generator) -> Doubles:
    seconds = np.arange(SAMPLE_RATE // 2) / SAMPLE_RATE
    hertz, decays = 10 ** random.uniform(2.3, 3.85, (5, 1)), 10 ** random.uniform(0.9, 2, (5, 1))
    return (np.sin(2 * np.pi * hertz * seconds) * np.exp(-decays * seconds)).mean(0) * 2


def _call(random: Generator) -> Doubles:
    """A rough, gliding tone through resonances, like a bark, a cry or a squeak."""
    length = int(SAMPLE_RATE * 10 ** random.uniform(-1, 0.1))
    arch = np.sin(np.linspace(0, np.pi, length))
    octaves = random.uniform(-0.2, 0.6) * arch + 0.15 * _wandering(length, 6, random)
    octaves += random.uniform(0, 0.08) * _wandering(length, 200, random)
    tone = _tone(_timbre(random), 10 ** random.uniform(2.3, 3.1) * 2**octaves)
    rough = tone + random.uniform(0, 0.3) * random.standard_normal(length)
    call = filtered(rough, random.normal(0, 6, 10), 0) * np.abs(arch) ** random.uniform(0.2, 1)
    return call / np.abs(call).max()


def _timbre(random: Generator) -> Doubles:
    """One period of a tone with random harmonics."""
    harmonics = np.arange(1, random.integers(3, 14))
    amplitudes = random.random(len(harmonics)) / harmonics ** random.uniform(0.3, 2)
    period = (amplitudes[:, None] * np.sin(np.outer(harmonics, _TABLE_PHASES))).sum(0)
    return period / np.abs(period).max()


def _tone(timbre: Doubles, hertz: Doubles) -> Doubles:
    return timbre[(np.cumsum(hertz) * len(timbre) / SAMPLE_RATE).astype(int) % len(timbre)]


def _wandering(length: int, turns_per_second: float, random: Generator) -> Doubles:
    """A random curve of about unit variance."""
    knots = random.standard_normal(2 + int(turns_per_second * length / SAMPLE_RATE))
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)
