"""One family of errors. Each message says what went wrong, where, and what to do."""


class StreamrecError(Exception):
    """A failure that the user can mend; shown as one message, never as a traceback."""

    exit_status = 1


class ConfigError(StreamrecError):
    """Wrong usage or configuration."""

    exit_status = 2


class AudioError(StreamrecError):
    """A recording, a stream or a device cannot be read."""


class ModelError(StreamrecError):
    """A model, dictionary or language model is missing or damaged."""


class TextError(StreamrecError):
    """A text file is missing, too large or not text."""
