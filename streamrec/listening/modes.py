"""Chooses what to listen for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.language.spelling import find_rules
from streamrec.listening.dictation.listener import Dictation
from streamrec.listening.listener import Listener
from streamrec.listening.rejection.classifier import Task
from streamrec.models.model import Model
from streamrec.models.registry import BUILT_IN, find_kind, is_second_pass, load_model
from streamrec.models.verifier import Verifier

if TYPE_CHECKING:
    from streamrec.models.whisper.model import WhisperModel

NewListener = Callable[[], Listener]


def load_listeners(
    config: Config,
    live: bool = True,
    whisper: "WhisperModel | None" = None,
    model: Model | None = None,
) -> NewListener:
    """Do all the loading and checking, and return what makes a listener for each stream.

    Unless `live`, words may come as late as is fastest. Give a model that is loaded already.
    """
    if config.grammar and config.dictate:
        raise ConfigError("--grammar and --dictate exclude each other; give only one")
    dictates = not config.grammar and (config.dictate or not config.wake)
    follower = verifier = None
    if is_second_pass(config.model):
        from streamrec.models.whisper.model import WhisperModel

        whisper = whisper or WhisperModel(config)
        follower = _whisper(whisper, live or bool(config.wake)) if dictates else None
        if follower and not config.wake:
            return follower
        verifier, config = whisper.verifier(), proposing(config)
    model = model or load_model(config)
    if config.grammar or (dictates and not follower):
        follower = _commands(model, verifier) if config.grammar else _dictation(model)
    if follower and not config.wake:
        return follower
    if wake_model := config.commands.wake_model or (BUILT_IN if model.is_costly else ""):
        model = load_model(replace(config, model=wake_model))
    return _wake(model, follower, verifier)


def proposing(config: Config) -> Config:
    """The settings of the first pass, which proposes commands and wake phrases to Whisper."""
    language = config.language if find_rules(config.language) else "en"
    return replace(config, model=find_kind(config.model).first_pass, language=language)


def _whisper(model: "WhisperModel", live: bool) -> NewListener:
    from streamrec.listening.dictation.whisper_files import WhisperOnFiles
    from streamrec.listening.dictation.whisper_live import LiveWhisper

    english = None
    if not live:
        return partial(WhisperOnFiles, model)
    if model.language in ("en", "auto"):
        english = load_model(Config(model=find_kind(model.config.model).first_pass, preset="fast"))
        english.dictation_graph()
    return partial(LiveWhisper, model, english)


def _dictation(model: Model) -> NewListener:
    model.dictation_graph()
    return partial(Dictation, model, model.config.alternatives)


def _commands(model: Model, verifier: Verifier | None) -> NewListener:
    from streamrec.listening.commands.listener import GrammarListener
    from streamrec.listening.commands.sentences import Commands
    from streamrec.listening.lexicon import PhraseLexicon

    task: Task = "called command" if model.config.wake else "command"
    commands = Commands(PhraseLexicon(model), Path(model.config.grammar), verifier, task)
    return partial(GrammarListener, commands)


def _wake(model: Model, follower: NewListener | None, verifier: Verifier | None) -> NewListener:
    from streamrec.listening.lexicon import PhraseLexicon
    from streamrec.listening.wake.controller import WakeController
    from streamrec.listening.wake.keyword_search import WakePhrases

    phrases = WakePhrases(PhraseLexicon(model), model.config.wake, verifier)
    return lambda: WakeController(phrases, follower() if follower else None)
