import json
import os
import shutil
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from live import (
    PAUSE,
    SPEECH_FILE,
    SPEECH_WORDS,
    eventually,
    streamrec,
    text_of,
    until,
    words_in,
)

from streamrec import Recognizer, StreamrecError, read_audio
from streamrec.files.storage import state_home
from streamrec.service.mute_mark import MuteMark
from streamrec.transport.endpoints import resolve
from streamrec.transport.subscription import Subscription


def listening(room, *arguments, **options):
    events, daemon = room.subscribe(), room.daemon("--input", "-", *arguments, **options)
    until(events, "status", state="listening")
    return daemon, events


def speak(daemon, events):
    daemon.stdin.write(SPEECH_FILE.read_bytes() + PAUSE)
    return until(events, "utterance")


@pytest.mark.slow
def test_a_file_comes_at_the_speed_of_speech_with_the_times_of_the_library(room):
    room.config.write_text('[plugins.log]\nfile = "said.txt"')
    subscription, daemon = room.subscribe(), room.daemon("--input", SPEECH_FILE)
    events = until(subscription, "status", state="stopping")
    recognizer = Recognizer()
    expected = recognizer.feed(read_audio(SPEECH_FILE)) + recognizer.finish()
    received = [event for event in events if event.type != "status"]
    assert [(e.type, e.at) for e in received] == [(e.type, e.at) for e in expected]
    assert events[-1].time - events[0].time > 2.7
    assert [event.at for event in events] == sorted(event.at for event in events)
    assert daemon.wait() == 0
    assert text_of(room.config.with_name("said.txt")).split()[2:] == SPEECH_WORDS
    assert "meters" not in room.log


def test_sigterm_commits_the_pending_words(room):
    daemon, events = listening(room, "--max-delay", "inf", "--set", "service.log_words=true")
    daemon.stdin.write(SPEECH_FILE.read_bytes()[: 2 * 35200])
    eventually(lambda: room.ask("status")["at"] >= 2.19)
    daemon.terminate()
    assert words_in(until(events, "status", state="stopping")) == SPEECH_WORDS
    assert daemon.wait() == 0
    assert "heard: go forward" in room.log


@pytest.mark.slow
def test_a_second_daemon_is_refused_unless_it_has_its_own_endpoint(room):
    daemon, events = listening(room)
    second = streamrec("run", "--input", "-", input="")
    assert second.returncode == 1
    assert f"(process {daemon.pid}) is already running" in second.stderr
    beside = streamrec("run", "--input", "-", "--endpoint", f"ipc://{room.folder}/b", input="\0\0")
    assert beside.returncode == 0
    assert words_in(speak(daemon, events)) == SPEECH_WORDS


@pytest.mark.slow
def test_a_bad_reload_keeps_the_old_settings_and_a_good_one_takes_hold(room):
    room.config.write_text("alternatives = 1")
    daemon, events = listening(room)
    room.config.write_text("\nalternativs = 0")
    refused = streamrec("reload")
    assert refused.returncode == 2
    assert "config.toml:2: no setting `alternativs`" in refused.stderr
    assert "listening" in streamrec("status").stdout
    for mistake in ('lm = "gone.lm"', "[plugins.captions]\nfiel = 'a'"):
        room.config.write_text(f"alternatives = 0\n{mistake}")
        with pytest.raises(StreamrecError, match=r"(gone\.lm|fiel).*old settings stay"):
            room.ask("reload")
    assert len(speak(daemon, events)[-1].alternatives) == 1

    room.config.write_text("alternatives = 0\nkeep.enabled = true\n[plugins.log]")
    daemon.send_signal(signal.SIGHUP)
    eventually(lambda: "reloaded" in room.log)
    assert speak(daemon, events)[-1].alternatives == []
    daemon.stdin.write(2 * PAUSE)
    assert json.loads(streamrec("status", "--json").stdout)["plugins"].keys() == {"log"}
    eventually(lambda: list(state_home().glob("heard/*.json")))

    room.config.write_text(f'endpoint = "ipc://{room.folder}/other"')
    assert room.ask("reload") == {"needs_restart": ["endpoint"]}
    with pytest.raises(StreamrecError, match="nowhere"):
        room.ask("reload", model=str(room.folder / "nowhere"))
    assert room.ask("status")["model"] == "en-us"


