"""The manual's examples, run as they are printed."""

import os
import re
import signal
import subprocess
import sys

import pytest
from live import ROOT, SPEECH_FILE, SPEECH_WORDS, eventually, send_signal, text_of
from sayings import in_a_room
from scenes import spoken

from streamrec import Recognizer, load_config, transcribe
from streamrec.desktop.composer import Composer
from streamrec.desktop.free_speech import typed_dictation
from streamrec.events import TYPES
from streamrec.listening.engine import Engine
from streamrec.service.plugins.loading import find_plugins

pytestmark = pytest.mark.slow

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
    ("runner", "name"),
    [
        ("python", "words.py"),
        ("python", "words_async.py"),
        ("sh", "words.sh"),
        ("node", "words.js"),
    ],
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


def page(name):
    return " ".join((ROOT / "docs" / name).read_text().split())


def say(daemon, *texts):
    sound = in_a_room(*(spoken(text, "rms") for text in texts), pause=1.3)
    daemon.stdin.write((sound * 32767).astype("<i2").tobytes())


def test_the_first_plugin_and_the_first_action_work_when_spoken(room):
    room.config.with_name("shopping.py").write_text(saved(room, "shopping.py").read_text())
    [actions] = [code for _, code in BLOCKS if code.startswith("[plugins.actions]")]
    room.config.write_text(saved(room, "shopping.toml").read_text() + actions)
    [(item, sentence)] = re.findall(
        r'adds "(.*?)" to a list when you say "(.*?)"', page("guides/subscribing.md")
    )
    say(room.daemon("--input", "-"), sentence, *re.findall(r'phrase = "(.*)"', actions))
    eventually(lambda: text_of(room.config.with_name("shopping.txt")) == f"{item}\n")
    eventually(lambda: "loginctl" in room.log)


def test_the_first_voice_command_works_when_spoken(room):
    guide, notes = (
        (ROOT / "docs/guides/voice-commands.md").read_text(),
        room.recorder("notify-send"),
    )
    grammar, settings = (
        re.search(f"(?s)```{kind}\n(.*?)```", guide)[1] for kind in ("ini", "toml")
    )
    room.config.with_name("sentences.ini").write_text(grammar)
    room.config.write_text(settings)
    bare, woken = re.findall(r'and say "(.*?)"', page("guides/voice-commands.md"))[:2]
    heard = transcribe(
        in_a_room(spoken(bare, "rms")), grammar=room.config.with_name("sentences.ini")
    )
    assert heard.text == bare
    say(room.daemon("--input", "-"), woken)
    eventually(lambda: text_of(notes) == '["The bedroom light is off"]\n')


def test_the_examples_of_dictation_are_typed_as_shown_when_spoken(room):
    [settings] = [code for _, code in BLOCKS if code.startswith("[typing]")]
    room.config.write_text(settings)
    config, examples = (
        load_config(),
        re.findall(r'\| "([^|]*)" \| `(.*?)` \|', page("guides/dictating.md")),
    )
    assert len(examples) == 4
    engine = Engine(config)
    recognizer = Recognizer.from_engine(engine, typed_dictation(engine))
    for speech, text in [*examples, ("my address", "ann@example.org")]:
        composer, stream = Composer(config.typing), recognizer.fork()
        for event in stream.feed(in_a_room(spoken(speech, "rms"))) + stream.finish():
            composer.accept_event(event)
        composer.finish()
        assert composer.edit().text == f"{text} "


@pytest.mark.parametrize("name", ["recognise.py", "transcript.py"])
def test_the_library_example_prints_the_words(room, name):
    line = [sys.executable, saved(room, name), SPEECH_FILE]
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
    common, _, types = page.partition("## Sockets")[0].partition("## Types")
    [row] = re.findall(rf"(?m)^\| `{name}` \|.*", types)
    assert [
        field for field in TYPES[name].__struct_fields__ if f"`{field}`" not in row + common
    ] == []
