"""The daemon on a real sound server, and all that can happen to it."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest
from live import SoundServer, children, eventually, send_signal, streamrec, until, words_in

from streamrec.audio.choice import NoDevice, choose
from streamrec.audio.microphone import Microphone, list_devices
from streamrec.config import Config
from streamrec.service.decoding import LEAST_EFFORT, TOLERATED_BACKLOG_SECONDS

pytestmark = pytest.mark.slow

SLOW_DECODER = """
import pathlib, streamrec.cli, time
from streamrec.listening.stream import Stream
feed = Stream.feed
def slow_feed(self, samples):
    with open("efforts", "a") as notes:
        print(self.budget.effort, file=notes)
    if not pathlib.Path("relieved").exists():
        time.sleep(3 * len(samples) / 16000)
    return feed(self, samples)
Stream.feed = slow_feed
streamrec.cli.main()
"""


def listening(room, sound, *arguments, **options):
    sound.start()
    events, daemon = room.subscribe(), room.daemon(*arguments, **options)
    return daemon, events, until(events, "status", state="listening")[-1]


def assert_hears(sound, events):
    sound.play()
    assert "forward" in words_in(until(events, "word", text="forward"))


def assert_clock_is_true(gap, began):
    assert gap.end - began.at == pytest.approx(gap.time - began.time, abs=1)


def test_it_waits_for_a_microphone_and_for_a_killed_sound_server(room, sound):
    events, daemon = room.subscribe(), room.daemon()
    assert until(events, "status", state="no_audio")[-1].detail == "no microphone found"
    sound.start()
    began = until(events, "status", state="listening")[-1]
    assert_hears(sound, events)
    sound.process.kill()
    until(events, "status", state="no_audio")
    sound.start()
    gap = until(events, "gap", reason="no_audio")[-1]
    assert_clock_is_true(gap, began)
    assert_hears(sound, events)
    daemon.terminate()
    assert daemon.wait() == 0
    assert room.losses == []


def test_it_outlasts_a_frozen_sound_server_and_a_suspend(room, sound):
    daemon, events, began = listening(room, sound)
    sound.process.send_signal(signal.SIGSTOP)
    until(events, "status", state="no_audio")
    sound.process.send_signal(signal.SIGCONT)
    assert_clock_is_true(until(events, "gap", reason="no_audio")[-1], began)

    everything = [daemon.pid, *children(daemon), sound.process.pid]
    send_signal(everything, signal.SIGSTOP)
    time.sleep(2.5)
    send_signal(everything, signal.SIGCONT)
    until(events, "status", state="no_audio")
    gap = until(events, "gap", reason="no_audio")[-1]
    assert gap.end - gap.start > 2.4
    assert_clock_is_true(gap, began)
    assert_hears(sound, events)


def test_a_named_device_is_found_again_after_it_was_unplugged(room, sound):
    devices = room.folder / "asound.conf"
    unplugged = devices.read_text() + "pcm.speaker { type null }\n"
    devices.write_text(plugged := unplugged + "pcm.headset { type pulse }\n")
    daemon, events, _ = listening(room, sound, "--input", "Headset")
    devices.write_text(unplugged)
    send_signal(children(daemon))
    missing = "no microphone `Headset`; `streamrec devices` lists them"
    until(events, "status", state="no_audio", detail=missing)
    devices.write_text(plugged)
    until(events, "status", state="listening")


def test_mute_releases_the_microphone_and_so_does_kill_9(room, sound):
    daemon, events, began = listening(room, sound)
    assert sound.listeners() == 1
    room.ask("mute")
    assert children(daemon) == []
    eventually(lambda: sound.listeners() == 0)
    room.ask("unmute")
    assert_clock_is_true(until(events, "gap", reason="muted")[-1], began)
    assert_hears(sound, events)
    daemon.kill()
    eventually(lambda: sound.listeners() == 0)


def overloaded(room, sound, max_backlog):
    """The events of a daemon that is too slow until its folder has a file called `relieved`."""
    settings = [f"--set=audio.max_backlog={max_backlog}", "--set=service.status_interval=0.05"]
    program = [sys.executable, "-c", SLOW_DECODER]
    return listening(room, sound, *settings, program=program, cwd=room.folder)[1]


def test_a_slow_decoder_narrows_the_search_before_it_drops_sound(room, sound):
    *before, gap = until(overloaded(room, sound, max_backlog=2), "gap", reason="overload")
    efforts = [event.effort for event in before if event.type == "status"]
    assert efforts[0] == 1
    assert min(efforts) < 0.7
    assert gap.end - gap.start > 2


def test_a_backlog_narrows_the_stream_itself_until_it_has_caught_up(room, sound):
    def told():
        return [float(effort) for effort in (room.folder / "efforts").read_text().split()]

    events = overloaded(room, sound, max_backlog=120)
    assert until(events, "status", effort=LEAST_EFFORT)[-1].backlog > TOLERATED_BACKLOG_SECONDS
    assert room.ask("status")["effort"] == LEAST_EFFORT
    eventually(lambda: told()[-1] == LEAST_EFFORT)
    (room.folder / "relieved").touch()
    assert "gap" not in {event.type for event in until(events, "status", effort=1)}
    eventually(lambda: told()[-1] == 1)


def test_an_unknown_device_is_wrong_usage(room, sound):
    sound.start()
    assert streamrec("devices").stdout.startswith("*  0  default")
    done = streamrec("run", "--input", "gramophone")
    assert done.returncode == 2
    assert "no microphone `gramophone`" in done.stderr


def test_doctor_names_what_is_wrong_with_the_microphone(room, sound):
    done = streamrec("doctor", "--seconds", "0.3")
    assert done.returncode == 1
    assert "fail  microphone no microphone found" in done.stdout
    sound.start()
    assert "fail  level      silent" in streamrec("doctor", "--seconds", "0.3").stdout
    (noise := room.folder / "noise.raw").write_bytes(os.urandom(60 * 32000))
    sound.play(noise)
    assert "lower the input volume" in streamrec("doctor", "--seconds", "0.5").stdout


def add_card(room):
    """A device that is there whatever the sound server does, and gives sound at a real pace."""
    (folder := room.folder / "card").mkdir()
    server = f"unix:{folder}/pulse.socket"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PULSE_SERVER", server)
        patch.setenv("XDG_RUNTIME_DIR", str(folder))
        patch.setattr(room, "folder", folder)
        SoundServer(room).start()
    with (room.folder / "asound.conf").open("a") as devices:
        devices.write(f'pcm.sysdefault {{ type pulse server "{server}" }}\n')


def add_microphone(name):
    """Returns what unplugs it."""
    remap = ["module-remap-source", "master=room.monitor", f"source_name={name}"]
    module = subprocess.check_output(["pactl", "load-module", *remap], text=True).strip()
    return lambda: subprocess.run(["pactl", "unload-module", module], check=True)


def read_until(microphone, condition):
    """Every description that it had meanwhile."""
    seen = set()

    def holds():
        microphone.read(0.05)
        while microphone.backlog:
            microphone.read(0)
        seen.add(microphone.description)
        return condition()

    eventually(holds)
    return seen


def gives(microphone, pattern):
    return read_until(
        microphone, lambda: microphone.flowing and re.fullmatch(pattern, microphone.description)
    )


def opened(room, name):
    microphone = Microphone(name, Config().audio)
    room.stack.callback(microphone.release)
    microphone.acquire()
    return microphone


def test_a_bare_card_stands_in_only_until_the_sound_server_has_started(room, sound):
    add_card(room)
    microphone = opened(room, "mic")
    gives(microphone, r"sysdefault \(.*\)")
    sound.start()
    gives(microphone, r"default \(.*\), from room.monitor")
    sound.process.kill()
    seen = read_until(microphone, lambda: microphone.problem == "the default microphone is gone")
    sound.start()
    seen |= gives(microphone, r"default \(.*\), from room.monitor")
    assert not [each for each in seen if each.startswith("sysdefault")]
    add_microphone("headset")
    subprocess.run(["pactl", "set-default-source", "headset"], check=True)
    gives(microphone, r"default \(.*\), from headset")


def test_of_two_sources_that_fit_a_name_it_goes_back_to_the_one_that_it_had(room, sound):
    sound.start()
    unplug = add_microphone("usb_headset")
    assert [device.name for device in list_devices()] == ["default", "usb_headset"]
    microphone = opened(room, "USB")
    gives(microphone, r"usb_headset \(.*")
    unplug()
    read_until(microphone, lambda: microphone.problem.startswith("no microphone `USB`"))
    add_microphone("usb_camera")
    gives(microphone, r"usb_camera \(.*")
    add_microphone("usb_headset")
    gives(microphone, r"usb_headset \(.*")


def test_default_is_never_taken_for_a_part_of_sysdefault():
    with pytest.raises(NoDevice):
        choose([{"index": 0, "name": "sysdefault", "default": True}], "default")
