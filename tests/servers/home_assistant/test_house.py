"""Fetching, keeping and following a house's names."""

import asyncio
import json
from http import HTTPStatus

import pytest
from live import PATIENCE_SECONDS, free_port
from stand_in_house import TOKEN, StandInHouse

from streamrec.config.home import WyomingSettings
from streamrec.errors import ConfigError
from streamrec.servers.home_assistant import follower
from streamrec.servers.home_assistant.connection import HouseAwayError, base_url
from streamrec.servers.home_assistant.names import load_house, stored_path


@pytest.fixture
def house():
    with StandInHouse({"light.a": "Lamp"}, ["Den"], ["Attic"], ["good night"]) as house:
        yield house


@pytest.fixture
def follow(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(follower, "SETTLING_SECONDS", 0.01)
    monkeypatch.setattr(follower, "RETRY_SECONDS", (0.01, 0.05))
    caplog.set_level("DEBUG", "streamrec")

    def follow(url, token=TOKEN, **settings):
        (path := tmp_path / "token").write_text(f"{token}\r\n")
        path.chmod(0o600)
        settings |= {"home_assistant": url, "token_file": str(path)}
        return follower.HouseFollower(WyomingSettings(**settings))

    yield follow
    assert not any(TOKEN in record.getMessage() for record in caplog.get_records("call"))


def names(house):
    return [name for entity in house.entities for name in entity.names]


def test_only_exposed_entities_are_named_with_areas_floors_and_triggers(house, follow):
    house.answers["config/area_registry/list"] = [{"name": "Den", "aliases": ["Snug ", None, ""]}]
    found = asyncio.run(follow(house.url).first())
    assert (names(found), found.areas, found.floors) == (["Lamp"], ("Den", "Snug"), ("Attic",))
    assert found.triggers == ("good night",)


@pytest.mark.parametrize(
    ("entry", "wanted"),
    [
        (None, ["Lamp"]),
        ({"aliases": ["Sun"]}, ["Lamp", "Sun"]),
        ({"aliases": ["Sun"], "next_name_part": None}, ["Sun"]),
        ({"aliases": [None, "Sun"], "next_name_part": "area"}, ["Bulb", "Sun"]),
        ({"aliases": [None], "next_name_part": "device", "name": "Top"}, ["Rail Mine Top"]),
    ],
)
def test_an_entity_has_the_names_that_its_home_assistant_matches(house, follow, entry, wanted):
    entry = entry and entry | {"original_name": "Bulb", "device_id": "1"}
    house.answers["config/entity_registry/get_entries"] = {"light.a": entry}
    house.answers["config/device_registry/list"] = [
        {"id": "0", "name": "Rail"},
        {"id": "1", "name": "Spot", "name_by_user": "Mine", "parent_device_id": "0"},
    ]
    assert names(asyncio.run(follow(house.url).first())) == wanted


def test_the_last_names_serve_while_it_is_away_or_starting(follow, caplog):
    with StandInHouse({"light.a": "Lamp"}) as house:
        found = asyncio.run(follow(house.url).first())
        house.entities, house.answers["get_config"] = {}, {"state": "STARTING"}
        assert asyncio.run(follow(house.url).first()) == found
    assert asyncio.run(follow(f"{house.url}/").first()) == found
    assert "connection refused" in caplog.text
    assert not stored_path(house.url).parent.stat().st_mode & 0o077


def test_kept_names_of_format_1_open_and_those_of_a_later_one_are_left_alone(house, follow):
    (path := stored_path(house.url)).parent.mkdir(parents=True)
    entities = [{"id": "cover.b", "names": ["Blind"], "device_class": "blind"}]
    lists = {"entities": entities, "areas": ["Den"], "floors": [], "triggers": []}
    path.write_text(json.dumps({"version": 1, "language": "en", **lists}))
    assert names(load_house(house.url)) == ["Blind"]
    for text, is_replaced in (('{"version": 2}', False), ('{"version": 1, "are', True)):
        path.write_text(text)
        assert load_house(house.url) is None
        asyncio.run(follow(house.url).first())
        assert (path.read_text() != text) == is_replaced


def test_it_notices_untold_changes_and_outlasts_a_restart(follow):
    async def changes(house):
        following, learnt = follow(house.url, refresh=0.2), asyncio.Queue()
        await following.first()
        task = asyncio.create_task(following.follow(learnt.put))
        async with asyncio.timeout(PATIENCE_SECONDS):
            for name in ("Second", "Third"):
                house.entities["light.a"] = name
                assert names(await learnt.get()) == [name]
            await asyncio.to_thread(house.__exit__)
            with StandInHouse({"light.a": "Fourth"}, port=house.port):
                assert names(await learnt.get()) == ["Fourth"]
                task.cancel()
                await asyncio.wait([task])

    asyncio.run(changes(house := StandInHouse({"light.a": "First"})))
    assert names(load_house(house.url)) == ["Fourth"]


def test_a_refused_token_is_named_as_the_cause_and_not_tried_again(house, follow, caplog):
    with pytest.raises(ConfigError, match="refuses the token"):
        asyncio.run(follow(house.url, "stale").first())
    asyncio.run(follow(house.url, "stale").follow(None))
    assert house.tokens == ["stale", "stale"]
    assert "refuses the token" in caplog.text
    house.is_admin = False
    with pytest.raises(ConfigError, match="administrator"):
        asyncio.run(follow(house.url).first())


def test_a_wrong_address_is_named_as_the_cause(house, follow):
    faults = {
        f"http://127.0.0.1:{free_port()}": "connection refused; check address and port",
        house.url.replace("http", "https"): "start with http",
    }
    with StandInHouse({}, process_request=lambda c, _: c.respond(HTTPStatus.OK, "hi")) as other:
        for url, message in (faults | {other.url: "no Home Assistant answers"}).items():
            with pytest.raises(HouseAwayError, match=message):
                asyncio.run(follow(url).first())
    assert base_url("ws://home.local:8123/api/websocket") == "http://home.local:8123"
    for given in ("home.local:8123", TOKEN, "http://me:secret@home.local", "http://a:b", "http://"):
        with pytest.raises(ConfigError, match=r"in the form http://homeassistant\.local:8123$"):
            base_url(given)


def test_the_token_follows_no_redirect_and_no_proxy(house, follow, monkeypatch):
    def redirect(connection, _):
        visits.append(response := connection.respond(HTTPStatus.TEMPORARY_REDIRECT, ""))
        response.headers["Location"] = f"{house.url}/api/websocket"
        return response

    visits = []
    with StandInHouse({}, process_request=redirect) as other:
        with pytest.raises(HouseAwayError, match="redirects to"):
            asyncio.run(follow(other.url).first())
        assert not house.tokens
        for variable in ("http_proxy", "ws_proxy", "all_proxy"):
            monkeypatch.setenv(variable, other.url)
        for variable in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(variable, raising=False)
        asyncio.run(follow(house.url).first())
    assert (len(visits), house.tokens) == (1, [TOKEN])
