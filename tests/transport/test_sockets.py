import json
import socket
import stat
from pathlib import Path

import pytest
import zmq

from streamrec.errors import ConfigError, StreamrecError
from streamrec.transport.endpoints import resolve
from streamrec.transport.requests import NoAnswer

GARBAGE = [
    [b""],
    [b"\xff\x00garbage"],
    [b"[1, 2]"],
    [b'{"command": "\xff", "after": 3}'],
    [b'{"command": 1, "after": {"a": "b"}}'],
    [b'{"x":' + b"[" * 60000],
    [b" " * 2**20],
    [b"{}", b"{}"],
]


@pytest.mark.parametrize("name", ["control", "replay"])
def test_garbage_and_oversized_requests_are_refused_and_harm_nothing(room, name):
    room.server()
    address = getattr(room.endpoints, name)
    with socket.socket(socket.AF_UNIX) as raw:
        raw.connect(address.removeprefix("ipc://"))
        raw.sendall(b"GET / HTTP/1.0\r\n\r\n")
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.connect(address)
        for frames in GARBAGE:
            client.send_multipart(frames)
            answer = json.loads(client.recv())
            assert answer["ok"] is False
            assert "request" in answer["error"]
    assert room.ask("status") == {}


def test_an_unknown_command_is_refused_with_the_known_ones(room):
    room.server()
    with pytest.raises(ConfigError, match="there are status"):
        room.ask("dance")


def test_a_missing_daemon_is_told_at_once(room):
    with pytest.raises(NoAnswer, match="streamrec run"):
        room.ask("status")


def test_only_the_user_can_reach_the_sockets(room):
    room.server()
    folder = room.endpoints.private.parent
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())]
    assert len(modes) == 5
    assert not any(mode & 0o077 for mode in modes)


def test_a_second_server_is_refused_and_the_first_keeps_its_sockets(room):
    room.server()
    with pytest.raises(StreamrecError, match="already running"):
        room.server()
    assert room.ask("status") == {}


def test_a_file_at_the_endpoint_is_never_replaced(room):
    Path(room.endpoints.private).write_text("precious")
    with pytest.raises(ConfigError, match="not a socket"):
        room.server()
    assert room.endpoints.private.read_text() == "precious"


@pytest.mark.parametrize(
    ("endpoint", "message"),
    [
        ("tcp://*:5555", "let the network hear"),
        ("tcp://0.0.0.0:5555", "let the network hear"),
        ("tcp://127.0.0.1:99999", "a port lies"),
        ("localhost:5555", "is no endpoint"),
        ("ipc://@abstract", "is no endpoint"),
        ("ipc:///" + "x" * 120, "too long"),
    ],
)
def test_an_unsafe_or_malformed_endpoint_is_refused_before_any_socket_is_made(endpoint, message):
    with pytest.raises(ConfigError, match=message):
        resolve(endpoint)
