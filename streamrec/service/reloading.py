"""What the reloads of a daemon and of a hub share.

A reload first does all that can fail, without touching what is in force, and only then changes
over. So any error at all means that nothing has changed.
"""

import logging
from collections.abc import Callable, Iterable

from streamrec.config import Config
from streamrec.errors import ConfigError, StreamrecError
from streamrec.files.logs import describe
from streamrec.transport.requests import Answer

FIXED_KEYS = ("name", "endpoint", "network")
"""The settings that a reload cannot change, because the sockets were bound with them."""

log = logging.getLogger(__name__)


def changed_keys(old: Config, new: Config, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if getattr(old, key) != getattr(new, key)]


def answer_reload(reload: Callable[[], list[str]]) -> Answer:
    """Call `reload`, which returns the keys that need a restart. Log the outcome, and answer."""
    try:
        needs_restart = reload()
    except Exception as error:
        refusal = f"{describe(error)} (the old settings stay in force)"
        log.error("%s", refusal)
        raise (ConfigError if isinstance(error, ConfigError) else StreamrecError)(refusal) from None
    log.info("reloaded")
    for key in needs_restart:
        log.warning("`%s` changes only at a restart", key)
    return {"needs_restart": needs_restart}
