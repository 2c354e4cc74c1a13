import json
from copy import copy

import pytest
from jsonschema import Draft202012Validator
from live import ROOT, SPEECH_FILE, intent, room, streamrec, until  # noqa: F401

from streamrec import Recognizer
from streamrec.events import Stamper, encode, schema
from streamrec.service.hub.deduplication import Deduplicator, Relinking

VALIDATOR = Draft202012Validator(schema())


def valid_types(lines):
    events = list(map(json.loads, lines))
    for event in events:
        VALIDATOR.validate(event)
    return {event["type"] for event in events}


def test_the_published_schema_is_the_generated_one():
    Draft202012Validator.check_schema(schema())
    assert streamrec("schema").stdout == (ROOT / "docs/events.schema.json").read_text()


def test_what_transcribe_prints_is_valid():
    with SPEECH_FILE.open("rb") as sound:
        lines = streamrec("transcribe", "--format", "jsonl", "-", stdin=sound).stdout.splitlines()
    assert valid_types(lines) >= {"speech.start", "word", "utterance", "speech.end"}


def test_commands_and_their_duplicates_are_valid(tmp_path):
    (grammar := tmp_path / "sentences.ini").write_text("[Go]\n(1..20){distance} meters\n")
    recognizer, once = Recognizer(grammar=grammar, wake=["go forward"]), Deduplicator(60)
    heard = recognizer.feed(SPEECH_FILE.read_bytes()) + recognizer.finish()
    stamped = [Stamper(name).stamp(copy(e), "mic") for name in "ab" for e in heard]
    bodies = [once.deduplicate(event, encode(event), Relinking(), None)[1] for event in stamped]
    assert valid_types(bodies) >= {"wake", "intent", "duplicate"}


@pytest.mark.parametrize("change", [{"type": "novel"}, {"seq": "1"}, {"slots": {"a": []}}])
def test_a_wrong_event_is_invalid_but_a_new_field_is_not(change):
    event = json.loads(encode(intent()))
    assert VALIDATOR.is_valid(event | {"mood": 1})
    assert not VALIDATOR.is_valid(event | change)
    assert not VALIDATOR.is_valid({key: event[key] for key in event.keys() - {"run"}})


@pytest.mark.slow
def test_what_a_daemon_sends_is_valid(room):  # noqa: F811
    events = room.subscribe()
    room.daemon("--input", "-", "--name", "hall").stdin.write(SPEECH_FILE.read_bytes())
    heard = until(events, "word")
    assert valid_types(map(encode, heard)) >= {"status", "word"}
    assert {event.room for event in heard} == {"hall"}
