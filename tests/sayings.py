"""Synthetic takes of words, for the tests of teaching, adapting and evaluating."""

import io
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from streamrec.audio import Converter
from streamrec.audio.wav import write_wav
from streamrec.manifest import Row, write_manifest

REAL_SPEECH = Path("/usr/share/pocketsphinx/test/data")


@cache
def said(text, take=0):
    """Each take has its own pitch and pace. There is no silence at its ends."""
    manner = ["-v", "en-us", "-p", str(40 + 7 * (take % 4)), "-s", str(150 + 9 * (take % 5))]
    wav = subprocess.check_output(["espeak-ng", *manner, "--stdout", text])
    frames, rate = soundfile.read(io.BytesIO(wav), dtype="float32")
    converter = Converter(rate)
    return 0.5 * np.concatenate([converter.push(np.trim_zeros(frames)), converter.finish()])


def in_a_room(*sounds, pause=0.8, noise=0.001):
    """The sounds with a pause around each, over a faint hiss."""
    gap = np.zeros(int(pause * 16000))
    joined = np.concatenate([gap, *(part for sound in sounds for part in (sound, gap))])
    return (joined + np.random.default_rng(len(joined)).normal(0, noise, len(joined))).astype("f4")


def saved(path, samples):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_wav(path, samples)
    return path


def manifest_of(folder, words, takes=4):
    rows = [
        Row(
            saved(folder / f"{word}{take}.wav", in_a_room(said(word, take), pause=0.4)),
            word,
            ["ann", "bo"][take % 2],
        )
        for word in words
        for take in range(takes)
    ]
    write_manifest(folder / "manifest.tsv", rows)
    return folder / "manifest.tsv"
