"""Keeps up with a house's names, whether Home Assistant is there or not."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from streamrec.config.home import WyomingSettings
from streamrec.errors import ConfigError
from streamrec.files.logs import describe
from streamrec.servers.home_assistant.connection import (
    HouseAwayError,
    TokenError,
    UnknownCommandError,
    base_url,
    connected,
)
from streamrec.servers.home_assistant.names import House, load_house, store_house
from streamrec.servers.home_assistant.survey import survey
from streamrec.servers.tokens import read_token

EVENTS = (
    "entity_registry_updated",
    "device_registry_updated",
    "area_registry_updated",
    "floor_registry_updated",
    "automation_reloaded",
)
SETTLING_SECONDS = 1.0
"""The wait after a change, since changes come in bursts. More compiles the grammar less often."""
RETRY_SECONDS = (1.0, 15.0)
"""The first and the longest wait before reconnecting to a Home Assistant that is away."""

log = logging.getLogger(__name__)


class HouseFollower:
    def __init__(self, settings: WyomingSettings) -> None:
        self._url, self._refresh = base_url(settings.home_assistant), settings.refresh
        if not settings.token_file:
            raise ConfigError(
                "Home Assistant needs a token: save a long-lived access token from your profile "
                "there in a file, and give --token-file"
            )
        self._token = read_token(settings.token_file)
        self._house: House | None = None
        self._problem = ""

    async def first(self) -> House:
        """Return the present names, or the stored ones if Home Assistant is away."""
        try:
            async with connected(self._url, self._token) as connection:
                self._house = await survey(connection)
            store_house(self._url, self._house)
        except HouseAwayError as error:
            self._house = load_house(self._url)
            if self._house is None:
                raise
            self._report(error)
        log.info("the house has %s", self._house)
        return self._house

    async def follow(self, learn: Callable[[House], Awaitable[None]]) -> None:
        """Call `learn` at each change, until this is cancelled or the token is refused."""
        delay = RETRY_SECONDS[0]
        while True:
            try:
                await self._watch(learn)
            except TokenError as error:  # Home Assistant may ban a machine that keeps trying.
                log.error("%s; then send SIGHUP. The last names stay in use", error)
                return
            except Exception as error:
                delay = min(2 * delay, RETRY_SECONDS[1]) if self._problem else RETRY_SECONDS[0]
                self._report(error)
            await asyncio.sleep(delay)

    async def _watch(self, learn: Callable[[House], Awaitable[None]]) -> None:
        async with connected(self._url, self._token) as connection:
            with suppress(UnknownCommandError):
                for event in EVENTS:
                    await connection.ask("subscribe_events", object, event_type=event)
            while True:
                connection.has_event = False
                house = await survey(connection)
                if self._problem:
                    log.info("Home Assistant is back")
                    self._problem = ""
                if house != self._house:
                    await self._change_to(house, learn)
                # Some changes have no event, such as exposing an entity that has no unique ID.
                await connection.wait(self._refresh, until_event=True)
                await connection.wait(SETTLING_SECONDS * connection.has_event, until_event=False)

    async def _change_to(self, house: House, learn: Callable[[House], Awaitable[None]]) -> None:
        self._house = house
        try:
            await learn(house)
        except Exception as error:
            log.error("%s; the last names stay in use", describe(error))
        else:
            store_house(self._url, house)
            log.info("the house now has %s", house)

    def _report(self, error: Exception) -> None:
        if (problem := describe(error)) != self._problem:
            log.warning("%s; the last names stay in use", problem)
        self._problem = problem
