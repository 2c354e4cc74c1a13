"""CURVE on loopback, where naming a key in the endpoint turns it on."""

import shutil
import socket
from pathlib import Path

import pytest
import zmq
import zmq.auth
from live import STREAMREC, eventually, free_port, streamrec, text_of, until, words_in

from streamrec.config.home import NetworkSettings
from streamrec.errors import ConfigError
from streamrec.events import Utterance
from streamrec.transport.endpoints import resolve
from streamrec.transport.keys import key_folder, make_keys
from streamrec.transport.requests import NoAnswer, ask
from streamrec.transport.subscription import Subscription


@pytest.fixture
def machines(room):
    """Key folders. All know the kitchen, which knows only the hub."""
    folders = {name: room.folder / name for name in ("kitchen", "hub", "stranger")}
    public = {name: make_keys(folder, name) for name, folder in folders.items()}
    shutil.copy(public["hub"], folders["kitchen"])
    for name in ("hub", "stranger"):
        shutil.copy(public["kitchen"], folders[name])
    return {name: str(folder) for name, folder in folders.items()}


def follow(room, endpoint, keys=""):
    endpoints = resolve(endpoint, NetworkSettings(keys=keys))
    return room.stack.enter_context(Subscription(endpoints, ["word"], since=0, on_loss=len))


def test_one_command_makes_keys_that_zeromq_reads_and_never_replaces_them(room):
    public = Path(streamrec("keys", "kitchen").stdout.strip())
    secret = public.with_suffix(".key_secret")
    pair = zmq.auth.load_certificate(secret)
    assert zmq.auth.load_certificate(public) == (zmq.curve_public(pair[1]), None)
    assert not secret.stat().st_mode & 0o077
    make_keys(public.parent, "kitchen")
    assert zmq.auth.load_certificate(secret) == pair
    with pytest.raises(ConfigError, match="remove it"):
        make_keys(public.parent, "hall")
    assert "letters, digits" in streamrec("keys", "../x").stderr


def test_beyond_loopback_there_are_keys_unless_it_is_told_to_be_insecure(room):
    with pytest.raises(ConfigError, match=r"streamrec keys.*--insecure"):
        resolve("tcp://0.0.0.0:5555")
    assert resolve("tcp://0.0.0.0:5555", NetworkSettings(insecure=True)).curve is None
    make_keys(key_folder(""), "kitchen")
    assert resolve("tcp://*:5555").curve.server_file.endswith("kitchen.key")
    assert resolve("tcp://127.0.0.1:5555").curve is None
    with pytest.raises(ConfigError, match=r"hall\.key is missing"):
        resolve("tcp://hall.invalid:5555").curve.server_key()


def test_a_client_without_the_right_key_receives_nothing(room, machines, caplog):
    address = f"127.0.0.1:{free_port()}"
    endpoint = f"tcp://kitchen@{address}"
    kitchen = room.server(endpoint=endpoint, network={"keys": machines["kitchen"]})
    outsiders = [
        (endpoint, machines["stranger"]),
        (f"tcp://hub@{address}", machines["hub"]),
        (f"tcp://{address}", ""),
    ]
    listeners = [follow(room, *each) for each in outsiders]
    friend = follow(room, endpoint, machines["hub"])
    eventually(lambda: "its key is not in" in caplog.text)
    kitchen.say("secret")
    assert words_in(until(friend, "word")) == ["secret"]
    for listener, (address, keys) in zip(listeners, outsiders, strict=True):
        endpoints = resolve(address, NetworkSettings(keys=keys))
        with pytest.raises(NoAnswer):
            ask(endpoints.replay, {"since": 0}, 0.2, endpoints.curve)
        assert listener.poll(0) is None
        assert listener.status is None
    # As an editor on another system may save it, and with no restart.
    copy = Path(machines["stranger"], "stranger.key").read_text().replace("\n", "\r\n")
    Path(machines["kitchen"], "new.key").write_text(copy, "utf-16")
    assert words_in(until(follow(room, *outsiders[0]), "word")) == ["secret"]


def test_a_hub_and_its_plugins_use_keys_on_both_sides(room, machines):
    endpoint, served = (f"tcp://{name}@127.0.0.1:{free_port()}" for name in ("kitchen", "hub"))
    kitchen = room.server(endpoint=endpoint, network={"keys": machines["kitchen"]})
    local = room.server(endpoint=f"ipc://{room.folder}/local")
    kitchen.say("earlier")
    room.config.write_text(f'[network]\nkeys = "{machines["hub"]}"\n[plugins.log]\nfile = "log"\n')
    room.start(*STREAMREC, "hub", endpoint, f"ipc://{room.folder}/local", "--endpoint", served)
    assert words_in(until(follow(room, served, machines["kitchen"]), "word")) == ["earlier"]
    local.say(Utterance(text="later", start=0, end=1, confidence=1))
    eventually(lambda: "later" in text_of(room.config.with_name("log")))


def test_clients_past_the_limit_wait_and_stalled_ones_are_dropped(room, caplog, monkeypatch):
    monkeypatch.setattr("streamrec.transport.endpoints.HANDSHAKE_SECONDS", 1)
    port = free_port()
    endpoint = f"tcp://127.0.0.1:{port}"
    speaker = room.server(endpoint=endpoint, network={"max_clients": 1})
    first = follow(room, endpoint)
    speaker.say("one")
    until(first, "word")
    for sent in (b"", b"GET / HTTP/1.0\r\n\r\n" * 9):
        raw = room.stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
        raw.sendall(sent)
    second = follow(room, endpoint)
    eventually(lambda: "max_clients" in caplog.text)
    speaker.say("two")
    assert words_in(until(first, "word")) == ["two"]
    assert second.poll(0.1) is None
    first.close()
    assert words_in(until(second, "word", text="two")) == ["one", "two"]
