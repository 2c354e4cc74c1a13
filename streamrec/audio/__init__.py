"""Sound from files, pipes and microphones, as 16 kHz mono floats."""

from streamrec.audio.convert import Converter
from streamrec.audio.files import read_audio, read_blocks

__all__ = ["Converter", "read_audio", "read_blocks"]
