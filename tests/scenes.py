"""Several voices in several rooms: what the tests of accuracy listen to."""

import io
import re
import subprocess
from functools import cache

import numpy as np
import soundfile
import soxr
from recordings import DATA, RATE, novel

from streamrec import read_audio

SENTENCES = (
    "the train to the city leaves at half past seven in the morning",
    "we should buy some bread and milk on the way home",
    "she opened the window because the room was getting too warm",
    "nobody in the office could remember where the key had been left",
    "it has been raining all week and the river is very high",
    "my brother wants to learn how to play the piano next year",
    "please tell the children that dinner will be ready in ten minutes",
    "the old man walked slowly down the street with his dog",
)
"""Written for this test. They hold no command and no wake phrase."""

LOOK_ALIKES = (
    *("he can do it", "he came later", "hey can you hear me", "hey customer", "hey peter"),
    *("a commuter train", "the commuters", "pay the plumber"),
)
"""Phrases that resemble "hey computer" and can be told from it. A closer one, such as "they
compete", wakes the built-in model in every voice, so it would show no change for the worse."""

VOICES = ("slt", "rms", "awb")
"""Flite's: a woman and two men."""


@cache
def spoken(text, voice, tract=1.0):
    """With a `tract` above 1 every frequency is raised, as by a smaller speaker."""
    line = ["flite", "-voice", voice, "--setf", f"duration_stretch={tract}", "-t", text]
    wav = subprocess.check_output([*line, "-o", "/dev/stdout"])
    samples, rate = soundfile.read(io.BytesIO(wav), dtype="float32")
    return 0.5 * soxr.resample(samples, rate * tract, RATE)


@cache
def cards():
    """Five short recordings of playing cards being named, each with its text."""
    lines = (DATA / "cards/cards.transcription").read_text()
    found = re.findall(r"<s> (.*?) +</s> \((.*)\)", lines)
    return [(read_audio(DATA / f"cards/{name}.wav"), text) for text, name in found]


def reading(voice, tract=1.0):
    """A voice's sentences with their texts; `novel` is the real reader."""
    return novel() if voice == "novel" else [(spoken(s, voice, tract), s) for s in SENTENCES]


def clean(samples):
    return samples + _noise(len(samples), slope=0) * 3e-4


def noisy(samples, snr_db=18):
    """Over a steady noise whose power falls with frequency, like a fan's."""
    return samples + _noise(len(samples), slope=0.5) * samples.std() * 10 ** (-snr_db / 20)


def tinny(samples):
    """Through a small microphone that loses the low tones."""
    return clean(np.convolve(samples, [1, -1.5, 0.6], "same").astype(np.float32))


def _noise(length, slope):
    spectrum = np.fft.rfft(np.random.default_rng(length).normal(size=length))
    hertz = np.fft.rfftfreq(length, 1 / RATE).clip(100)
    noise = np.fft.irfft(spectrum * hertz**-slope, length)
    return (noise / noise.std()).astype(np.float32)


def clatter():
    """Sounds that are no speech: knocks, beeps, sweeps and buzzes."""
    time = np.arange(RATE // 2) / RATE
    envelope = np.sin(np.pi * time / time[-1])
    for pitch in (140, 230, 380, 610, 950):
        phase = 2 * np.pi * pitch * (time + 0.6 * time**2)
        yield 0.3 * _noise(len(time) + pitch, 1)[pitch:] * np.exp(-25 * time)
        yield 0.2 * np.sin(phase) * envelope
        yield 0.1 * np.sign(np.sin(phase)) * envelope
