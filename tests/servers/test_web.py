import logging
import socket
import threading
from contextlib import ExitStack

import pytest
from aiohttp.web import Response, get, post
from live import PATIENCE_SECONDS

from streamrec.errors import ConfigError, StreamrecError
from streamrec.servers import web

TAIL = b" HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"


async def fine(request):
    return Response(body=b"fine" + await web.read_body(request))


@pytest.fixture
def serve():
    """Serves the routes, and gives what sends bytes on a new connection."""

    def start(*routes, timeout_seconds=1.0, **limits):
        address = (listener := web.listen("127.0.0.1", 0)).getsockname()
        site = web.Site([get("/", fine), *routes], timeout_seconds=timeout_seconds, **limits)
        stack.enter_context(web.serving(site, listener))

        def send(request):
            client = stack.enter_context(socket.create_connection(address, PATIENCE_SECONDS))
            client.sendall(request)
            return stack.enter_context(client.makefile("rb"))

        return send

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\xff\x00\r\n", 400),
        (b"GET / HTTP/1.1\r\nno header\r\n\r\n", 400),
        (b"GET /" + b"x" * 65532, 414),
        (b"GET /" + TAIL + b"Cookie: " + b"x" * 65537, 431),
        (b"GET /" + TAIL + b"Cookie: " + b"x" * 60000 + b"\r\n\r\n", 200),
        (b"POST /" + TAIL + b"Content-Length: 9\r\n\r\nhalf", 408),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_an_odd_request_gets_its_status_and_leaves_nothing_in_the_log(serve, caplog, sent, status):
    send = serve(post("/", fine))
    assert int(send(sent).readline().split()[1]) == status
    assert send(b"GET /" + TAIL + b"\r\n").read().endswith(b"fine")
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


@pytest.mark.slow
def test_a_client_that_never_finishes_its_request_is_hung_up_on(serve):
    send = serve()
    assert [each.read() for each in (send(b""), send(b"GET / HT"))] == [b"", b""]


def test_a_surplus_client_is_turned_away_until_there_is_room(serve):
    send = serve(timeout_seconds=PATIENCE_SECONDS, max_connections=2)
    first, _ = send(b""), send(b"")
    assert b"503" in send(b"").read()
    with socket.fromfd(first.fileno(), socket.AF_INET, socket.SOCK_STREAM) as leaving:
        leaving.shutdown(socket.SHUT_WR)
    assert first.read() == b""
    assert send(b"GET /" + TAIL + b"\r\n").read().endswith(b"fine")


@pytest.mark.slow
def test_a_client_that_stops_reading_is_hung_up_on(serve):
    ended = threading.Event()

    async def pieces():
        try:
            while True:
                yield bytes(2**16)
        finally:
            ended.set()

    async def flood(_):
        return Response(body=pieces())

    send = serve(get("/flood", flood))
    send(b"GET /flood" + TAIL + b"\r\n")
    assert send(b"GET /" + TAIL + b"\r\n").read().endswith(b"fine")
    assert ended.wait(PATIENCE_SECONDS)


def test_slow_work_holds_up_neither_another_client_nor_the_exit(serve):
    async def slow(_):
        await web.in_thread(threading.Event().wait)

    send = serve(get("/slow", slow))
    send(b"GET /slow" + TAIL + b"\r\n")
    assert send(b"GET /" + TAIL + b"\r\n").read().endswith(b"fine")


def test_beyond_loopback_nothing_is_served_unless_it_is_asked_for():
    with (
        pytest.raises(ConfigError, match="insecure"),
        web.serving_openly(web.Site([get("/", fine)]), "0.0.0.0", 1, False),
    ):
        pass


def test_a_port_in_use_is_named():
    with web.listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(StreamrecError, match=f"127.0.0.1:{port}/: Address already in use$"),
            web.serving_openly(web.Site([get("/", fine)]), "localhost", port, False),
        ):
            pass
