"""FFmpeg's reading of the same index is the referee."""

import io
import random
from contextlib import suppress

import numpy as np
import pytest
from clips import encode, sweep

from streamrec.audio import read_audio, read_blocks
from streamrec.audio.formats import ffmpeg
from streamrec.errors import AudioError

FRAGMENTS = {"frag_duration": "500000", "picture": "mpeg4"}
LATE = [[(1.5, sweep(16000))]]
PAUSED = [[(n / 10 + 5 * (n >= 15), part) for n, part in enumerate(np.split(sweep(), 30))]]
FILMS = {
    "memo": (("ipod", "aac", 44100), {}),
    "lossless": (("ipod", "alac", 16000), {}),
    "opus": (("mp4", "libopus", 48000), {}),
    "mp3": (("mp4", "libmp3lame", 16000), {}),
    "surround": (("mp4", "ac3", 48000, "5.1(side)"), {"picture": "mpeg4"}),
    "late": (("mov", "aac", 16000), {"picture": "mpeg4", "sounds": LATE}),
    "paused": (("mp4", "aac", 16000), {"sounds": PAUSED}),
    "second track": (("mp4", "aac", 16000), {"sounds": LATE + PAUSED, "default": 2}),
    "fragments": (("mp4", "aac", 16000), FRAGMENTS | {"movflags": "empty_moov"}),
    "fragments after tables": (("mp4", "aac", 16000), FRAGMENTS),
    "dash": (("mp4", "flac", 16000), FRAGMENTS | {"movflags": "delay_moov+default_base_moof"}),
}


@pytest.mark.parametrize("name", FILMS)
def test_a_large_mp4_gives_the_same_sound_without_ffmpegs_index(name, monkeypatch):
    film = encode(*FILMS[name][0], **FILMS[name][1])
    expected = read_audio(io.BytesIO(film))
    monkeypatch.setattr(ffmpeg, "LARGE_MP4_BYTES", 0)
    monkeypatch.delattr(ffmpeg, "_to_the_end")
    samples = read_audio(io.BytesIO(film))
    shared = min(len(samples), len(expected)) - 200
    assert abs(len(samples) - len(expected)) <= 1024
    assert np.abs(samples[:shared] - expected[:shared]).max() < 0.01


def test_an_unusual_one_is_left_to_ffmpeg(monkeypatch):
    monkeypatch.setattr(ffmpeg, "LARGE_MP4_BYTES", 0)
    assert len(read_audio(io.BytesIO(encode("mov", "pcm_s16le", 16000)))) == 48000


@pytest.mark.parametrize("name", ["memo", "fragments"])
def test_a_damaged_index_gives_sound_or_a_message_and_no_other_failure(name, monkeypatch):
    monkeypatch.setattr(ffmpeg, "LARGE_MP4_BYTES", 0)
    film, chance = encode(*FILMS[name][0], **FILMS[name][1]), random.Random(0)
    start = film.index(b"moov")
    for _ in range(40):
        damaged = bytearray(film)
        for at in chance.sample(range(start, min(len(film), start + 1800)), 3):
            damaged[at] = chance.choice([0, 1, 255])
        with suppress(AudioError):
            assert len(next(read_blocks(io.BytesIO(damaged))))
    with pytest.raises(AudioError, match="truncated"):
        read_audio(io.BytesIO(film[: len(film) // 2]))
