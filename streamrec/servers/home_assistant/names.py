"""The names in a house, and the stored copy that is used while Home Assistant is away."""

import hashlib
import logging
from pathlib import Path

import msgspec

from streamrec.files.logs import describe
from streamrec.files.storage import atomic_write, state_home

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class ExposedEntity(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str
    names: tuple[str, ...]
    """The entity's name and its aliases."""
    device_class: str = ""


class House(msgspec.Struct, frozen=True):
    version: int = FORMAT_VERSION
    language: str = ""
    entities: tuple[ExposedEntity, ...] = ()
    areas: tuple[str, ...] = ()
    floors: tuple[str, ...] = ()
    triggers: tuple[str, ...] = ()
    """The templates of its automations' sentence triggers."""

    def __str__(self) -> str:
        counts = {"entities": self.entities, "areas": self.areas, "floors": self.floors}
        counts["sentence triggers"] = self.triggers
        return ", ".join(f"{name}: {len(each)}" for name, each in counts.items())


class _Versioned(msgspec.Struct):
    version: int


def stored_path(url: str) -> Path:
    return state_home() / "houses" / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"


def load_house(url: str) -> House | None:
    """Return the stored names of the Home Assistant at this address, if there are any."""
    path = stored_path(url)
    try:
        if not _is_newer(path):
            return msgspec.json.decode(path.read_bytes(), type=House)
        log.warning("%s: its format needs a newer streamrec, so it is not used", path)
    except FileNotFoundError:
        pass
    except (OSError, msgspec.DecodeError) as error:
        log.warning("%s cannot be read, so it is not used: %s", path, error)
    return None


def store_house(url: str, house: House) -> None:
    """Store the names. A failure is only logged, since the names are in use all the same."""
    path, text = stored_path(url), msgspec.json.encode(house)
    try:
        if path.exists() and (_is_newer(path) or path.read_bytes() == text):
            return
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(text)
    except OSError as error:
        log.warning("the house's names cannot be kept for the next start: %s", describe(error))


def _is_newer(path: Path) -> bool:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Versioned).version > FORMAT_VERSION
    except msgspec.DecodeError:
        return False
