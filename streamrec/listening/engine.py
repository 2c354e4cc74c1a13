"""Loads each model once, and makes the listeners for the daemon, for files and for the servers."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from streamrec.config import Config, with_settings
from streamrec.detect.parameters import load_parameters
from streamrec.errors import ConfigError
from streamrec.files.memory import release_files
from streamrec.language.spelling import find_rules
from streamrec.listening.dictation.listener import Dictation
from streamrec.listening.listener import NewListener
from streamrec.models.model import Model
from streamrec.models.registry import BUILT_IN, find_kind, load_model
from streamrec.models.verifier import Verifier

if TYPE_CHECKING:
    from streamrec.language.grammar.syntax import Rules
    from streamrec.listening.commands.sentences import Commands
    from streamrec.listening.dictation.phrase_list import PhraseList
    from streamrec.listening.lexicon import PhraseLexicon
    from streamrec.listening.rejection.classifier import Task
    from streamrec.listening.rejection.scoring import BackgroundModel
    from streamrec.models.whisper.model import WhisperModel


class Engine:
    """The models that one configuration names, for any number of streams and threads.

    Its methods do all the loading and checking that their result needs, so they may take long. What
    they return makes a listener quickly. A model or module is loaded when it is first needed.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.detector = load_parameters(config.detector.model)
        self._kind = find_kind(config.model)
        self._models: dict[tuple[str, str, str], Model] = {}
        self._backgrounds: dict[Model, BackgroundModel] = {}

    def with_settings(self, settings: Mapping[str, Any]) -> "Engine":
        """An engine on the same loaded models, with other settings of the search or its words."""
        other = copy.copy(self)
        other.config = with_settings(self.config, settings)
        vars(other).pop("model", None)
        return other

    @cached_property
    def second_pass(self) -> "WhisperModel | None":
        """The model that writes prose and gives second opinions, if the settings name one."""
        return self._kind.load(self.config) if self._kind.first_pass else None

    @cached_property
    def model(self) -> Model:
        """The model of our own search. Under a second pass, it proposes commands and phrases."""
        config = self.config
        if self._kind.first_pass:
            language = config.language if find_rules(config.language) else "en"
            config = replace(config, model=self._kind.first_pass, language=language)
        return self._load(config)

    def listener(self, live: bool = True) -> NewListener:
        """What the settings ask for. Unless `live`, words may come as late as is fastest."""
        config, follower = self.config, None
        if config.grammar and config.dictate:
            raise ConfigError("--grammar and --dictate exclude each other; give only one")
        if config.grammar:
            task: Task = "called command" if config.wake else "command"
            follower = self.grammar(Path(config.grammar), task)
        elif config.dictate or not config.wake:
            follower = self.dictation(live or bool(config.wake))
        if config.wake or not follower:
            follower = self.wake(config.wake, follower, config.dictate)
        release_files()
        return follower

    def dictation(
        self,
        live: bool = True,
        alternatives: int | None = None,
        language: str = "",
        prompt: str = "",
    ) -> NewListener:
        """Free speech. Only a second pass takes another `language` or a `prompt`."""
        if not self.second_pass:
            self.model.dictation_graph()
            count = self.config.alternatives if alternatives is None else alternatives
            return partial(Dictation, self.model, count)
        from streamrec.listening.dictation.whisper_files import WhisperOnFiles
        from streamrec.listening.dictation.whisper_live import LiveWhisper

        whisper = self.second_pass.steered(language or self.second_pass.language, prompt)
        if not live:
            return partial(WhisperOnFiles, whisper)
        has_first_pass = whisper.language in ("en", "auto")
        return partial(LiveWhisper, whisper, self._first_pass if has_first_pass else None)

    def grammar(self, source: "Path | Rules", task: "Task" = "command") -> NewListener:
        """The sentences of a grammar, on an open microphone."""
        from streamrec.listening.commands.listener import GrammarListener

        return partial(GrammarListener, self.commands(source, task))

    def commands(
        self,
        source: "Path | Rules",
        task: "Task" = "command",
        lexicon: "PhraseLexicon | None" = None,
        language: str = "",
    ) -> "Commands":
        """A compiled grammar. A second pass verifies its sentences in `language`, if given."""
        from streamrec.listening.commands.sentences import Commands
        from streamrec.listening.lexicon import PhraseLexicon

        verifier, lexicon = self._verifier(language), lexicon or PhraseLexicon(self.model)
        return Commands(lexicon, self._background(self.model), source, verifier, task)

    def wake(
        self, phrases: Sequence[str], follower: NewListener | None = None, dictates: bool = False
    ) -> NewListener:
        """Wake phrases, after which `follower` hears a command, or speech if it `dictates`."""
        from streamrec.listening.lexicon import PhraseLexicon
        from streamrec.listening.wake.controller import WakeController
        from streamrec.listening.wake.keyword_search import WakePhrases

        verifier, model = self._verifier(), self._wake_model
        ready = WakePhrases(PhraseLexicon(model), self._background(model), phrases, verifier)
        return lambda: WakeController(ready, follower() if follower else None, dictates)

    def phrase_list(self, phrases: Iterable[str], between: Callable[[], None]) -> "PhraseList":
        """Dictation in the words of these phrases. `between` is called for each new word."""
        from streamrec.listening.dictation.phrase_list import PhraseList

        return PhraseList(self._background(self.model), phrases, between)

    @cached_property
    def _wake_model(self) -> Model:
        model = self.model
        name = self.config.commands.wake_model or (BUILT_IN if model.is_costly else "")
        return self._load(replace(model.config, model=name)) if name else model

    @cached_property
    def _first_pass(self) -> Model:
        """It guesses at English with a narrow search. The user's words are left to Whisper."""
        config = Config(model=self._kind.first_pass, preset="fast", neural=self.config.neural)
        model = self._load(config)
        model.dictation_graph()
        return model

    def _verifier(self, language: str = "") -> Verifier | None:
        whisper = self.second_pass
        return whisper.steered(language or whisper.language, "").verifier() if whisper else None

    def _load(self, config: Config) -> Model:
        key = config.model, config.dictionary, config.language
        if key not in self._models:
            self._models[key] = load_model(config)
        return self._models[key].with_config(config)

    def _background(self, model: Model) -> "BackgroundModel":
        from streamrec.listening.rejection.scoring import BackgroundModel

        if model not in self._backgrounds:
            self._backgrounds[model] = BackgroundModel(model)
        return self._backgrounds[model]
