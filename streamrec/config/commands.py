"""Settings of grammars and wake phrases."""

from streamrec.config.section import Section


class CommandSettings(Section, frozen=True):
    """Grammars and wake phrases."""
