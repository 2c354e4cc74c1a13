"""Who may use the server, and its limits."""

import http.client
import json
import logging
import socket
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import openai
import pytest
from api_server import (
    SAID,
    TOKEN,
    ask,
    client_of,
    pcm,
    recording,
    say,
    socket_to,
    started,
    transcribe,
)
from live import PATIENCE_SECONDS, eventually
from recordings import command
from websockets import InvalidStatus

from streamrec.errors import ConfigError, StreamrecError

ROUTE = "/v1/audio/transcriptions"
FORM = {"Content-Type": "multipart/form-data; boundary=b"}
FILE = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.raw"\r\n\r\n'
FIELD = b'--b\r\nContent-Disposition: form-data; name="prompt"\r\n\r\n'
END = b"\r\n--b--\r\n"


def begin(server, method, path, body=None, **headers):
    link = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=PATIENCE_SECONDS)
    link.request(method, path, body, headers)
    return link


def call(*arguments, **headers):
    return begin(*arguments, **headers).getresponse()


def refusal(response):
    return response.status, json.load(response)["error"]["message"]


def half_an_upload(server):
    return begin(server, "POST", ROUTE, FILE + bytes(999), **FORM, **{"Content-Length": "9999"})


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return str(tmp_path / "token")


@pytest.fixture(scope="module")
def strict():
    with started(max_upload_mb=0.1, longest_upload=5, longest_stream=2.3) as server:
        yield server


def test_it_does_not_start_beyond_loopback_without_a_good_token(tmp_path):
    with pytest.raises(ConfigError, match="--token-file"):
        started(host="0.0.0.0")
    (tmp_path / "token").write_text("1234")
    with pytest.raises(ConfigError, match="16 characters"):
        started(token_file=str(tmp_path / "token"))
    with pytest.raises(ConfigError, match="is no origin"):
        started(origins=["*"])


def test_a_port_that_is_taken_is_named(server):
    with pytest.raises(StreamrecError, match=f"cannot serve {server.url}: Address already in use"):
        started(port=int(server.url.rpartition(":")[2]))


def test_a_token_guards_all_but_the_page_and_is_never_logged(token_file, caplog):
    caplog.set_level(logging.DEBUG, "streamrec")
    with started(token_file=token_file) as server:
        assert call(server, "GET", "/").status == 200
        with pytest.raises(openai.AuthenticationError) as caught:
            transcribe(server, key=TOKEN[:-1])
        assert caught.value.code == "invalid_api_key"
        assert client_of(server, TOKEN).models.list().data
        assert call(server, "GET", f"/v1/models?token={TOKEN}", Host="speech.example").status == 200
        for path in ("", "/?token=%C3%A5"):
            with pytest.raises(InvalidStatus, match="401"):
                socket_to(server, path).__enter__()
        with socket_to(server, f"/?token={TOKEN}") as link:
            assert ask(link, b"") == {"partial": ""}
    assert "/v1/models" in caplog.text and TOKEN not in caplog.text


@pytest.mark.parametrize("origin", ["https://site.example", "null", "http://127.0.0.1:1"])
def test_another_site_can_neither_post_nor_open_a_socket(server, origin):
    for method in ("POST", "OPTIONS"):
        response = call(server, method, ROUTE, FILE + END, **FORM, Origin=origin)
        assert response.status == 403 and "Access-Control-Allow-Origin" not in response.headers
    with pytest.raises(InvalidStatus, match="403"):
        socket_to(server, origin=origin).__enter__()


def test_a_site_that_points_its_name_here_is_refused(server):
    rebound = {"Host": "site.example:2700", "Origin": "http://site.example:2700"}
    assert call(server, "POST", ROUTE, FILE + END, **FORM, **rebound).status == 403
    assert call(server, "GET", "/", **rebound, Upgrade="websocket").status == 403


def test_a_site_that_is_named_may_call_and_read():
    origin, asked = "https://notes.example", {"Access-Control-Request-Headers": "authorization"}
    with started(origins=["https://Notes.example/"]) as server:
        headers = call(server, "OPTIONS", ROUTE, Origin=origin, **asked).headers
        assert headers["Access-Control-Allow-Headers"] == "authorization"
        response = call(server, "GET", "/v1/models", Origin=origin)
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (200, origin)


@pytest.mark.parametrize(
    ("body", "status", "reason"),
    [
        (b"no form at all", 400, "malformed"),
        (FILE + bytes(100), 400, "malformed"),
        (FIELD + b"\xff" + END, 400, "malformed"),
        (FIELD + b"hello" + END, 400, "no `file`"),
        (FILE + b"\r\n" + FILE + END, 400, "one `file`"),
        ((FIELD + b"\r\n") * 1001 + FIELD + END, 400, "1,000 parts"),
        (FIELD + b"x" * 70_000 + END, 413, "65,536 bytes"),
        ([FILE, bytes(100_001), END], 413, "0.1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_form_is_refused_with_its_reason(strict, body, status, reason):
    found, message = refusal(call(strict, "POST", ROUTE, body, **FORM))
    assert found == status and reason in message


def test_too_large_or_long_an_upload_is_refused_before_it_is_read_or_heard(strict):
    announced = {"Content-Length": str(10**9)}
    assert call(strict, "POST", ROUTE, **FORM, **announced).status == 413
    for file in (recording(np.zeros(2_000_000)), recording(np.zeros(16000 * 6), "flac")):
        with pytest.raises(openai.APIStatusError, match=r"413.*at most (0.1 MB|5 s)"):
            transcribe(strict, file, stream=True)


def test_a_stream_that_is_too_long_still_gets_its_words(strict):
    with socket_to(strict) as link:
        last = say(link, pcm(command())[:80000], sample_rate=16000)[-1]
    assert last["text"] == SAID and "2.3 s" in last["error"]


def test_idle_clients_are_turned_away():
    with started(idle_timeout=0.2) as server, socket_to(server, ping_interval=0.05) as link:
        assert refusal(half_an_upload(server).getresponse())[0] == 408
        assert "0.2 s" in json.loads(link.recv(PATIENCE_SECONDS))["error"]


def test_a_surplus_client_is_refused_until_one_leaves():
    with started(max_clients=1) as server:
        with socket_to(server):
            with pytest.raises(openai.RateLimitError, match="limit of 1"):
                transcribe(server)
            with pytest.raises(InvalidStatus, match="429"):
                socket_to(server).__enter__()
        eventually(lambda: call(server, "POST", ROUTE, FILE + END, **FORM).status == 400)


def test_an_upload_has_no_name_and_goes_when_its_client_does(server, tmp_path, monkeypatch):
    def held():
        return [fd for fd in Path("/proc/self/fd").iterdir() if tmp_path in fd.resolve().parents]

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    link = half_an_upload(server)
    eventually(held)
    assert list(tmp_path.iterdir()) == []
    link.sock.shutdown(socket.SHUT_RDWR)
    eventually(lambda: not held())
    with transcribe(server, recording(np.tile(command(), 200)), stream=True) as events:
        assert next(events).delta and held()
    eventually(lambda: not held())


def test_a_full_disk_is_the_servers_fault(server, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", partial(Path("/dev/full").open, "wb"))
    with pytest.raises(openai.InternalServerError, match="No space left"):
        transcribe(server)
