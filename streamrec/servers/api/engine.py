"""Chooses the recognizer for whatever a client of the API asks."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from msgspec.structs import replace

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.language.spelling import find_rules
from streamrec.listening.dictation.phrase_list import UNKNOWN
from streamrec.listening.engine import Engine
from streamrec.models.registry import BUILT_IN, NEURAL
from streamrec.recognizer import Recognizer

if TYPE_CHECKING:
    from streamrec.models.whisper.network import WhisperNetwork

_ENGLISH_MODELS = (BUILT_IN, NEURAL, "wav2vec2")
_KEPT_PHRASE_LISTS = 16
"""So many compiled phrase lists are kept, since a program sends the same few again and again."""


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
        self._engine = engine = Engine(config)
        self._whisper = engine.second_pass
        if self._whisper:
            network = _YieldingNetwork(self._whisper.network, give_way)
            self._whisper.network = cast("WhisperNetwork", network)
        self.is_prose = bool(self._whisper and not config.grammar)
        self._listener = engine.listener()
        self._phrase_list = lru_cache(_KEPT_PHRASE_LISTS)(
            lambda phrases: engine.phrase_list(phrases, give_way)
        )

    def for_upload(self, language: str, prompt: str) -> Recognizer:
        """Only Whisper takes a prompt. Raises `ConfigError` for a language that the model lacks."""
        config, listener = self.config, self._listener
        code = language.lower().replace("_", "-").partition("-")[0]
        if self.is_prose:
            detects = config.serve.detect_language and config.language == "en"
            language = language or ("auto" if detects else config.language)
            listener = self._engine.dictation(config.live, language=language, prompt=prompt)
        elif config.model in _ENGLISH_MODELS and code not in ("", "auto", self.language):
            raise ConfigError(
                f"{self.name} has no language `{language}`; start the server with --model whisper"
            )
        return Recognizer.from_engine(self._engine, listener)

    def for_stream(self, rate: int, phrases: tuple[str, ...], alternatives: int) -> Recognizer:
        """`alternatives` are wanted besides the best reading.

        Whisper cannot be held to a list of phrases, so its first pass hears them. Where that cannot
        say the language's words, the phrases become Whisper's prompt.
        """
        listener = self._listener
        if phrases and self._whisper and not self._has_spelling:
            prompt = ", ".join(each for each in phrases if each != UNKNOWN)
            listener = self._engine.dictation(prompt=prompt)
        elif phrases:
            listener = partial(self._phrase_list(phrases).new_listener, alternatives)
        elif not (self._whisper or self.config.grammar):
            listener = self._engine.dictation(alternatives=alternatives)
        return Recognizer.from_engine(self._engine, listener, rate)

    def tokens(self, text: str) -> list[int]:
        """Whisper's tokens for this text. Other models have none."""
        return self._whisper.network.tokens.encode(text) if self._whisper else []

    @property
    def _has_spelling(self) -> bool:
        """Whether the built-in model can say the words of this language."""
        return self.config.language == "en" or bool(find_rules(self.config.language))
