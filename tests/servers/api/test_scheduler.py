"""No amount of bulk work, and no slow client, holds up a live stream."""

import asyncio
import threading
from contextlib import ExitStack, closing

import pytest
from api_server import SAID, converse, pcm, socket_to, text_in, transcribe
from live import PATIENCE_SECONDS, eventually
from recordings import command

from streamrec.servers.api import scheduler as scheduling
from streamrec.servers.api.engine import _YieldingNetwork
from streamrec.servers.api.recordings import UploadedRecording
from streamrec.servers.api.scheduler import Pace, Scheduler


@pytest.fixture
def one_core():
    with closing(Scheduler(1)) as scheduler:
        yield scheduler


def test_a_pass_of_whisper_stands_still_during_a_live_turn(one_core, monkeypatch):
    monkeypatch.setattr(scheduling, "LONGEST_WAIT_SECONDS", PATIENCE_SECONDS)
    order, encoding, is_live = [], threading.Event(), threading.Event()

    class Network:
        def encode(self):
            encoding.set()
            assert is_live.wait(PATIENCE_SECONDS)

        def decode(self):
            order.append("bulk")

    def live_turn():
        is_live.set()
        eventually(lambda: not one_core._bulk_turns)  # the pass has given way, or wrongly ended
        order.append("live")

    async def both():
        network = _YieldingNetwork(Network(), one_core.give_way)
        bulk = asyncio.create_task(one_core.run(lambda: (network.encode(), network.decode())))
        await asyncio.to_thread(encoding.wait)
        await asyncio.gather(bulk, one_core.run(live_turn, live=True))

    asyncio.run(both())
    assert order == ["live", "bulk"]


def test_bulk_work_is_never_starved_and_takes_turns(one_core, monkeypatch):
    monkeypatch.setattr(scheduling, "LONGEST_WAIT_SECONDS", 0.01)
    order, done = [], threading.Event()

    async def upload(name):
        for _ in range(3):
            await one_core.run(lambda: order.append(name))

    async def all_three():
        live = asyncio.create_task(one_core.run(done.wait, live=True))
        await asyncio.gather(upload("a"), upload("b"))
        done.set()
        await live

    asyncio.run(all_three())
    assert "".join(order) == "ababab"


def test_of_two_cores_one_is_kept_free_between_the_turns_of_a_live_stream(monkeypatch):
    monkeypatch.setattr(scheduling, "RESERVED_SECONDS", PATIENCE_SECONDS)
    together, running = threading.Barrier(2, timeout=PATIENCE_SECONDS), []

    def long_turn():
        eventually(lambda: scheduler._waiting or running)  # until the other one has come
        running.append(scheduler._bulk_turns)

    async def before_and_after():
        await asyncio.gather(*(scheduler.run(together.wait) for _ in range(2)))
        await scheduler.run(list, live=True)
        await asyncio.gather(*(scheduler.run(long_turn) for _ in range(2)))

    with closing(Scheduler(2)) as scheduler:
        asyncio.run(before_and_after())
    assert running == [1, 1]


def test_a_turn_ends_when_its_client_leaves_and_before_the_cleaning_up(one_core):
    began, may_end, ended = (threading.Event() for _ in range(3))

    def endless():
        try:
            while True:
                began.set()
                one_core.give_way()
        finally:
            may_end.wait(PATIENCE_SECONDS)
            ended.set()

    async def leave():
        task = asyncio.create_task(one_core.run(endless))
        await asyncio.to_thread(began.wait)
        for _ in range(10):  # again and again, as when the server then stops
            task.cancel()
            await asyncio.sleep(0)
        is_waiting = not task.done()
        may_end.set()
        await asyncio.wait([task])
        return is_waiting and task.cancelled() and ended.is_set()

    assert asyncio.run(leave())


def test_a_stream_is_live_only_while_it_keeps_to_the_clock():
    now = 0.0
    pace = Pace(lambda: now)
    assert [pace.is_live(0.5) for _ in range(5)] == [True] * 4 + [False]
    now += 0.5
    assert [pace.is_live(0.5) for _ in range(2)] == [True, False]
    now += 3600
    assert sum(pace.is_live(1) for _ in range(100)) == scheduling.MAX_BACKLOG_SECONDS


@pytest.mark.slow
def test_a_live_stream_is_answered_while_uploads_hold_every_bulk_thread(server, monkeypatch):
    stuck, release = threading.Semaphore(0), threading.Event()

    def stuck_turns(*_):
        stuck.release()
        release.wait(PATIENCE_SECONDS)
        yield []

    monkeypatch.setattr(UploadedRecording, "_turns", stuck_turns)
    monkeypatch.setattr(scheduling, "HEAD_START_SECONDS", 5)
    with ExitStack() as stack:
        stack.callback(release.set)
        for _ in range(min(server._scheduler._cores, 30)):
            stack.enter_context(transcribe(server, stream=True))
            stuck.acquire()
        stack.enter_context(socket_to(server, close_timeout=0)).socket.sendall(
            b"\x82"
        )  # half a frame
        assert text_in(converse(server, pcm(command()), sample_rate=16000)) == SAID
