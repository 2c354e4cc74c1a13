import json
import os
import re
import subprocess
import time
from datetime import datetime
from itertools import dropwhile

import pytest
from live import PAUSE, SPEECH_FILE, STREAMREC, Terminal, eventually, prose, word

from streamrec.cli.time_options import parse_time
from streamrec.errors import ConfigError
from streamrec.events import Almost, Asleep, Gap, Partial, Rejected, Utterance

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
    line = ["NO_COLOR=" + "1" * (not colour), *STREAMREC, "tail"]
    screen_with = Terminal(room, "env", *line, size=(40, 12)).screen_with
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


def test_a_terminal_shows_written_text_with_late_marks_and_wraps_chinese_by_its_width(room):
    terminal = Terminal(room, *STREAMREC, "tail", size=(31, 12))
    speaker = room.server()
    terminal.screen_with("starting")
    speaker.say(
        *prose("Well hello Ann", "Well, hello Ann."),
        *prose("今天 天气 很 好， 我们 去 公园 吧", "")[:-1],
        Partial(text="好 不 好", written="好不好"),
    )
    lines = [line[10:] for line in terminal.screen_with("好不好").splitlines()]
    assert lines[:3] == ["Well, hello Ann.", "今天天气很好，我们去", "公园吧好不好"]


def test_a_pipe_and_the_lines_of_a_type_have_the_written_text(room):
    room.server().say(*prose("你好， 世界", "你好，世界。"))
    for process in [tail(room, "--since=1m", *more) for more in ([], ["--type=utterance"])]:
        assert process.stdout.readline().decode() == "你好，世界。\n"


def test_since_takes_spans_times_and_dates():
    now = datetime(2025, 6, 2, 8, 0).timestamp()
    texts = ["90s", "10m", "1h30m", "2 days ago", "7:30", "09:00", "2025-06-02", "yesterday"]
    minutes = [(now - parse_time(text, now)) / 60 for text in texts]
    assert minutes == [1.5, 10, 90, 2880, 30, 23 * 60, 8 * 60, 32 * 60]
    for text in ("10", "10ms", "soon", "25:00"):
        with pytest.raises(ConfigError, match="such as 10m"):
            parse_time(text, time.time())


def test_the_daemons_view_places_what_plugins_print_and_shows_one_that_has_failed(room):
    room.config.with_name("chatty.py").write_text(
        "import sys\nTYPES = ['word']\ndef run(events):\n    for word in events:\n"
        "        print('out', word.text)\n        sys.stderr.write('err\\x1b[2J\\n')"
    )
    room.config.write_text('plugins.chatty.use = "chatty.py"\nplugins.keyboard = {}')
    os.mkfifo(pipe := room.folder / "sound")
    terminal = Terminal(room, *STREAMREC, "run", "--input", pipe, size=(160, 80))

    def whole_screen():
        """From the first line of the view, once all has come and no redrawing is under way."""
        lines = terminal.screen_with("● listening").strip().splitlines()
        lines = list(dropwhile(lambda line: line.startswith("streamrec: "), lines))
        wanted = {"go forward ten meters", "│ out meters", "│ err\ufffd[2J"}
        return wanted <= {line[10:] for line in lines} and "✕" in lines[-2] and lines

    with pipe.open("wb", buffering=0) as sound:
        sound.write(SPEECH_FILE.read_bytes() + 2 * PAUSE)
        *lines, failure, state = eventually(whole_screen)
        assert "no desktop" in room.ask("status")["failed_plugins"]["keyboard"]
    assert failure.startswith("✕ plugin keyboard: no desktop to type on")
    assert state.startswith("● listening")
    assert [line for line in lines if not re.match(r"(\d\d:\d\d:\d\d| {8})  \S", line)] == []


def test_a_terminal_shows_what_was_nearly_heard_and_when_it_sleeps(room):
    screen_with = Terminal(room, *STREAMREC, "tail").screen_with
    screen_with("waiting for a daemon")
    with room.server() as speaker:
        speaker.announcer.set_state("listening")
        screen_with("listening")
        near = {"start": 1, "end": 2, "confidence": 0.31, "detail": "it was too hurried"}
        refusals = (
            Almost(nearest="jarvis", **near),
            Rejected(reason="no match", nearest="go", **near),
        )
        speaker.say(*refusals, Asleep(reason="timeout"))
        assert [line[10:] for line in screen_with("asleep").splitlines()[:3]] == [
            '✕ nearly "jarvis" (31%): it was too hurried',
            '✕ nearly "go" (31%): it was too hurried',
            "◇ asleep (timeout)",
        ]
