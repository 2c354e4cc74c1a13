"""Real speech from Debian's `pocketsphinx-testdata`, and ways to look at what is heard in it."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from streamrec import Recognizer, read_audio

DATA = Path("/usr/share/pocketsphinx/test/data")
RATE = 16000


@cache
def novel():
    """Five sentences of one reader, each with its text."""
    lines = (DATA / "librivox/transcription").read_text()
    return [
        (read_audio(DATA / f"librivox/{name}.wav"), text)
        for text, name in re.findall(r"<s> (.*) </s> \((.*)\)", lines)
    ]


@cache
def command():
    """A man says: go forward ten meters."""
    return read_audio(DATA / "goforward.raw")


def hiss(seconds, level, seed=0):
    return np.random.default_rng(seed).normal(0, level, int(seconds * RATE)).astype(np.float32)


@cache
def _default():
    return Recognizer()


def fresh():
    return _default().fork()


def hear(samples, recognizer=None):
    recognizer = recognizer or fresh()
    return recognizer.feed(samples) + recognizer.finish()


def only(kind, events):
    return [event for event in events if event.type == kind]


def text(events):
    return " ".join(word.text for word in only("word", events))
