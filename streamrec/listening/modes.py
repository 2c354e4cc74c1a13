"""Chooses what to listen for."""

from collections.abc import Callable

from streamrec.config import Config
from streamrec.listening.dictation import Dictation
from streamrec.listening.listener import Listener
from streamrec.models import load_model


def load_listeners(config: Config) -> Callable[[], Listener]:
    """Do all the loading and checking, and return what makes a listener for each stream."""
    model = load_model(config)
    model.dictation_graph()
    return lambda: Dictation(model, config.alternatives)
