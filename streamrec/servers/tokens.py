"""Access tokens. They are kept in files, since other users can read a command line."""

import logging
from pathlib import Path

from streamrec.errors import ConfigError, TextError
from streamrec.files.text import read_text

_MAX_BYTES = 2**14
_READABLE_BY_OTHERS = 0o004

log = logging.getLogger(__name__)


def read_token(path: Path | str) -> str:
    """Read the one word in a token's file. No error message shows what the file holds."""
    path = Path(path).expanduser()
    try:
        words = read_text(path, max_bytes=_MAX_BYTES).split()
    except TextError as error:
        raise ConfigError(str(error)) from None
    if not words:
        raise ConfigError(f"{path}: is empty; put the token in it")
    if len(words) > 1 or not (words[0].isascii() and words[0].isprintable()):
        raise ConfigError(f"{path}: must hold the token alone, as one word in ASCII")
    if path.stat().st_mode & _READABLE_BY_OTHERS:
        log.warning("%s: other users can read this token; `chmod 600` the file", path)
    return words[0]
