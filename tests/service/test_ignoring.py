"""`mute --while`, through a real sound server."""

import sys

import numpy as np
import pytest
from live import SPEECH_FILE, STREAMREC, eventually, streamrec, until, words_in

pytestmark = pytest.mark.slow

PLAY = ["paplay", "--raw", "--rate=16000", "--channels=1", "--format=s16le"]
BETWEEN_FORWARD_AND_TEN = 19_000


def test_its_own_answer_is_not_obeyed_and_the_wait_starts_again_after_it(room, sound):
    phrase, order = room.folder / "phrase.raw", room.folder / "order.raw"
    parts = np.split(np.fromfile(SPEECH_FILE, "<i2"), [BETWEEN_FORWARD_AND_TEN])
    phrase.write_bytes(parts[0].tobytes())
    order.write_bytes(parts[1].tobytes())
    (grammar := room.folder / "sentences.ini").write_text("[Far]\nten meters")
    sound.start()
    events = room.subscribe()
    room.daemon("--wake=go forward", f"--grammar={grammar}", "--set=commands.timeout=3")
    until(events, "status", state="listening")
    sound.play(phrase)
    until(events, "wake")
    answer = ["sh", "-c", '"$@"; sleep 2; exit 3', "sh", *PLAY, str(order)]
    assert streamrec("mute", "--while", "--", *answer).returncode == 3
    meanwhile = until(events, "gap", reason="muted")
    assert meanwhile[-1].end - meanwhile[-1].start > 3
    assert not {"intent", "asleep"} & {event.type for event in meanwhile}
    sound.play(order)
    assert until(events, "intent")[-1].text == "ten meters"


def test_it_listens_again_if_the_command_is_killed_but_not_if_the_user_muted_it(room, sound):
    sound.start()
    events = room.subscribe()
    room.daemon()
    until(events, "status", state="listening")
    waiting = room.start(*STREAMREC, "mute", "--while", "--", "sleep", "5")
    until(events, "status", state="muted")
    waiting.kill()
    until(events, "status", state="listening")
    sound.play()
    assert "forward" in words_in(until(events, "utterance"))
    room.ask("mute")
    assert streamrec("mute", "--while", "--", "true").returncode == 0
    eventually(lambda: sound.listeners() == 0)
    assert room.ask("status")["state"] == "muted"


def test_the_command_runs_with_no_daemon_and_a_missing_one_is_named(room):
    alone = streamrec("mute", "--while", "--", sys.executable, "-c", "print('said')")
    assert (alone.returncode, alone.stdout) == (0, "said\n")
    assert "nothing is muted: no daemon is running" in alone.stderr
    assert "cannot run no-such-voice" in streamrec("mute", "--while", "no-such-voice").stderr
    assert streamrec("mute", "--while").returncode == streamrec("mute", "true").returncode == 2
