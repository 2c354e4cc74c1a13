import json

import msgspec
import pytest

from streamrec import events

VALUES = {"text": "två", "name": "Go", "slots": {"n": 2}, "reason": "done", "state": "muted"}
VALUES |= {"of": "wake", "first_room": "hall", "nearest": "go", "detail": "too faint"}


def example(kind):
    required = (field.name for field in msgspec.structs.fields(kind) if field.required)
    return kind(**{name: VALUES.get(name, 0.5) for name in required})


@pytest.mark.parametrize("name", events.TYPES)
def test_every_event_survives_the_wire(name):
    event = events.Stamper().stamp(example(events.TYPES[name]), "mic")
    assert events.decode(events.encode(event)) == event
    fields = json.loads(events.encode(event))
    assert fields["type"] == name
    assert fields.keys() >= {"v", "run", "seq", "prev", "source", "time", "at"}


def test_partials_and_statuses_are_transient_and_the_wire_does_not_say_so():
    assert {name for name, kind in events.TYPES.items() if kind.transient} == {"partial", "status"}
    assert "transient" not in json.loads(events.encode(example(events.Partial)))
    assert "transient" not in json.dumps(events.schema())


def test_no_type_is_a_prefix_of_another():
    assert not [(a, b) for a in events.TYPES for b in events.TYPES if a != b and b.startswith(a)]


def test_seq_counts_all_events_and_prev_links_those_of_a_type():
    stamper = events.Stamper()
    kinds = [events.Word, events.Partial, events.Partial, events.Word]
    stamped = [stamper.stamp(example(kind), "mic") for kind in kinds]
    assert [(each.seq, each.prev) for each in stamped] == [(1, None), (2, None), (3, 2), (4, 1)]


def test_fields_from_a_later_release_are_ignored():
    assert events.decode('{"type":"partial","text":"a","mood":1}') == events.Partial(text="a")


@pytest.mark.parametrize("body", [b"", b"\xff", b"[]", b'{"type":"novel"}', b'{"type":"word"}'])
def test_anything_else_is_a_value_error(body):
    with pytest.raises(ValueError, match="not an event"):
        events.decode(body)
