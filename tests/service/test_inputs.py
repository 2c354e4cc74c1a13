"""What the computer plays, and single channels."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
from live import SPEECH_FILE, SPEECH_WORDS, eventually, streamrec, until, words_in
from recordings import command, hiss

from streamrec import read_audio
from streamrec.audio import Converter
from streamrec.audio.microphone import Microphone
from streamrec.config import Config
from streamrec.errors import ConfigError
from streamrec.service.install.doctor import judge_channels
from streamrec.service.install.trial import record_blocks

pytestmark = pytest.mark.slow


def pactl(*arguments):
    return subprocess.check_output(["pactl", *arguments], text=True)


def interface(path, repeats=1):
    """A loopback on the first channel drowns the voice on the second."""
    channels = [hiss(len(command()) / 16000 + 1, 0.2)[: len(command())], command()]
    soundfile.write(path, np.tile(np.column_stack(channels), (repeats, 1)), 16000)
    return path


def test_system_hears_what_is_played_and_follows_the_default_output(room, sound):
    sound.start()
    pactl("load-module", "module-null-sink", "sink_name=speakers", "norewinds=1")
    pactl("set-default-source", "room.monitor")
    pactl("set-default-sink", "speakers")
    listed = list(map(json.loads, streamrec("devices", "--json").stdout.splitlines()))
    monitors = [each["name"] for each in listed if each["monitor"]]
    assert monitors == ["system", "room.monitor", "speakers.monitor"]

    def recorded():
        return [line.split()[1] for line in pactl("list", "short", "source-outputs").splitlines()]

    events, daemon = room.subscribe(), room.daemon("--input", "system")
    until(events, "status", state="listening")
    sound.play()
    assert words_in(until(events, "utterance")) == SPEECH_WORDS
    [speakers] = recorded()
    pactl("set-default-sink", "room")
    until(events, "gap")
    assert recorded() not in ([], [speakers])
    daemon.kill()
    eventually(lambda: not recorded())

    numbered = Microphone(str(listed[-1]["number"]), Config().audio)
    assert list(record_blocks(numbered, 0.05))
    assert numbered.description.startswith("speakers.monitor (")


def test_one_channel_of_a_device_is_heard_alone_and_doctor_points_it_out(room, sound):
    sound.start()
    room.start("paplay", interface(room.folder / "interface.wav", repeats=20))
    report = streamrec("doctor", "--seconds", "0.3").stdout
    assert "note  channels   different sounds are mixed (1: -1" in report
    levels = [
        np.concatenate(list(record_blocks(Microphone("mic", Config().audio, channel), 0.2))).std()
        for channel in (1, 2)
    ]
    assert levels[0] == pytest.approx(0.2, rel=0.2)
    assert levels[1] < 0.08
    with pytest.raises(ConfigError, match="has no channel 3; choose from 1 to 2"):
        list(record_blocks(Microphone("room.monitor", Config().audio, 3, must_exist=True), 0.1))


def test_one_channel_of_a_file_is_heard_alone(tmp_path):
    for path in (interface(tmp_path / "a.flac"), interface(tmp_path / "a.wav")):
        assert read_audio(path, channel=2) == pytest.approx(command(), abs=1e-4)
    done = streamrec("transcribe", "--channel", "2", path, SPEECH_FILE)
    assert done.stdout.split()[1:] == SPEECH_WORDS
    assert (done.returncode, "goforward.raw: has no channel 2" in done.stderr) == (1, True)


@pytest.mark.parametrize(("gains", "verdict"), [([1, 0.5], "ok"), ([1, 1, 0, 0], "note")])
def test_doctor_takes_copies_of_one_sound_for_one_microphone(gains, verdict):
    converter = Converter(16000, len(gains))
    converter.push(np.outer(command(), gains))
    assert judge_channels(converter.covariance).verdict == verdict
