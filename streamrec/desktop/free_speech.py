"""The listener that hears a dictation, whatever the daemon listens for otherwise."""

import tempfile
from pathlib import Path

from streamrec.desktop.phrases import FREQUENT
from streamrec.files.text import read_text
from streamrec.listening.engine import Engine
from streamrec.listening.listener import NewListener
from streamrec.models.registry import BUILT_IN

MARKS_BOOST = 3.0
"""How strongly spoken marks are favoured, in nats. Less hears "common" for "comma", and more hears
"comma" for "common"."""


def typed_dictation(engine: Engine) -> NewListener:
    """Dictation on the daemon's loaded model, which expects spoken marks if they will be obeyed.

    The built-in n-grams come from written text, in which nobody says "comma", so the marks are
    added as own terms. A vocabulary has one boost, so beside the user's terms they get the user's.
    """
    config = engine.config
    if not (config.model == BUILT_IN and config.typing.commands):
        return engine.dictation()
    terms, boost = "\n".join(FREQUENT), MARKS_BOOST
    if config.vocabulary:
        terms, boost = f"{read_text(Path(config.vocabulary))}\n{terms}", config.boost
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".txt") as file:
        print(terms, file=file, flush=True)
        return engine.with_settings({"vocabulary": file.name, "boost": boost}).dictation()
