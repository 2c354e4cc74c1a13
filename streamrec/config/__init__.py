"""Every setting, defined once: its type, its limits, its default and its description."""

from streamrec.config.loading import ConfigSource, load_config, with_settings
from streamrec.config.settings import Config

__all__ = ["Config", "ConfigSource", "load_config", "with_settings"]
