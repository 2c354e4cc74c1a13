"""Asks Home Assistant for the names that its own matcher knows."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

from streamrec.servers.home_assistant.connection import (
    HouseAwayError,
    HouseConnection,
    UnknownCommandError,
)
from streamrec.servers.home_assistant.names import ExposedEntity, House


class _CoreConfig(msgspec.Struct):
    language: str = ""
    state: str = "RUNNING"


class _Exposure(msgspec.Struct):
    exposed_entities: dict[str, dict[str, bool]]


class _Attributes(msgspec.Struct):
    friendly_name: Any = None
    device_class: Any = None


class _EntityState(msgspec.Struct):
    entity_id: str
    attributes: _Attributes


class _RegistryEntry(msgspec.Struct):
    aliases: list[str | None] = []
    """None in this list stands for the entity's own name."""
    name: str | None = None
    original_name: str | None = None
    device_id: str | None = None
    next_name_part: str | UnsetType | None = UNSET
    """Versions with this field compose an entity's name, which may differ from the one shown."""


class _RegisteredDevice(msgspec.Struct):
    id: str
    name: str | None = None
    name_by_user: str | None = None
    parent_device_id: str | None = None
    next_name_part: str | None = None


class _Location(msgspec.Struct):
    name: str
    aliases: list[str | None] = []


class _Triggers(msgspec.Struct):
    trigger_sentences: list[str]


async def survey(connection: HouseConnection) -> House:
    ask = connection.ask
    core = await ask("get_config", _CoreConfig)
    if core.state != "RUNNING":  # Most of its entities would be missing.
        raise HouseAwayError(f"Home Assistant at {connection.url} is starting or stopping")
    # Only this makes it decide whether a new entity is exposed.
    with suppress(UnknownCommandError):
        await ask("conversation/prepare", object)
    exposure = (await ask("homeassistant/expose_entity/list", _Exposure)).exposed_entities
    states = await ask("get_states", list[_EntityState])
    exposed = {s.entity_id: s for s in states if exposure.get(s.entity_id, {}).get("conversation")}
    entries = await ask(
        "config/entity_registry/get_entries",
        dict[str, _RegistryEntry | None],
        entity_ids=list(exposed),
    )
    devices = {d.id: d for d in await ask("config/device_registry/list", list[_RegisteredDevice])}
    areas = await ask("config/area_registry/list", list[_Location])
    floors, triggers = list[_Location](), list[str]()
    with suppress(UnknownCommandError):  # Older versions have neither command.
        floors = await ask("config/floor_registry/list", list[_Location])
        triggers = (await ask("conversation/sentences/list", _Triggers)).trigger_sentences
    return House(
        language=core.language,
        entities=tuple(_entity(exposed[id], entries.get(id), devices) for id in sorted(exposed)),
        areas=_names(name for each in areas for name in (each.name, *each.aliases)),
        floors=_names(name for each in floors for name in (each.name, *each.aliases)),
        triggers=_names(triggers),
    )


def _entity(
    state: _EntityState, entry: _RegistryEntry | None, devices: Mapping[str, _RegisteredDevice]
) -> ExposedEntity:
    shown = str(state.attributes.friendly_name or state.entity_id.partition(".")[2])
    if entry and entry.next_name_part is not UNSET:
        names = [alias or _composed_name(entry, devices) for alias in entry.aliases]
    else:
        names = [shown, *filter(None, entry.aliases if entry else ())]
    return ExposedEntity(state.entity_id, _names(names), str(state.attributes.device_class or ""))


def _composed_name(entry: _RegistryEntry, devices: Mapping[str, _RegisteredDevice]) -> str:
    """Compose an entity's name. Its device's name comes first, unless it has its own area."""
    owners = []
    if entry.next_name_part == "device" and (device := devices.get(entry.device_id or "")):
        parent = devices.get(device.parent_device_id or "")
        owners = [parent, device] if parent and device.next_name_part != "area" else [device]
    own = entry.original_name if entry.name is None else entry.name
    return " ".join(filter(None, [*(each.name_by_user or each.name for each in owners), own]))


def _names(texts: Iterable[str | None]) -> tuple[str, ...]:
    """Sort the distinct names, so that a new order from Home Assistant is not a change."""
    return tuple(sorted({text.strip() for text in texts if text and text.strip()}))
