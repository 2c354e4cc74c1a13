"""What the streams of one configuration share."""

import logging
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from wyoming.info import AsrModel, AsrProgram, Attribution, Info, WakeModel, WakeProgram

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.files.memory import release_files
from streamrec.language.grammar.syntax import Rules
from streamrec.listening.commands.request import CommandRequest
from streamrec.listening.commands.sentences import Commands
from streamrec.listening.engine import Engine
from streamrec.listening.lexicon import HouseLexicon, PhraseLexicon
from streamrec.recognizer import Recognizer
from streamrec.servers.home_assistant.names import House

_WHISPER_CODES = {"nb": "no", "iw": "he", "jv": "jw", "fil": "tl"}
"""Whisper's codes for the languages whose usual code it does not know."""

log = logging.getLogger(__name__)


class Models:
    """The models are loaded once. Only `commands` is ever replaced, and a stream keeps its own."""

    def __init__(self, config: Config, house: House | None = None) -> None:
        self.config = config
        if config.wyoming.custom_sentences and house is None:
            raise ConfigError("custom sentences need --home-assistant; or give them as --grammar")
        self._engine = engine = Engine(replace(config, grammar="", wake=(), dictate=False))
        self._whisper = engine.second_pass
        self.language = None if config.language == "auto" else Path(config.language).stem
        """The server's language, or None if each utterance has its own."""
        if self._whisper:
            self.language = self.language and self._whisper.language
        self.is_prose = self._whisper is not None
        self.spotter = None
        if config.wake:
            self.spotter = Recognizer.from_engine(engine, engine.wake(config.wake))
        self.commands: Commands | None = None
        if config.grammar or house is not None:
            self._load_commands(house)
        self.has_free_text = not self.commands or (self.is_prose and config.wyoming.free_text)
        if self.has_free_text:
            self.transcriber(self.language)
        release_files()

    def _load_commands(self, house: House | None) -> None:
        self._lexicon = (PhraseLexicon if house is None else HouseLexicon)(self._engine.model)
        self.command_language = self._lexicon.language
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
        return self._engine.commands(source, "request", self._lexicon, self.command_language)

    def language_for(self, requested: str | None) -> str | None:
        """The language in which to hear a request. Only Whisper can follow the client's wish."""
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
        # Beside commands, free text is read only once the request has ended, so it is not live.
        listener = self._engine.dictation(live=not self.commands, language=language or "")
        return Recognizer.from_engine(self._engine, listener)

    def commander(self, commands: Commands) -> Recognizer:
        """A recognizer of the one command in a request."""
        return Recognizer.from_engine(self._engine, partial(CommandRequest, commands))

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
