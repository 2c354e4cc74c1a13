"""The one copy of the model, and a recognizer on it for whatever a client asks."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from msgspec.structs import replace

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.language.spelling import find_rules
from streamrec.listening.dictation.listener import Dictation
from streamrec.listening.dictation.phrase_list import UNKNOWN, PhraseList
from streamrec.listening.modes import load_listeners, proposing
from streamrec.models.model import Model
from streamrec.models.registry import BUILT_IN, is_second_pass, load_model
from streamrec.recognizer import Recognizer, with_listeners

if TYPE_CHECKING:
    from streamrec.models.whisper.model import WhisperModel
    from streamrec.models.whisper.network import WhisperNetwork

_ENGLISH_MODELS = (BUILT_IN, "wav2vec2")
_KEPT_PHRASE_LISTS = 16  # a program sends the same few again and again


class _YieldingNetwork:
    """A pass over a long window takes seconds, so it gives way before each run of the network."""

    def __init__(self, network: "WhisperNetwork", give_way: Callable[[], None]) -> None:
        self._network, self._give_way = network, give_way

    def __getattr__(self, name: str) -> Any:
        if name in ("encode", "decode"):
            self._give_way()
        return getattr(self._network, name)


class ApiEngine:
    """Its methods may take a while, and may run on several threads at once."""

    def __init__(self, config: Config, give_way: Callable[[], None]) -> None:
        self.config = config = replace(config, wake=(), dictate=False)
        self.name = Path(config.model).name
        self.language = Path(config.language).stem
        self._whisper: WhisperModel | None = None
        if is_second_pass(config.model):
            from streamrec.models.whisper import model

            self._whisper = model.WhisperModel(config)
            network = _YieldingNetwork(self._whisper.network, give_way)
            self._whisper.network = cast("WhisperNetwork", network)
        self.is_prose = bool(self._whisper and not config.grammar)
        self._listeners = load_listeners(
            config, True, self._whisper, None if self.is_prose else self._model
        )
        self._phrase_list = lru_cache(_KEPT_PHRASE_LISTS)(
            lambda phrases: PhraseList(self._model, phrases, give_way)
        )

    def for_upload(self, language: str, prompt: str) -> Recognizer:
        """Only Whisper takes a prompt. Raises `ConfigError` for a language that the model lacks."""
        config, listeners = self.config, self._listeners
        code = language.lower().replace("_", "-").partition("-")[0]
        if self._whisper and self.is_prose:
            detects = config.serve.detect_language and config.language == "en"
            language = language or ("auto" if detects else config.language)
            listeners = load_listeners(config, config.live, self._whisper.steered(language, prompt))
        elif config.model in _ENGLISH_MODELS and code not in ("", "auto", self.language):
            raise ConfigError(
                f"{self.name} has no language `{language}`; start the server with --model whisper"
            )
        return with_listeners(config, listeners)

    def for_stream(self, rate: int, phrases: tuple[str, ...], alternatives: int) -> Recognizer:
        """`alternatives` are wanted besides the best reading."""
        config, listeners = self.config, self._listeners
        if phrases and self._whisper and not self._has_spelling:
            prompt = ", ".join(each for each in phrases if each != UNKNOWN)
            whisper = self._whisper.steered(config.language, prompt)
            listeners = load_listeners(replace(config, grammar=""), True, whisper)
        elif phrases:
            listeners = partial(self._phrase_list(phrases).new_listener, alternatives)
        elif not (self._whisper or config.grammar):
            listeners = partial(Dictation, self._model, alternatives)
        return with_listeners(config, listeners, rate)

    def tokens(self, text: str) -> list[int]:
        """Whisper's; other models have none."""
        return self._whisper.network.tokens.encode(text) if self._whisper else []

    @property
    def _has_spelling(self) -> bool:
        """Whether the built-in model can say the words of this language."""
        return self.config.language == "en" or bool(find_rules(self.config.language))

    @cached_property
    def _model(self) -> Model:
        """Whisper cannot be held to a list of words, so beside it stands the built-in model."""
        return load_model(proposing(self.config) if self._whisper else self.config)
