import json
import tracemalloc

from hypothesis import given
from hypothesis import strategies as st
from live import word

from streamrec.events import Stamper, encode
from streamrec.transport.replay import Memory, Query, Record, answer


@given(st.lists(st.sampled_from(["a", "b"]), max_size=150), st.integers(0, 60), st.integers(0, 150))
def test_each_run_keeps_its_latest_events_in_order(runs, limit, after):
    memory, sent = Memory(limit), {"a": [], "b": []}
    for run in runs:
        sent[run].append(seq := len(sent[run]) + 1)
        memory.add(Record(run, seq, "word", seq, json.dumps([run, seq]).encode()))
    page = answer(Query(after={"a": after}, since=0), memory)["events"]
    found = [json.loads(bytes(each)) for each in page]
    for run, owed in (("a", sent["a"][after:]), ("b", sent["b"])):
        given_back = [seq for name, seq in found if name == run]
        assert given_back == owed[len(owed) - len(given_back) :]
        assert min(limit, len(owed)) <= len(given_back) <= 1.1 * limit


def test_a_full_replay_takes_little_memory():
    memory, stamper = Memory(2000), Stamper()
    tracemalloc.start()
    for number in range(5000):
        event = stamper.stamp(word(str(number)), "mic")
        memory.add(Record(event.run, event.seq, event.type, event.time, encode(event)))
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used < 100 * 2000
