"""Settings of the server for OpenAI's and Vosk's clients."""

from streamrec.config.section import Section


class ServeSettings(Section, frozen=True):
    """`streamrec serve`."""
