import resource
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest
from live import PAUSE, SPEECH_FILE, SPEECH_WORDS, eventually, until, words_in

from streamrec.errors import ConfigError
from streamrec.events import Partial
from streamrec.files.storage import state_home
from streamrec.service.history import History
from streamrec.transport.replay import Record

KEPT = {"history.enabled": True, "service.replay_events": 10}


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT body ->> 'text' FROM events WHERE type = 'word' ORDER BY time, seq"
        return [text for (text,) in database.execute(query)]


def test_nothing_is_kept_unless_asked(room):
    with room.server() as speaker:
        speaker.say("secret")
    assert not state_home().exists()


def test_it_serves_earlier_runs_and_what_memory_has_forgotten(room):
    numbers = [str(number) for number in range(1200)]
    with room.server(**KEPT) as speaker:
        speaker.say(*numbers[:600], Partial(text="never stored"))
    room.server(**KEPT).say(*numbers[600:])
    eventually(lambda: stored(state_home() / "history-default.sqlite3") == numbers)
    events = until(room.subscribe("word", "partial", since=time.time() - 60), "word", text="1199")
    assert [event.text for event in events] == numbers
    assert room.losses == []


def test_old_events_are_erased_from_the_file(tmp_path):
    history = History(path := tmp_path / "history", days=10)
    history.add(Record("a", 1, "word", time.time() - 5 * 86400, b'{"text":"ancient"}'))
    history.add(Record("a", 2, "word", time.time(), b'{"text":"recent"}'))
    history.close()
    assert stored(path) == ["ancient", "recent"]
    History(path, days=1).close()
    assert stored(path) == ["recent"]
    assert b"ancient" not in path.read_bytes()
    assert path.stat().st_mode & 0o077 == 0


def test_a_damaged_file_is_set_aside(tmp_path):
    (path := tmp_path / "history").write_bytes(b"rubble" * 1000)
    history = History(path, days=1)
    history.add(Record("a", 1, "word", time.time(), b'{"text":"anew"}'))
    history.close()
    assert stored(path) == ["anew"]
    assert [each.read_bytes() for each in tmp_path.glob("*.damaged-*")] == [b"rubble" * 1000]


@pytest.mark.parametrize("statement", ["PRAGMA user_version = 99", "CREATE TABLE recipes (x)"])
def test_a_newer_or_foreign_database_is_left_alone(tmp_path, statement):
    with closing(sqlite3.connect(tmp_path / "history")) as database:
        database.execute(statement)
    with pytest.raises(ConfigError, match="newer streamrec or another program"):
        History(tmp_path / "history", days=1)


@pytest.mark.slow
def test_it_outlasts_a_disk_that_takes_no_more_and_then_kill_9(room):
    room.config.write_text("history.enabled = true")
    events, path = room.subscribe(), state_home() / "history-default.sqlite3"
    daemon = room.daemon("--input", "-", stderr=subprocess.PIPE)
    until(events, "status", state="listening")
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    daemon.stdin.write(SPEECH_FILE.read_bytes() + PAUSE)
    assert words_in(until(events, "utterance")) == SPEECH_WORDS
    eventually(lambda: room.ask("status")["history"]["problem"])

    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    eventually(lambda: not room.ask("status")["history"]["problem"])
    daemon.kill()
    daemon.wait()
    room.daemon("--input", "-")
    assert words_in(until(room.subscribe(since=time.time() - 600), "utterance")) == SPEECH_WORDS
    assert stored(path) == SPEECH_WORDS
