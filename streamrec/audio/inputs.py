"""Tells what kind of input a name stands for."""

from pathlib import Path

from streamrec.audio.choice import DEFAULT_DEVICE
from streamrec.audio.files import STANDARD_INPUT
from streamrec.audio.microphone import Microphone
from streamrec.audio.playback import Playback
from streamrec.audio.sound_server import SYSTEM
from streamrec.audio.source import Source
from streamrec.config import Config
from streamrec.files.suffixes import AUDIO_SUFFIXES

SAMPLE = Path(__file__).with_name("sample.flac")
"""A few seconds of synthetic speech."""


def is_device(name: str) -> bool:
    if name in (DEFAULT_DEVICE, SYSTEM):
        return True
    path = Path(name)
    like_a_path = path.suffix.lower() in AUDIO_SUFFIXES or "/" in name.partition(" ")[0]
    return not (name == STANDARD_INPUT or like_a_path or path.is_file() or path.is_fifo())


def open_input(config: Config, *, must_exist: bool = False) -> Source:
    """The source for `mic`, `system`, a device, a file or `-`. It is opened when it is acquired."""
    if is_device(config.input):
        return Microphone(config.input, config.audio, config.channel, must_exist=must_exist)
    return Playback(config.input, config.channel)
