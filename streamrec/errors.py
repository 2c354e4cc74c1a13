"""One family of errors. Each message says what went wrong, where, and what to do."""


class StreamrecError(Exception):
    """A failure that the user can mend. It is shown as one message, never as a traceback."""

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


def is_lasting(error: BaseException) -> bool:
    """Whether an error will recur until somebody mends it, unlike a full disk or a busy port."""
    lasting = (ConfigError, AudioError, ModelError, TextError, ImportError)
    return isinstance(error, lasting) or isinstance(error.__context__, ImportError)
