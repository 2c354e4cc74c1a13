import json
import signal
import subprocess

import pytest
import zmq
from live import STREAMREC, eventually, intent, streamrec, text_of, until, word, words_in

from streamrec.cli.view import TranscriptView
from streamrec.events import Partial, Stamper, Utterance, Wake, encode
from streamrec.service.hub.deduplication import Deduplicator, Relinking
from streamrec.transport.control import is_running

pytestmark = pytest.mark.slow


def speaker(room, name, **settings):
    return room.server(name=name, endpoint=f"ipc://{room.folder}/{name}", **settings)


def start_hub(room, *names):
    hub = room.start(*STREAMREC, "hub", *(f"ipc://{room.folder}/{name}" for name in names))
    eventually(lambda: is_running(room.endpoints))
    return hub


def await_rooms(room, count):
    eventually(
        lambda: sum(link["state"] != "away" for link in room.ask("status")["links"]) == count
    )


def utterance(text):
    return Utterance(text=text, start=0, end=1, confidence=1)


@pytest.fixture
def rooms(room):
    return speaker(room, "kitchen"), speaker(room, "hall")


def test_tail_status_and_plugins_work_on_a_hub_with_its_rooms_past(room, rooms):
    kitchen, hall = rooms
    kitchen.say("before", utterance("before"))
    room.config.write_text('[plugins.log]\nfile = "hall.txt"\nrooms = ["hall"]\n')
    hub = start_hub(room, "kitchen", "hall")
    tail = room.start(*STREAMREC, "tail", "--since", "1m", stdout=subprocess.PIPE, text=True)
    assert tail.stdout.readline() == "kitchen: before\n"
    kitchen.say("boil")
    hall.say("hello", utterance("hello"))
    assert tail.stdout.readline() == "hall: hello\n"
    kitchen.say("water", utterance("boil water"))
    assert tail.stdout.readline() == "kitchen: boil water\n"
    assert "room      kitchen: starting" in streamrec("status").stdout
    assert room.ask("reload") == {"needs_restart": []}
    hub.terminate()
    assert hub.wait() == 0
    [line] = text_of(room.config.with_name("hall.txt")).splitlines()
    assert line.endswith("hello")


def test_a_command_that_two_rooms_hear_is_passed_on_once_with_no_false_alarm(room, rooms):
    kitchen, hall = rooms
    events = room.subscribe()
    start_hub(room, "kitchen", "hall")
    await_rooms(room, 2)
    kitchen.say(Wake(text="computer", start=0, end=1, confidence=1), intent(state="on"))
    received = until(events, "intent")
    hall.say(Wake(text="computer", start=0, end=1, confidence=1), intent(state="on"))
    hall.announcer.set_state("listening")
    hall.say(intent(state="off"), intent(state="off"), "end")
    received += until(events, "word")
    assert [(each.room, each.type) for each in received if each.type != "status"] == [
        *(("kitchen", "wake"), ("kitchen", "intent")),
        *(("hall", kind) for kind in ("duplicate", "duplicate", "intent", "intent", "word")),
    ]
    assert [each.prev for each in received if each.type == "intent"][:2] == [None, None]
    assert room.losses == []


@pytest.mark.parametrize(
    ("sent", "arrived", "kind"),
    [(1.9, None, "duplicate"), (2.1, None, "intent"), (60, 0.5, "duplicate"), (60, 60, "intent")],
)
def test_a_command_is_the_same_by_the_rooms_clocks_or_by_the_hubs(sent, arrived, kind):
    deduplicator = Deduplicator(2.0)
    first, second = (Stamper(name).stamp(intent(), "") for name in "ab")
    first.time, second.time = 0, sent
    deduplicator.deduplicate(first, encode(first), Relinking(), 0)
    assert deduplicator.deduplicate(second, encode(second), Relinking(), arrived)[0].type == kind


