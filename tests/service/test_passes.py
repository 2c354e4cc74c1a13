"""A daemon with Whisper, whose passes run beside its decoding loop."""

import json
import sys

import pytest
from live import PAUSE, SPEECH_FILE, eventually, streamrec, text_of, until, words_in

from streamrec.events import encode

pytestmark = pytest.mark.slow

WHISPER = ("--model", "whisper-tiny")
SENDERS_FIELDS = ("run", "seq", "prev", "source", "room", "time")

HELD_PASSES = """
import hashlib, pathlib, streamrec.cli, threading, time
from streamrec.listening.dictation import whisper_live
run_pass = whisper_live.run_pass
def held_pass(*arguments):
    pathlib.Path("held").write_text(threading.current_thread().name)
    while time.thread_time() < 1.5:
        hashlib.sha256(bytes(2**20))
    while not pathlib.Path("released").exists():
        time.sleep(0.02)
    return run_pass(*arguments)
whisper_live.run_pass = held_pass
streamrec.cli.main()
"""


def heard(lines):
    events = [json.loads(line) | dict.fromkeys(SENDERS_FIELDS) for line in lines]
    return [event for event in events if event["type"] != "status"]


def test_a_pipe_gives_the_very_events_of_transcribe_live(room):
    speech = 2 * (SPEECH_FILE.read_bytes() + PAUSE)
    line = ["transcribe", "--live", "--format=jsonl", *WHISPER, "-"]
    expected = heard(streamrec(*line, input=speech, text=False).stdout.splitlines())
    subscription, daemon = room.subscribe(), room.daemon("--input", "-", *WHISPER)
    until(subscription, "status", state="listening")
    daemon.communicate(speech)
    events = until(subscription, "status", state="stopping")
    assert heard(map(encode, events)) == expected
    assert words_in(events).count("forward") == 2
    assert daemon.returncode == 0, room.log


def test_a_microphone_is_heard_while_a_pass_is_late_and_its_cpu_counts_after_a_reload(room, sound):
    sound.start()
    settings = ["--set=audio.max_backlog=2", "--set=service.status_interval=0.1"]
    events, program = room.subscribe(), [sys.executable, "-c", HELD_PASSES]
    daemon = room.daemon(*settings, program=program, cwd=room.folder)
    until(events, "status", state="listening")
    room.ask("reload", model="whisper-tiny")
    sound.play()
    assert eventually(lambda: text_of(room.folder / "held")) != "MainThread"
    held_at = room.ask("status")["at"]
    eventually(lambda: room.ask("status")["at"] > held_at + 3.5)
    meanwhile = [event for event in iter(lambda: events.poll(0), None) if event.at > held_at]
    assert {"partial", "status"} <= {event.type for event in meanwhile}
    assert words_in(meanwhile) == []

    (room.folder / "released").touch()
    afterwards = until(events, "utterance")
    assert "forward" in words_in(afterwards)
    assert "gap" not in {event.type for event in meanwhile + afterwards}
    # That much CPU, among the last 5 s.
    assert max(event.load for event in afterwards if event.type == "status") > 0.2
    daemon.terminate()
    assert daemon.wait() == 0
