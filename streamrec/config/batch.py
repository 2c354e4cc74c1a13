"""Settings for many recordings."""

from streamrec.config.section import Section


class TranscribeSettings(Section, frozen=True):
    """`streamrec transcribe`."""
