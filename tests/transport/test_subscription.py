import json
import socket
import time
from itertools import islice

import pytest
import zmq
from live import until, words_in

import streamrec
from streamrec.errors import ConfigError
from streamrec.events import Partial

NUMBERS = [str(number) for number in range(6000)]


def joined(room, *types):
    subscription = room.subscribe(*types)
    while not subscription.status:
        subscription.poll(0.02)
    return subscription


def test_a_plain_subscriber_gets_two_frames_and_only_the_type_it_asked_for(room):
    speaker = room.server()
    with zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.subscribe("word")
        plain.subscribe("status")
        plain.connect(room.endpoints.events)
        assert plain.recv_multipart()[0] == b"status"
        plain.unsubscribe("status")
        speaker.say(Partial(text="hel"), "hello")
        kind, body = plain.recv_multipart()
    assert (kind, json.loads(body)["text"]) == (b"word", "hello")


def test_words_sent_while_it_connects_are_not_missed_and_earlier_ones_are_not_given(room):
    speaker = room.server()
    speaker.say("before")
    time.sleep(0.01)
    with streamrec.subscribe("word") as subscription:
        speaker.say("one", "two")
        assert words_in(islice(subscription, 2)) == ["one", "two"]


def test_a_stalled_subscriber_gets_every_event_once_and_in_order(room):
    speaker = room.server(**{"service.replay_events": 10000})
    subscription = joined(room)
    with zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.subscribe("")
        plain.connect(room.endpoints.events)
        plain.recv_multipart()
        speaker.say(*(each for number in NUMBERS for each in (number, Partial(text=""))))
        events = until(subscription, "word", text=NUMBERS[-1])
        received = 0
        while plain.poll(50):
            received += plain.recv_multipart()[0] == b"word"
    assert received < len(NUMBERS), "the flood must be large enough for ZeroMQ to drop"
    assert words_in(events) == NUMBERS
    assert [event.seq for event in events] == list(range(events[0].seq, events[-1].seq + 1))
    assert room.losses == []


def test_what_is_too_old_to_replay_is_announced(room):
    speaker = room.server(**{"service.replay_events": 10, "service.status_interval": 0.1})
    subscription = joined(room, "word")
    speaker.say(*NUMBERS)
    received = words_in(until(subscription, "word", text=NUMBERS[-1]))
    assert received[-10:] == NUMBERS[-10:]
    assert len(received) < len(NUMBERS)
    assert "too old to replay" in room.losses[0]


def test_one_hole_is_announced_once_however_many_statuses_lie_in_it(room):
    speaker, first = room.server(**{"service.replay_events": 20}), room.subscribe("word", "status")
    speaker.say("one")
    until(first, "word")
    for start in range(0, 100, 10):
        speaker.say(*NUMBERS[start : start + 10])
        speaker.announcer.set_state("listening")
    until(room.subscribe("word", "status", cursor=first.cursor), "word", text="99")
    assert room.losses == ["missed some `word` events, which are too old to replay"]


def test_it_waits_for_a_daemon_and_follows_it_through_a_restart(room):
    subscription = room.subscribe("word")
    for text in ("first", "second"):
        with room.server() as speaker:
            speaker.say(text)
            assert words_in(until(subscription, "word")) == [text]
    assert room.losses == []


def test_a_new_subscription_goes_on_from_a_cursor(room):
    speaker, first = room.server(), room.subscribe("word")
    speaker.say("one")
    until(first, "word")
    first.close()
    speaker.say("two", "three")
    assert words_in(islice(room.subscribe("word", cursor=first.cursor), 2)) == ["two", "three"]


def test_a_run_that_ended_unheard_is_announced(room):
    with room.server() as speaker, room.subscribe("word") as first:
        speaker.say("one")
        until(first, "word")
    room.server().say("three")
    assert words_in(until(room.subscribe("word", cursor=first.cursor), "word")) == ["three"]
    assert "not heard to its end" in room.losses[0]


def test_looking_back_further_than_anything_is_kept_is_announced(room):
    room.server().say("one")
    assert words_in(until(room.subscribe("word", since=time.time() - 600), "word")) == ["one"]
    assert "too old to replay" in room.losses[0]


def test_replay_also_works_over_tcp(room):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    room.endpoints = streamrec.transport.endpoints.resolve(endpoint)
    room.server().say("one")
    with streamrec.subscribe("word", endpoint=endpoint, since=0, on_loss=len) as subscription:
        assert next(subscription).text == "one"


def test_a_misspelt_type_is_refused(room):
    with pytest.raises(ConfigError, match="did you mean `word`"):
        streamrec.subscribe("words")
