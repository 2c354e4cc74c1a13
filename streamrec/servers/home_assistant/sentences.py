"""All that can be said to a house, as the rules of a grammar."""

import logging
from pathlib import Path

from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.language.grammar import is_hassil, read_rules
from streamrec.language.grammar.hassil_files import Templates
from streamrec.language.grammar.hassil_rules import ListedName, hassil_rules
from streamrec.language.grammar.syntax import Rules
from streamrec.servers.home_assistant.names import House

log = logging.getLogger(__name__)


class HouseSentences:
    """Builds a house's grammar from its names.

    The user's files are read only once, so that a half-edited one cannot hold up a new name.
    """

    def __init__(self, config: Config, language: str) -> None:
        self._language = language
        self._templates, self._others = Templates(language, with_own_sentences=True), Rules()
        if not self._templates.table["intents"]:
            raise ConfigError(f"Home Assistant has no sentences in the language `{language}`")
        if config.wyoming.custom_sentences:
            self._templates.read(Path(config.wyoming.custom_sentences))
        if config.grammar and is_hassil(Path(config.grammar)):
            self._templates.read(Path(config.grammar))
        elif config.grammar:
            self._others = read_rules(Path(config.grammar), language)

    def rules(self, house: House) -> Rules:
        if house.language and house.language.partition("-")[0] != self._language:
            theirs, ours = house.language, self._language
            log.warning("Home Assistant speaks `%s`, but commands are heard in `%s`", theirs, ours)
        names = {
            "name": [
                ListedName(name, entity.id, _context(entity.id, entity.device_class))
                for entity in house.entities
                for name in entity.names
            ],
            "area": [ListedName(name, "an area") for name in house.areas],
            "floor": [ListedName(name, "a floor") for name in house.floors],
        }
        own = hassil_rules(self._templates, names, house.triggers)
        return Rules(self._others.definitions, self._others.sentences + own.sentences)


def _context(entity_id: str, device_class: str) -> dict[str, str]:
    domain = {"domain": entity_id.partition(".")[0]}
    return domain | {"device_class": device_class} if device_class else domain
