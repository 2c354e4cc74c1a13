"""Real sentences to cut and splice, and a synthetic book."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.models.registry import load_model
from streamrec.tools.alignment.aligner import align
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import parse_script
from streamrec.training.progress import quietly

DATA = Path("/usr/share/pocketsphinx/test/data")
AUSTEN = [
    "And Mr. John Dashwood had then leisure to consider how much there might be prudently in his "
    "power to do for them.",
    "He was not an ill-disposed young man,",
    "unless to be rather cold-hearted and rather selfish is to be ill-disposed.",
    "Had he married a more amiable woman, he might have been made still more respectable than he "
    "was.",
    "He might even have been made amiable himself.",
]


@pytest.fixture(scope="session")
def austen():
    """Five sentences of one reader: each one's text and samples."""
    clips = sorted((DATA / "librivox").glob("*.wav"))
    return list(zip(AUSTEN, map(read_audio, clips), strict=True))


@pytest.fixture(scope="session")
def other_talk():
    clips = [*sorted((DATA / "cards").glob("*.wav")), DATA / "goforward.raw", DATA / "numbers.raw"]
    return np.concatenate([read_audio(clip) for clip in clips])


@pytest.fixture(scope="session")
def model():
    return load_model(Config())


@pytest.fixture
def save(tmp_path):
    def write(pieces, name="book.wav"):
        soundfile.write(tmp_path / name, np.concatenate(pieces), SAMPLE_RATE)
        return tmp_path / name

    return write


@pytest.fixture
def aligned(model, save):
    def run(pieces, text, tolerance=1.0, progress=quietly):
        with Recording(save(pieces)) as recording:
            lexicon = ScriptLexicon(parse_script(text), model.pronounce)
            return align(recording, lexicon, model, tolerance, progress)

    return run


@pytest.fixture(scope="session")
def espeak(tmp_path_factory):
    path = tmp_path_factory.mktemp("espeak") / "said.wav"

    def say(text, voice="en-us"):
        """With no silence at either end."""
        subprocess.run(["espeak-ng", "-v", voice, "-w", path, "--", text], check=True)
        samples = read_audio(path)
        loud = np.flatnonzero(abs(samples) > 0.003)
        return samples[loud[0] : loud[-1]]

    return say


@pytest.fixture(scope="session")
def finnish_book(espeak):
    """Its text, its samples, and for each sentence its start and end in seconds."""
    words = """talo kissa metsä järvi sininen punainen iloinen suuri pieni lintu kala vene saari
        tuuli sade lumi kesä talvi aamu ilta laulaa nukkuu istuu menee tulee sanoo näkee ottaa
        mutta koska sitten aina hän minä sinä poika tyttö äiti isä koira omena maito leipä"""
    random = np.random.default_rng(1)
    sentences, pieces, spans = [], [np.zeros(SAMPLE_RATE // 2)], []
    for _ in range(36):
        sentences.append(" ".join(random.choice(words.split(), random.integers(3, 10))))
        start = sum(map(len, pieces))
        pieces += [espeak(sentences[-1], "fi"), np.zeros(random.integers(6000, 12000))]
        spans.append((start / SAMPLE_RATE, (start + len(pieces[-2])) / SAMPLE_RATE))
    samples = np.concatenate(pieces)
    samples += random.normal(0, 0.001, len(samples))
    return [f"{sentence.capitalize()}." for sentence in sentences], samples, np.array(spans)