def test_nothing_is_lost_or_repeated_when_the_hub_is_killed_or_stalls(room, rooms):
    kitchen, hall = rooms
    events = room.subscribe("word", "intent")
    hub = start_hub(room, "kitchen", "hall")
    kitchen.say("first")
    received = until(events, "word")
    hub.kill()
    hub.wait()
    kitchen.say(*(numbers := [str(number) for number in range(1200)]), intent())
    hall.say(intent(), "meanwhile")
    with zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.subscribe(b"word")
        plain.connect(room.endpoints.events)
        hub = start_hub(room, "kitchen", "hall")
        while not {"1199", "meanwhile"} <= set(words_in(received)):
            received += until(events, "word")
        eventually(lambda: hall.say("live") or plain.poll(20))
        assert json.loads(plain.recv_multipart()[1])["text"] == "live"
    hub.send_signal(signal.SIGSTOP)
    kitchen.say(*(flood := [f"{number:0400}" for number in range(1900)]))
    hub.send_signal(signal.SIGCONT)
    received += until(events, "word", text=flood[-1])
    assert words_in(each for each in received if each.room == "kitchen") == [
        "first",
        *numbers,
        *flood,
    ]
    assert sum(each.type == "intent" for each in received) == 1
    assert room.losses == []


def test_what_a_room_has_forgotten_is_announced_and_a_restarted_room_is_found(room):
    kitchen = speaker(room, "kitchen", **{"service.replay_events": 10})
    events = room.subscribe("word")
    hub = start_hub(room, "kitchen")
    kitchen.say("first")
    until(events, "word")
    hub.kill()
    hub.wait()
    kitchen.say(*map(str, range(100)))
    start_hub(room, "kitchen")
    until(events, "word", text="99")
    assert room.losses == ["missed some `word` events, which are too old to replay"]
    kitchen.close()
    speaker(room, "kitchen").say("back", "again")
    assert words_in(until(events, "word", text="again")) == ["back", "again"]


def test_a_room_that_sends_nonsense_or_is_away_does_not_disturb_another(room):
    kitchen, events = speaker(room, "kitchen"), room.subscribe("word")
    with zmq.Context() as context, context.socket(zmq.XPUB) as broken:
        broken.linger = 0
        broken.bind(f"ipc://{room.folder}/broken")
        start_hub(room, "kitchen", "broken", "away")
        broken.recv()
        for body in (b"\xff", b"[" * 10**5, encode(word("no number")), b" " * (2**24 + 1)):
            broken.send_multipart([b"word", body])
        kitchen.say("fine")
        assert words_in(until(events, "word")) == ["fine"]


def test_a_hub_outlives_a_reload_that_fails_unexpectedly(room, rooms):
    hub = start_hub(room, "kitchen")
    room.config.write_text('plugins.log = {}\n[history]\nenabled = true\nfile = "nul\\u0000"')
    hub.send_signal(signal.SIGHUP)
    reload = room.start(*STREAMREC, "reload", stderr=subprocess.PIPE, text=True)
    eventually(lambda: reload.poll() or hub.poll())
    assert hub.poll() is None
    assert "old settings stay" in reload.stderr.read()
    assert room.ask("status")["plugins"] == {}


def test_a_hub_needs_rooms_other_than_itself(room):
    assert "give the endpoints" in streamrec("hub").stderr
    assert "another --endpoint" in streamrec("hub", room.endpoints.events).stderr


def test_on_a_terminal_each_room_keeps_its_own_line(capsys):
    said = [("a", word("boil")), ("b", word("hi")), ("a", Partial(text="water"))]
    with TranscriptView("") as view:
        for name, event in [*said, ("b", utterance("hi"))]:
            view.show_among_rooms(Stamper(name).stamp(event, ""))
        assert [line.plain.strip() for line in view._rooms_in_progress()] == ["a: boil water"]
    assert "b: hi" in capsys.readouterr().out


def test_a_phrase_rule_fires_once_for_two_rooms_whose_words_mingle(room, rooms):
    calls = room.recorder("lock")
    rules = '[[plugins.actions.rules]]\nphrase = "lock up"\nrun = ["lock"]\ncooldown = 0\n'
    room.config.write_text(rules)
    events, hub = room.subscribe("word"), start_hub(room, "kitchen", "hall")
    await_rooms(room, 2)
    for text in ("lock", "up"):
        for each in rooms:
            each.say(text)
            until(events, "word")
    eventually(calls.exists)
    hub.terminate()
    hub.wait()
    assert text_of(calls) == "[]\n"
