"""Decodes with libsndfile, which handles FLAC and ADPCM, and Ogg and MP3 if PyAV is missing."""

import re

import soundfile

from streamrec.audio.formats.part import PartFile
from streamrec.audio.formats.pieces import Decoded, Flaw, Pieces, UnknownFormat

_BLOCK_FRAMES = 2**12


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after each read, which makes the MP3 decoder click.
        return False


def decode(file: PartFile) -> Pieces:
    """libsndfile cannot go on after damage, so a `Flaw` is always the last piece."""
    file.seek(0)
    try:
        sound = _Sequential(file)
    except soundfile.LibsndfileError:
        raise UnknownFormat from None
    with sound:
        try:
            while len(block := sound.read(_BLOCK_FRAMES, dtype="float32")):
                yield Decoded(block, sound.samplerate, sound.channels)
        except soundfile.LibsndfileError:
            yield Flaw.DAMAGED if file.read(1) else Flaw.TRUNCATED
            return
        # libsndfile shortens the length to what is there, and says so only in its log.
        sizes = re.search(r"(?:BODY|data) : (\d+) \(should be (\d+)\)", sound.extra_info)
        if sizes and int(sizes[2]) < int(sizes[1]) < 0x7F000000:
            yield Flaw.TRUNCATED
