"""A Whisper model with a user's settings, loaded once and shared by any number of streams."""

import copy
import logging
from pathlib import Path

from streamrec.config import Config
from streamrec.config.checking import did_you_mean
from streamrec.errors import ConfigError
from streamrec.language.own_words import read_terms
from streamrec.models.onnx.runtime import open_graph
from streamrec.models.silero import find_silero
from streamrec.models.verifier import Verifier
from streamrec.models.whisper.names import source_of
from streamrec.models.whisper.store import open_whisper

MAX_TERM_TOKENS = 160
"""The most that the user's terms may take of the prompt. More leaves too little for the text."""

log = logging.getLogger(__name__)


class WhisperModel:
    def __init__(self, config: Config) -> None:
        self.config = config
        source = source_of(config.model)
        self.network = open_whisper(source, config.neural.threads, config.neural.device == "gpu")
        self.language = self._checked_language(config.language)
        self.silero = open_graph(find_silero(source if isinstance(source, Path) else None))
        self.terms = self._prompt(Path(config.vocabulary)) if config.vocabulary else []
        if config.lm:
            log.warning("%s has a language model of its own, and ignores --lm", config.model)

    def steered(self, language: str, prompt: str) -> "WhisperModel":
        """The same network for one request. The end of `prompt` follows the user's terms."""
        model = copy.copy(self)
        model.language = self._checked_language(language)
        if words := prompt.split():
            tokens = self.terms + self.network.tokens.encode(f" {' '.join(words)}")
            model.terms = tokens[-MAX_TERM_TOKENS:]
        return model

    def verifier(self) -> Verifier:
        """Whisper as a second opinion on commands and wake phrases, in this model's language."""
        from streamrec.models.whisper.rescorer import WhisperRescorer

        return WhisperRescorer(self.network, "en" if self.language == "auto" else self.language)

    def _checked_language(self, given: str) -> str:
        known = self.network.tokens.languages
        # A region may follow the language, as in pt-BR or de_DE.UTF-8.
        code = given.lower().replace("_", "-").partition("-")[0]
        if code == "auto":
            return code if len(known) > 1 else "en"
        if code not in known:
            hint = did_you_mean(code[:2], known) if code[:2] in known else ""
            remedy = hint or f"; give auto or one of {' '.join(sorted(known))}"
            raise ConfigError(f"{self.config.model} has no language `{given}`{remedy}")
        return code

    def _prompt(self, path: Path) -> list[int]:
        """The user's terms as tokens, since Whisper spells a name as it has just seen it spelt."""
        terms, tokens = read_terms(path), list[int]()
        for number, term in enumerate(terms):
            more = self.network.tokens.encode(f"{',' * bool(number)} {' '.join(term)}")
            if len(tokens) + len(more) > MAX_TERM_TOKENS:
                log.warning("%s: Whisper has room for only its first %d terms", path, number)
                break
            tokens += more
        return tokens and tokens + self.network.tokens.encode(".")


def load(config: Config) -> WhisperModel:
    return WhisperModel(config)
