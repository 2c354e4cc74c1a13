"""From a key and a voice to the window, through a real sound server."""

import json
import os
import time

import numpy as np
import pytest
from desktops import X11, Sway
from live import STREAMREC, eventually, streamrec, text_of, until, words_in
from scenes import spoken

from streamrec.audio.microphone import Microphone
from streamrec.config import Config
from streamrec.config.desktop import TypingSettings
from streamrec.desktop.cues import give_cue
from streamrec.service.install.trial import record_blocks

pytestmark = pytest.mark.slow


def recording(room, text):
    """With no silence at either end."""
    samples = spoken(text, "rms")
    first, last = np.flatnonzero(np.abs(samples) > 0.01)[[0, -1]]
    path = room.folder / f"{text}.raw"
    path.write_bytes((samples[first:last] * 32767).astype("<i2").tobytes())
    return path


def test_a_held_key_opens_a_muted_microphone_and_all_that_is_said_meanwhile_is_typed(room, sound):
    sound.start()
    desktop, notes = X11(room), room.recorder("notify-send")
    room.config.write_text("typing.notify = true")
    events, daemon = room.subscribe(), room.daemon("--muted")
    speech = recording(room, "it costs twenty five dollars question mark")
    seen = until(events, "status", state="muted")

    def key(*action):
        return room.start(*STREAMREC, "dictate", *action, env=desktop.environment)

    refused = streamrec("dictate", "start")
    assert (refused.returncode, "no desktop to type on; run" in refused.stderr) == (1, True)
    eventually(lambda: sound.listeners() == 0)

    press = key("start", "--hold")
    time.sleep(0.2)
    seen += until(events, "status", state="listening")  # so that no busy machine fails it
    sound.play(speech).wait()
    assert press.wait() == 0
    assert (room.ask("status")["dictating"], sound.listeners(), desktop.text) == (True, 1, "")
    assert key("stop").wait() == 0
    assert desktop.take() == "It costs $25? "
    seen += until(events, "status", state="muted", dictating=False)
    eventually(lambda: sound.listeners() == 0)
    assert [event.at for event in seen] == sorted(event.at for event in seen)
    eventually(lambda: text_of(notes).count("\n") == 3)
    titles = [json.loads(line)[-2] for line in text_of(notes).splitlines()]
    assert titles == ["Cannot dictate", "Dictating", "Dictation stopped"]

    # The release of a short tap may overtake its press.
    display = {"desktop": {"DISPLAY": desktop.environment["DISPLAY"]}}
    pressed = time.monotonic()
    room.ask("dictate", action="stop")
    assert room.ask("dictate", action="start", pressed=pressed, **display) == {"dictating": False}

    assert room.ask("dictate", action="toggle", **display) == {"dictating": True}
    assert streamrec("mute", "--toggle").returncode == 0
    eventually(lambda: not room.ask("status")["dictating"])
    assert room.ask("status")["state"] == "muted"
    assert streamrec("mute", "--toggle").returncode == 0
    eventually(lambda: room.ask("status")["state"] == "listening")

    room.ask("dictate", action="start", **display)
    sound.play(recording(room, "the last word")).wait()
    time.sleep(0.4)
    daemon.terminate()
    assert daemon.wait() == 0
    assert desktop.take() == "The last word "
    assert [line for line in room.log.splitlines() if not line.startswith("streamrec: ")] == []


def test_a_switch_types_from_its_moment_on_and_commands_rest_meanwhile(room, sound):
    sound.start()
    desktop = Sway(room)
    room.config.with_name("sentences.ini").write_text("[Coffee]\nwe need more coffee")
    room.config.write_text('grammar = "sentences.ini"\ntyping.replacements.coffee = "café ß я"')
    events, _ = room.subscribe(), room.daemon(env=desktop.environment)
    coffee, before = recording(room, "we need more coffee"), recording(room, "good morning")
    until(events, "status", state="listening")

    sound.play(before).wait()
    time.sleep(0.2)
    pressed = time.monotonic()
    sound.play(coffee).wait()  # the order comes late, as from a machine that is busy
    room.ask("dictate", action="toggle", pressed=pressed)
    eventually(lambda: desktop.text == "We need more café ß я")
    until(events, "status", dictating=True)
    sound.play(recording(room, "scratch that")).wait()
    eventually(lambda: desktop.text == "")
    sound.play(coffee).wait()
    room.ask("dictate", action="toggle")
    assert "intent" not in {event.type for event in until(events, "status", dictating=False)}

    sound.play(coffee)
    assert words_in(until(events, "intent"))[-1] == "coffee"
    assert desktop.take() == "We need more café ß я "


def test_a_tone_is_played_if_it_is_wanted(room, sound):
    sound.start()
    pitches = []
    for block in record_blocks(Microphone("system", Config().audio), 30):
        if not pitches:
            give_cue("started", TypingSettings(sound=True), os.environ)
        pitches.append(
            np.abs(np.fft.rfft(block, 16000)).argmax() * (np.abs(block).max(initial=0) > 0.05)
        )
        if pitches[-1]:
            break
    assert pitches[-1] == pytest.approx(880, abs=50)


def test_each_lack_is_named_with_its_remedy(room, monkeypatch):
    def refusal(**variables):
        done = streamrec("dictate", "toggle", env=os.environ | variables)
        assert done.returncode == 1
        return done.stderr

    assert "start one with `streamrec run`" in refusal()
    room.config.write_text("typing = { timeout = 0.2, commands = false }")
    events = room.subscribe()
    room.daemon(env=os.environ | {"PATH": str(room.folder / "bin")})
    until(events, "status", state="no_audio")
    assert "`xdotool` is not installed; install xdotool" in refusal(DISPLAY=":0")
    gnome = {"WAYLAND_DISPLAY": "none", "XDG_CURRENT_DESKTOP": "ubuntu:GNOME"}
    room.tool("ydotool", "")
    assert "install wl-clipboard" in refusal(**gnome)
    room.tool("xdotool", "")
    assert "no microphone found; ask `streamrec doctor`" in refusal(DISPLAY=":0")


def test_the_command_does_not_wait_for_a_daemon_that_has_died(room):
    room.config.write_text("typing.commands = false")
    room.tool("xdotool", "import os\nos.kill(os.getppid(), 9)")
    events = room.subscribe()
    room.daemon("--input", "-", env=os.environ | {"DISPLAY": ":0"})
    until(events, "status", state="listening")
    assert "the daemon ended before it answered" in streamrec("dictate", "start").stderr


def test_a_dictation_ends_by_itself_after_its_timeout_or_when_typing_fails(room):
    room.config.write_text("typing.commands = false")
    room.tool("xdotool", "import sys\nsys.exit('no display' if sys.stdin.read() else 0)")
    events, daemon = (
        room.subscribe(),
        room.daemon("--input", "-", env=os.environ | {"DISPLAY": ":0"}),
    )
    until(events, "status", state="listening")
    room.ask("dictate", action="start")
    until(events, "status", dictating=True)
    daemon.stdin.write(recording(room, "good morning").read_bytes() + bytes(64000))
    until(events, "status", dictating=False)
    assert "dictation has ended: xdotool failed: no display; run" in room.log

    room.config.write_text("typing = { commands = false, timeout = 0.1 }")
    room.ask("reload")
    assert room.ask("dictate", action="toggle") == {"dictating": True}
    until(events, "status", dictating=True)
    until(events, "status", dictating=False)

    room.config.write_text("typing.commands = false\n[plugins.keyboard]")
    room.ask("reload")
    assert "[plugins.keyboard] would type each word too" in streamrec("dictate", "start").stderr
