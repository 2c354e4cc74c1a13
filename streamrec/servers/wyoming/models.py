"""What the streams of one configuration share."""

import logging
import re
import threading
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from wyoming.info import AsrModel, AsrProgram, Attribution, Info, WakeModel, WakeProgram

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.language.grammar.syntax import Rules
from streamrec.listening.commands.sentences import Commands
from streamrec.listening.lexicon import HouseLexicon, PhraseLexicon
from streamrec.listening.modes import load_listeners, proposing
from streamrec.models.registry import is_second_pass, load_model
from streamrec.recognizer import Recognizer, with_listeners
from streamrec.servers.home_assistant.names import House

_WHISPER_CODES = {"nb": "no", "iw": "he", "jv": "jw", "fil": "tl"}
"""Where Whisper's code for a language is not the usual one."""

log = logging.getLogger(__name__)


class Models:
    """Loaded once. Only `commands` is ever replaced, and a stream keeps what it started with."""

    def __init__(self, config: Config, house: House | None = None) -> None:
        self.config, self._whisper = config, None
        if config.wyoming.custom_sentences and house is None:
            raise ConfigError("custom sentences need --home-assistant; or give them as --grammar")
        self.language = None if config.language == "auto" else Path(config.language).stem
        """None where each utterance has its own."""
        if is_second_pass(config.model):
            from streamrec.models.whisper.model import WhisperModel

            self._whisper = WhisperModel(config)
            self.language = self.language and self._whisper.language
        self.is_prose = self._whisper is not None
        self._plain = replace(config, grammar="", wake=(), dictate=False)
        self._transcribers: dict[str | None, Recognizer] = {}
        self._loading = threading.Lock()
        self.spotter = None
        if config.wake:
            calling = replace(self._plain, wake=config.wake)
            self.spotter = with_listeners(calling, load_listeners(calling, whisper=self._whisper))
        self.commands: Commands | None = None
        if config.grammar or house is not None:
            self._load_commands(house)
        self.has_free_text = not self.commands or (self.is_prose and config.wyoming.free_text)
        if self.has_free_text:
            self.transcriber(self.language)

    def _load_commands(self, house: House | None) -> None:
        config, self._verifier = self._plain, None
        if self._whisper:
            config = proposing(config)
        self._lexicon = (PhraseLexicon if house is None else HouseLexicon)(load_model(config))
        self.command_language = self._lexicon.language
        if self._whisper:
            self._verifier = self._whisper_in(self.command_language).verifier()
        if house is None:
            self.commands = self._compiled(Path(self.config.grammar))
        else:
            from streamrec.servers.home_assistant.sentences import HouseSentences

            self._sentences = HouseSentences(self.config, self.command_language)
            self.learn(house)

    def learn(self, house: House) -> None:
        """Listen for these names from the next request on."""
        self.commands = self._compiled(self._sentences.rules(house))

    def _compiled(self, source: Path | Rules) -> Commands:
        return Commands(self._lexicon, source, self._verifier, "request")

    def language_for(self, requested: str | None) -> str | None:
        """Only Whisper has a choice."""
        if not (requested and self._whisper and self.has_free_text):
            return self.language
        code = re.split("[-_]", requested.lower())[0]
        if (code := _WHISPER_CODES.get(code, code)) in self._whisper.network.tokens.languages:
            return code
        log.warning("%s has no language %.20r, so it keeps its own", self.config.model, requested)
        return self.language

    def commands_in(self, language: str | None) -> Commands | None:
        is_theirs = self.commands and language in (None, self.command_language)
        return self.commands if is_theirs or not self.has_free_text else None

    def transcriber(self, language: str | None) -> Recognizer:
        """A recognizer of free speech, for one stream."""
        with self._loading:
            if language not in self._transcribers:
                whisper = self._whisper and self._whisper_in(language)
                # Beside commands, free text is read only once the request has ended.
                listeners = load_listeners(self._plain, not self.commands, whisper)
                self._transcribers[language] = with_listeners(self._plain, listeners)
        return self._transcribers[language].fork()

    def _whisper_in(self, language: str | None) -> Any:
        assert self._whisper
        return self._whisper.steered(language or self._whisper.language, prompt="")

    def describe(self) -> Info:
        release = version("streamrec")

        def about(name: str) -> dict[str, Any]:
            credit = Attribution(name="streamrec", url="")
            texts = {"name": name, "description": name, "version": release}
            return texts | {"attribution": credit, "installed": True}

        own = languages = [self.language or "en"]
        if self._whisper and self.has_free_text:
            languages = list(dict.fromkeys(own + sorted(self._whisper.network.tokens.languages)))
        model = AsrModel(**about(Path(self.config.model).name), languages=languages)
        phrases = [
            WakeModel(**about(each), languages=own, phrase=each) for each in self.config.wake
        ]
        asr = AsrProgram(**about("streamrec"), models=[model], supports_transcript_streaming=True)
        wake = [WakeProgram(**about("streamrec"), models=phrases)] if phrases else []
        return Info(asr=[asr], wake=wake)
