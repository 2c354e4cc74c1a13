"""The recognizer that hears a dictation, whatever the daemon listens for otherwise."""

import tempfile
from pathlib import Path

from streamrec.config import Config, with_settings
from streamrec.desktop.phrases import FREQUENT
from streamrec.files.text import read_text
from streamrec.models.registry import BUILT_IN
from streamrec.recognizer import Recognizer
from streamrec.service.install.model_choice import for_free_speech

MARKS_BOOST = 3.0
"""In nats. Less hears "common" for "comma", and more the other way round."""


def dictation_recognizer(config: Config, own: Recognizer) -> Recognizer:
    """A fork of the daemon's `own` where that will do, since it shares the model."""
    if config.model == BUILT_IN and config.typing.commands:
        return _expecting_marks(for_free_speech(config))
    return Recognizer(for_free_speech(config)) if config.grammar or config.wake else own.fork()


def _expecting_marks(config: Config) -> Recognizer:
    """The built-in n-grams come from text, in which nobody says "comma".

    A vocabulary has one boost, so beside the user's terms the marks have theirs.
    """
    terms, boost = "\n".join(FREQUENT), MARKS_BOOST
    if config.vocabulary:
        terms, boost = f"{read_text(Path(config.vocabulary))}\n{terms}", config.boost
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".txt") as file:
        print(terms, file=file, flush=True)
        return Recognizer(with_settings(config, {"vocabulary": file.name, "boost": boost}))
