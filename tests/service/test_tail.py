import json
import subprocess
import time
from datetime import datetime

import pytest
from live import STREAMREC, eventually, word

from streamrec.cli.commands.tail import parse_moment
from streamrec.errors import ConfigError
from streamrec.events import Gap, Partial, Utterance

END = Utterance(text="", start=0, end=1, confidence=1)


def tail(room, *arguments):
    return room.start(*STREAMREC, "tail", *arguments, stdout=subprocess.PIPE, bufsize=0)


def test_a_pipe_gets_committed_words_at_once_and_closing_it_ends_tail(room):
    room.server().say("hello", Partial(text="the"), "there")
    process = tail(room, "--since", "1m")
    assert b"".join(process.stdout.read(1) for _ in range(11)) == b"hello there"
    process.stdout.close()
    assert process.wait() == 0


def test_json_and_type_pick_whole_events(room):
    room.server().say("hello", Gap(start=1, end=2, reason="muted"))
    process = tail(room, "--json", "--type", "gap", "--since", "1m")
    assert json.loads(process.stdout.readline())["reason"] == "muted"
    process.terminate()
    assert process.wait() == 0


@pytest.mark.parametrize("colour", [True, False])
def test_a_terminal_shows_wrapped_words_a_dim_guess_and_the_state(room, colour):
    def tmux(*arguments):
        line = ["tmux", "-u", "-f", "/dev/null", "-S", room.folder / "tmux", *arguments]
        return subprocess.run(line, capture_output=True, text=True).stdout

    def screen_with(text, *flags):
        return eventually(lambda: text in (shown := tmux("capture-pane", "-p", *flags)) and shown)

    room.stack.callback(tmux, "kill-server")
    environment = ["env", "-u", "COLUMNS", "-u", "LINES", "NO_COLOR=" + "1" * (not colour)]
    tmux("new-session", "-d", "-x", "40", "-y", "12", *environment, *STREAMREC, "tail")
    screen_with("waiting for a daemon")
    with room.server() as speaker:
        speaker.announcer.gauges.level_db = -35
        speaker.announcer.set_state("listening")
        sentence = "the quick brown fox jumps over the lazy dog"
        speaker.say(*sentence.split(), END, "and\x1b[2J", Partial(text="maybe"))
        lines = screen_with("maybe").splitlines()
        assert [line[10:] for line in lines[:3]] == [
            "the quick brown fox jumps",
            "over the lazy dog",
            "and\ufffd[2J maybe",
        ]
        assert [line[2] for line in lines[:3]] == [":", " ", ":"]
        assert lines[3].startswith("● listening  ■■■■■·····  -35 dB")
        styled = screen_with("\x1b[2mmaybe", "-e")
        assert ("\x1b[32m" in styled) == colour
    screen_with("waiting for a daemon")
    room.server().say(word("again"))
    screen_with("again")


def test_since_takes_spans_times_and_dates():
    now = datetime(2025, 6, 2, 8, 0).timestamp()
    texts = ["90s", "10m", "1h30m", "2 days ago", "7:30", "09:00", "2025-06-02"]
    minutes = [(now - parse_moment(text, now)) / 60 for text in texts]
    assert minutes == [1.5, 10, 90, 2880, 30, 23 * 60, 8 * 60]
    for text in ("10", "10ms", "soon", "25:00"):
        with pytest.raises(ConfigError, match="such as 10m"):
            parse_moment(text, time.time())
