"""From synthesised speech to the program being started."""

import json
import re

import numpy as np
import pytest
from live import ROOT, eventually, room, text_of  # noqa: F401
from sayings import in_a_room, said

from streamrec import load_config, transcribe

CALLS = {
    "open the calculator": ["gtk-launch", "org.gnome.Calculator"],
    "set the volume to forty percent": ["pactl", "set-sink-volume", "@DEFAULT_SINK@", "40%"],
    "turn the volume down": ["pactl", "--", "set-sink-volume", "@DEFAULT_SINK@", "-10%"],
    "pause the music": ["playerctl", "pause"],
    "set the brightness to seventy percent": ["brightnessctl", "set", "70%"],
    "turn off the wifi": ["nmcli", "radio", "wifi", "off"],
    "enable bluetooth": ["bluetoothctl", "power", "on"],
    "call the office": ["xdg-open", "tel:+12025550100"],
}


@pytest.mark.slow
def test_each_command_starts_its_program_and_other_talk_starts_none(room):  # noqa: F811
    notes = {program: room.recorder(program) for program, *_ in CALLS.values()}
    others = ["open the terminal", "hey computer the weather is lovely today"]
    texts = [*others, *(f"hey computer {command}" for command in CALLS)]
    sound = in_a_room(*map(said, texts), pause=1.3)
    daemon = room.daemon("--config", ROOT / "examples/desktop/config.toml", "--input", "-")
    daemon.stdin.write((sound * 32767).astype(np.int16).tobytes())

    def calls():
        lines = ((name, line) for name in notes for line in text_of(notes[name]).splitlines())
        return sorted([name, *json.loads(line)] for name, line in lines)

    eventually(lambda: len(calls()) >= len(CALLS))
    assert calls() == sorted(CALLS.values())


def test_every_command_that_the_manual_lists_is_understood():
    guide = (ROOT / "docs/guides/voice-commands.md").read_text()
    rows = re.findall(r'(?m)^\| (".*") \| `', guide.partition("## A desktop assistant")[2])
    commands = re.findall(r'"(.*?)"', " ".join(rows))
    assert len(commands) > len(rows) > 5
    sound = in_a_room(*(said(f"hey computer {command}") for command in commands), pause=1.3)
    events = transcribe(sound, load_config(ROOT / "examples/desktop/config.toml")).events
    heard = [event.text for event in events if event.type == "intent"]
    assert heard == [command.lower() for command in commands]
