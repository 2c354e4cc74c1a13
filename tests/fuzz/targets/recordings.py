"""Our own code for headers and containers. Each input is read as a file, and as a pipe."""

import io
from itertools import islice

from fuzz.harness import Target, target

MAX_BLOCKS = 200
"""A few bytes may rightly claim a gap of hours."""


def _read(path):
    from clips import Pipe

    from streamrec.audio.files import read_blocks
    from streamrec.errors import AudioError

    try:
        list(islice(read_blocks(path), MAX_BLOCKS))
    except AudioError:
        list(islice(read_blocks(Pipe(path.read_bytes()), name=path.name), MAX_BLOCKS))
        raise
    list(islice(read_blocks(Pipe(path.read_bytes()), name=path.name), MAX_BLOCKS))


@target(150)
def wav(folder):
    """And the other formats whose samples follow a header."""
    import soundfile
    from clips import sweep

    def written(format, subtype):
        soundfile.write(file := io.BytesIO(), sweep(16000, 0.002), 16000, subtype, format=format)
        return file.getvalue()

    kinds = ["wav PCM_16", "wav PCM_U8", "wav FLOAT", "wav ULAW", "wav IMA_ADPCM", "wavex PCM_24"]
    kinds += ["rf64 PCM_16", "w64 DOUBLE", "aiff PCM_16", "aiff FLOAT", "caf PCM_16", "au ALAW"]
    files = {f"{each}.wav": written(*each.split()) for each in [*kinds, "nist PCM_16"]}
    files["tagged.wav"] = b"ID3\3\0\0\0\0\0\1\0" + files["wav PCM_16.wav"] * 2 + b"LIST\2\0\0\0ab"
    files["a.smp"] = b"file=samp\r\nmsb=last\r\nnchans=1\r\nsftot=16000\r\n=\r\n".ljust(1060, b"\0")
    words = (
        "RIFF RIFX WAVE data fmt\x20 ds64 LIST COMM SSND desc sowt ID3 TAG APETAGEX sample_rate -i"
    )
    return Target(_read, files, words)


@target(40)
def containers(folder):
    from clips import encode, sweep

    def encoded(format, codec, rate=16000, **how):
        return encode(format, codec, rate, sounds=[[(0, sweep(rate, 0.12))]], **how)

    files = {
        "a.mp3": encoded("mp3", "libmp3lame"),
        "a.aac": encoded("adts", "aac"),
        "a.m4a": encoded("mp4", "aac"),
        "b.m4a": encoded("mp4", "aac", piped=True, movflags="frag_keyframe+empty_moov"),
        "a.flac": encoded("flac", "flac"),
        "a.opus": encoded("ogg", "libopus"),
        "a.webm": encoded("webm", "libopus", piped=True),
        "a.wma": encoded("asf", "wmav2"),
        "a.avi": encoded("avi", "libmp3lame"),
        "a.flv": encoded("flv", "aac"),
        "a.ts": encoded("mpegts", "mp2"),
        "a.amr": b"#!AMR\n" + (b"\x04" + bytes(12)) * 4,
    }
    words = (
        "OggS fLaC ftyp moov mdat moof stsz stco co64 stsc stts elst Xing Info ID3 RIFF AVIX FLV"
    )
    return Target(
        _read, files, [*words.split(), b"\xff\xfb", b"\xff\xf1", b"\x1a\x45\xdf\xa3", b"G"]
    )
