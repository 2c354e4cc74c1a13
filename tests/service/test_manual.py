"""The manual's examples, run as they are printed."""

import os
import re
import signal
import subprocess
import sys

import pytest
from live import ROOT, SPEECH_FILE, SPEECH_WORDS, eventually, send_signal, text_of

from streamrec import load_config
from streamrec.events import TYPES, Utterance
from streamrec.service.plugins.loading import find_plugins

PAGES = sorted((ROOT / "docs").glob("*/*.md"))
BLOCKS = [
    found for page in PAGES for found in re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text())
]
NODE_MODULES = ROOT / "build/node/node_modules"


def saved(room, name):
    [code] = [code for _, code in BLOCKS if code.partition("\n")[0].endswith(f" {name}")]
    (room.folder / name).write_text(code)
    return room.folder / name


@pytest.mark.parametrize(
    ("runner", "name"), [("python", "words.py"), ("sh", "words.sh"), ("node", "words.js")]
)
def test_each_subscriber_gets_every_word_though_it_stalls(room, runner, name):
    if runner == "node" and not NODE_MODULES.exists():
        pytest.skip("`make test` installs Node's zeromq")
    speaker = room.server(**{"service.replay_events": 10000})
    with (output := room.folder / "output").open("w") as out:
        environment = os.environ | {"NODE_PATH": str(NODE_MODULES)}
        client = room.start(runner, saved(room, name), stdout=out, env=environment, process_group=0)
    room.stack.callback(send_signal, [-client.pid])
    eventually(lambda: speaker.say("ready") or text_of(output))
    send_signal([-client.pid], signal.SIGSTOP)
    speaker.say(*(numbers := [str(number) for number in range(4000)]))
    send_signal([-client.pid], signal.SIGCONT)
    eventually(lambda: speaker.say("ready") or "3999" in text_of(output))
    assert [text for text in text_of(output).split() if text != "ready"] == numbers


def test_the_ten_line_plugin_works(room):
    saved(room, "shopping.py")
    plugins = load_config(saved(room, "shopping.toml")).plugins
    said = (Utterance(text=text, start=0, end=1, confidence=1) for text in ("hello", "buy milk"))
    room.server(plugins=plugins).say(*said)
    eventually(lambda: text_of(room.folder / "shopping.txt") == "milk\n")


def test_the_library_example_prints_the_words(room):
    line = [sys.executable, saved(room, "recognise.py"), SPEECH_FILE]
    assert subprocess.check_output(line, text=True).split() == SPEECH_WORDS


@pytest.mark.parametrize("text", [code for kind, code in BLOCKS if kind == "toml"], ids=len)
def test_each_example_of_settings_is_valid(room, text):
    saved(room, "shopping.py")
    room.config.write_text(text)
    config = load_config()
    assert len(find_plugins(config.plugins, room.folder)) == len(config.plugins)


@pytest.mark.parametrize("name", TYPES)
def test_every_field_of_every_event_is_documented(name):
    page = (ROOT / "docs/reference/events.md").read_text()
    [row] = re.findall(rf"(?m)^\| `{name}` \|.*", page)
    common = page.partition("## Types")[0]
    assert [
        field for field in TYPES[name].__struct_fields__ if f"`{field}`" not in row + common
    ] == []