@pytest.mark.slow
def test_a_grammar_that_was_edited_stays_out_when_the_history_is_refused(room):
    (grammar := room.config.with_name("sentences.ini")).write_text("[Old]\ngo forward ten meters")
    room.config.write_text('grammar = "sentences.ini"')
    daemon, events = listening(room)
    with closing(sqlite3.connect(room.config.with_name("other.db"))) as foreign:
        foreign.execute("CREATE TABLE recipes (name)")
    grammar.write_text("[New]\ngo forward ten meters")
    room.config.write_text(
        'grammar = "sentences.ini"\n[history]\nenabled = true\nfile = "other.db"'
    )
    with pytest.raises(StreamrecError, match=r"another program.*old settings stay"):
        room.ask("reload")
    daemon.stdin.write(SPEECH_FILE.read_bytes() + PAUSE)
    assert until(events, "intent")[-1].name == "Old"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        ("", 'history.file = "nul\\u0000"'),
        ("streamrec.service.recordings.RecordingKeeper.__init__ = None", "keep.enabled = true"),
    ],
    ids=["history", "keeper"],
)
def test_a_reload_that_fails_unexpectedly_changes_nothing(room, fault, settings):
    room.config.write_text("alternatives = 1\nplugins.log = {}")
    program = f"import streamrec.cli, streamrec.service.recordings\n{fault}\nstreamrec.cli.main()"
    daemon, events = listening(room, program=[sys.executable, "-c", program])
    before = room.ask("status")["plugins"]
    changes = "alternatives = 0\nservice.log_words = true\nhistory.enabled = true"
    room.config.write_text(f"{changes}\n{settings}")
    with pytest.raises(StreamrecError, match="old settings stay"):
        room.ask("reload")
    assert len(speak(daemon, events)[-1].alternatives) == 1
    after = room.ask("status")
    assert (after["plugins"], after["history"]) == (before, None)
    assert "meters" not in room.log


@pytest.mark.slow
def test_a_muted_pipe_is_not_heard_and_a_crash_does_not_unmute_it(room):
    daemon, events = listening(room)
    assert streamrec("mute").returncode == 0
    daemon.kill()
    until(events, "status", state="muted")
    daemon.wait()
    daemon = room.daemon("--input", "-")
    until(events, "status", state="starting")
    until(events, "status", state="muted")
    daemon.stdin.write(SPEECH_FILE.read_bytes() + 10 * PAUSE)  # more than pipe and queue hold
    assert streamrec("unmute").returncode == 0
    received = speak(daemon, events)
    [gap] = [event for event in received if event.type == "gap"]
    assert (gap.start, gap.reason) == (0, "muted")
    assert words_in(received) == SPEECH_WORDS
    assert received[-1].start > 12.7


def first_state(room, *arguments):
    """Of a daemon that is then stopped in good order."""
    with Subscription(room.endpoints, ["status"]) as events:
        daemon = room.daemon(*arguments)
        state = eventually(lambda: {getattr(events.poll(1), "state", "")} & {"muted", "listening"})
    daemon.terminate()
    assert daemon.wait() == 0
    return state.pop()


@pytest.mark.slow
def test_a_mute_outlasts_a_clean_stop_and_a_reboot_until_a_flag_ends_it(room):
    daemon, _ = listening(room)
    room.ask("mute")
    daemon.terminate()
    assert daemon.wait() == 0
    shutil.rmtree(room.endpoints.private.parent)
    assert first_state(room, "--input", SPEECH_FILE) == "listening"
    assert first_state(room, "--input", "-") == "muted"
    assert first_state(room, "--input", "-", "--unmute") == "listening"
    assert not MuteMark(room.endpoints).is_set


def test_a_mute_is_kept_for_its_own_endpoint_in_any_form_and_with_no_disk(room):
    mark, other = MuteMark(room.endpoints), MuteMark(resolve("tcp://127.0.0.1:5555"))
    mark.set()
    [file] = state_home().rglob("*.json")
    assert json.loads(file.read_text()) == {"version": 1}
    file.write_bytes(b"")
    assert (mark.is_set, other.is_set) == (True, False)
    shutil.rmtree(file.parent)
    file.parent.touch()
    mark.set()
    assert Path(f"{room.endpoints.private}.muted").exists()  # where a release kept it
    assert mark.is_set
    mark.clear()
    assert not mark.is_set


@pytest.mark.slow
def test_the_watchdog_is_fed_by_the_decoding_loop_and_control_outlives_its_hanging(room):
    hang = "import streamrec.cli, time; from streamrec.listening.stream import Stream"
    hang += "; Stream.feed = lambda *_: time.sleep(99)"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := str(room.folder / "notify"))
        manager.settimeout(60)
        daemon, _ = listening(
            room,
            program=[sys.executable, "-c", f"{hang}; streamrec.cli.main()"],
            env=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"},
        )
        told = [manager.recv(200) for _ in range(4)]
        assert told == [b"READY=1", b"STATUS=listening", b"WATCHDOG=1", b"WATCHDOG=1"]
        daemon.stdin.write(PAUSE)
        manager.settimeout(0.7)
        deadline = time.monotonic() + 20
        with pytest.raises(TimeoutError):
            while time.monotonic() < deadline:
                manager.recv(200)
    assert room.ask("status")["pid"] == daemon.pid


@pytest.mark.slow
def test_the_journal_gets_priorities_and_a_missing_file_is_one_message(room):
    with (room.folder / "journal").open("w") as journal:
        found = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{found.st_dev}:{found.st_ino}"}
        assert room.daemon("--input", "gone.wav", stderr=journal, env=environment).wait() == 1
    lines = (room.folder / "journal").read_text().splitlines()
    assert lines[-1] == "<3>gone.wav: No such file or directory"
    assert all(line.startswith("<6>") for line in lines[:-1])
