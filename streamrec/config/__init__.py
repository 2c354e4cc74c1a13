"""Every setting, defined once: its type, its limits, its default and its description."""

from streamrec.config.settings import Config

__all__ = ["Config"]
