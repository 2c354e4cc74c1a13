import csv
import io
import json
import sqlite3
import time
from contextlib import closing
from datetime import datetime

import pytest
from live import eventually, intent, prose, streamrec, word

from streamrec.events import Stamper, encode
from streamrec.files.storage import state_home
from streamrec.service.history import History
from streamrec.transport.replay import Record

NOON = datetime.fromtimestamp(time.time() - 2 * 86400).replace(hour=12, minute=0, second=0)
DAY = f"{NOON:%F}"


def kept(*runs):
    """Each run is its room, its start in seconds after noon, and its events."""
    history = History(state_home() / "history-default.sqlite3", days=30)
    for room, start, events in runs:
        stamper = Stamper(room)
        for event in events:
            stamper.stamp(event, "mic")
            event.at, event.time = event.end, int(NOON.timestamp()) + start + event.end
            history.add(Record(event.run, event.seq, event.type, event.time, encode(event)))
    history.close()


@pytest.mark.slow
def test_it_prints_searches_and_exports_with_no_daemon(room):
    kept(
        ("hall", 0, prose("Grüß dich Ann", "Grüß dich, Ann.")),
        ("hall", 60, [word("cut"), word("off\x1b[2J")]),
        ("hall", 3600, [*prose("=SUM(A1) 100%", "=SUM(A1) 100%"), intent()]),
    )
    assert streamrec("history").stdout.splitlines() == [
        f"{DAY} 12:00:00  hall: Grüß dich, Ann.",
        f"{DAY} 12:01:00  hall: cut off\ufffd[2J",
        f"{DAY} 13:00:00  hall: =SUM(A1) 100%",
        f"{DAY} 13:00:00  hall: → Light: light on",
    ]
    found = streamrec("history", "--search", "GRÜSS DICH ann", "--format", "jsonl").stdout
    assert json.loads(found)["written"] == "Grüß dich, Ann."

    streamrec(
        "history", "--since", f"{DAY} 12:30", "--search", "%", "--out", out := room.folder / "a.csv"
    )
    [row] = csv.DictReader(io.StringIO(out.read_text("utf-8-sig")))
    assert (row["text"], row["time"][:19]) == ("'=SUM(A1) 100%", f"{DAY}T13:00:00")

    cues = streamrec("history", "--until", f"{DAY} 12:30", "--format", "srt").stdout.split("\n\n")
    assert cues[0] == "1\n00:00:00,000 --> 00:00:01,000\nGrüß dich, Ann."
    assert cues[1].startswith("2\n00:01:00,000 --> 00:01:01,000\ncut off")
    assert cues[2:] == [""]


@pytest.mark.slow
def test_it_reads_beside_a_daemon_and_names_what_is_wrong(room):
    nothing = streamrec("history")
    assert (nothing.returncode, "set `enabled = true` under [history]" in nothing.stderr) == (
        1,
        True,
    )
    with room.server(**{"history.enabled": True}) as speaker:
        speaker.say(*prose("Still here", "Still here."))
        eventually(lambda: streamrec("history", "--since=1m").stdout.endswith(": Still here.\n"))
    assert "--until soon: write a span" in streamrec("history", "--until", "soon").stderr
    with closing(sqlite3.connect(path := state_home() / "history-default.sqlite3")) as database:
        database.execute("PRAGMA user_version = 99")
    assert "belongs to a newer streamrec" in streamrec("history").stderr
    path.write_bytes(damaged := b"not a database" * 100)
    assert "cannot read the history in" in streamrec("history").stderr
    assert path.read_bytes() == damaged
