"""Chooses what to listen for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.listening.dictation import Dictation
from streamrec.listening.listener import Listener
from streamrec.models.kinds import load_model
from streamrec.models.model import Model

NewListener = Callable[[], Listener]


def load_listeners(config: Config) -> NewListener:
    """Do all the loading and checking, and return what makes a listener for each stream."""
    if config.grammar and config.dictate:
        raise ConfigError("--grammar and --dictate exclude each other; give only one")
    model = load_model(config)
    if not config.wake:
        return _commands(model) if config.grammar else _dictation(model)
    follower = _commands(model) if config.grammar else _dictation(model) if config.dictate else None
    wake_model = config.commands.wake_model or ("en-us" if model.is_costly else "")
    return _wake(load_model(replace(config, model=wake_model)) if wake_model else model, follower)


def _dictation(model: Model) -> NewListener:
    model.dictation_graph()
    return partial(Dictation, model, model.config.alternatives)


def _commands(model: Model) -> NewListener:
    from streamrec.listening.grammar import GrammarListener
    from streamrec.listening.lexicon import PhraseLexicon
    from streamrec.listening.sentences import Commands

    return partial(GrammarListener, Commands(PhraseLexicon(model), Path(model.config.grammar)))


def _wake(model: Model, follower: NewListener | None) -> NewListener:
    from streamrec.listening.keyword_search import WakePhrases
    from streamrec.listening.lexicon import PhraseLexicon
    from streamrec.listening.wake import WakeListener

    phrases = WakePhrases(PhraseLexicon(model), model.config.wake)
    return lambda: WakeListener(phrases, follower() if follower else None)
