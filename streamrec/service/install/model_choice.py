"""The models that a new user is offered, and what happens when one cannot be had."""

import logging

from streamrec.config import ConfigSource
from streamrec.errors import StreamrecError
from streamrec.models.registry import BUILT_IN, NEURAL
from streamrec.recognizer import Recognizer

RECOMMENDED = "whisper"
OFFERED = {
    RECOMMENDED: "text with capitals and marks, in 99 languages; 290 MB",
    "whisper-tiny": "the same for a slow machine, with more errors; 150 MB",
    "whisper-small": "the same for a fast machine, with fewer errors; 970 MB",
    NEURAL: "English in lower case, sooner than Whisper and on far less CPU; 290 MB",
    "wav2vec2": "clear English, in lower case; 378 MB",
    BUILT_IN: "commands and wake phrases, on little CPU; built in",
}

log = logging.getLogger(__name__)


def load_for_dictation(source: ConfigSource) -> Recognizer:
    """Fetch the model if need be, even where a grammar or a wake phrase would not use it yet."""
    return Recognizer(source.load(), grammar="", wake=(), dictate=False)


def prefer(source: ConfigSource, model: str) -> ConfigSource:
    """The settings with `model` in place of the built-in one, if it can be had.

    A model that a flag names stays. So does one that the file names, unless it is the built-in one.
    """
    if "model" in source.overrides or source.load().model != BUILT_IN:
        return source
    preferred = source._replace(overrides={**source.overrides, "model": model})
    try:
        load_for_dictation(preferred)
    except StreamrecError as error:
        log.warning("%s", error)
        log.warning("going on with the built-in model, which makes far more errors than %s", model)
        return source
    return preferred
