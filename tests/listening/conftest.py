from functools import cache

import numpy as np
import pytest
from sayings import REAL_SPEECH

from streamrec import Recognizer
from streamrec.audio import read_audio


@pytest.fixture(scope="session")
def real():
    """A recording from PocketSphinx's test data, by its path there."""

    @cache
    def real(name):
        if name.endswith(".raw"):
            return np.fromfile(REAL_SPEECH / name, "<i2") / np.float32(32768)
        return read_audio(REAL_SPEECH / name)

    return real


@pytest.fixture
def talk(real):
    return real("librivox/sense_and_sensibility_01_austen_64kb-0870.wav")


@pytest.fixture
def listen(tmp_path):
    """Makes a recognizer; `sentences` is the text of its grammar."""

    def listen(sentences=None, **settings):
        if sentences:
            (path := tmp_path / "sentences.ini").write_text(sentences)
            settings["grammar"] = path
        return Recognizer(**settings)

    return listen
