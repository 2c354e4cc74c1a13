"""Recordings as taggers, radio streams, phones and cameras really leave them."""

import io
import random
import select
import socket
import struct
import threading

import numpy as np
import pytest
from clips import Pipe, encode, sweep, time_heard

from streamrec.audio import read_audio, read_blocks
from streamrec.audio.duration import estimated_seconds
from streamrec.errors import AudioError

MP3 = encode("mp3", "libmp3lame", 16000, id3v2_version="0")


def seconds(data, **options):
    return len(read_audio(io.BytesIO(data), **options)) / 16000


def id3v2(body):
    return b"ID3\4\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


def ape(body):
    ends = (struct.pack("<4I8x", 2000, len(body) + 32, 1, flags << 29) for flags in (5, 4))
    return body.join(b"APETAGEX" + end for end in ends)


@pytest.mark.parametrize("source", [io.BytesIO, Pipe])
@pytest.mark.parametrize("form", ["mp3 libmp3lame", "flac flac", "adts aac", "wav pcm_s16le"])
def test_tags_and_cover_art_are_neither_sound_nor_damage(form, source):
    clip, cover = encode(*form.split(), 16000), random.Random(0).randbytes(100_000) + MP3
    tagged = id3v2(cover) + bytes(50) + clip + ape(cover) + b"TAG".ljust(128, b"x")
    assert len(read_audio(source(2 * tagged))) == 2 * len(read_audio(source(clip)))


def test_a_radio_stream_may_be_joined_in_the_middle_of_a_frame():
    samples = read_audio(Pipe(MP3[3001:]))
    assert time_heard(samples, len(samples) / 16000 - 0.5) == pytest.approx(2.5, abs=0.1)


def test_what_follows_a_recording_and_cannot_be_read_is_reported():
    with pytest.raises(AudioError, match=r"damaged at 3\.00 s"):
        seconds(MP3 + random.Random(0).randbytes(5000))


@pytest.mark.parametrize("form", ["adts aac", "mpegts mp2", "ac3 ac3"])
def test_the_rate_and_the_channels_may_change_on_the_way(form):
    clips = (encode(*form.split(), *layout) for layout in ((48000, "stereo"), (32000, "mono")))
    samples = read_audio(io.BytesIO(b"".join(clips)))
    assert len(samples) / 16000 == pytest.approx(6, abs=0.15)
    assert time_heard(samples, 5) == pytest.approx(2, abs=0.1)


def test_sound_keeps_its_time_in_a_film_where_it_starts_late_and_pauses():
    sound = [(1 + n / 10 + 5 * (n >= 15), part) for n, part in enumerate(np.split(sweep(), 30))]
    film = encode("matroska", "pcm_s16le", 16000, sounds=[sound], picture="mpeg4")
    samples = read_audio(io.BytesIO(film))
    assert len(samples) == 9 * 16000
    assert [time_heard(samples, at) for at in (2, 8)] == pytest.approx([1, 2], abs=0.01)


def test_of_several_sound_tracks_the_default_is_read_unless_another_is_chosen():
    sounds = [[(0, sweep(seconds=length))] for length in (1, 2, 3)]
    film = encode("matroska", "flac", 16000, sounds=sounds, default=2)
    assert [seconds(film, track=number) for number in (0, 1, 3)] == [2, 1, 3]
    with pytest.raises(AudioError, match="no sound track 4, but only 3"):
        seconds(film, track=4)


def test_a_silent_film_is_called_one():
    with pytest.raises(AudioError, match="has no sound track"):
        seconds(encode("mp4", None, picture="mpeg4"))


@pytest.mark.parametrize(("magic", "size"), [(b"#!AMR\n", 12), (b"#!AMR-WB\n", 17)])
def test_the_pauses_of_an_amr_call_keep_their_length(magic, size):
    speech = b"".join(b"\x04" + random.Random(n).randbytes(size) for n in range(50))
    assert seconds(2 * (magic + speech + b"\x7c" * 50 + speech)) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("form", ["webm libopus", "ogg libopus", "mp3 libmp3lame", "adts aac"])
def test_compressed_sound_leaves_a_pipe_before_the_pipe_ends(form):
    data = encode(*form.split(), 16000, piped=True)
    ours, theirs = socket.socketpair()
    with ours, theirs, theirs.makefile("rb") as pipe:
        theirs.settimeout(30)
        ours.sendall(data[:-1])
        blocks, heard = read_blocks(pipe), 0
        while heard < 30000:
            heard += len(next(blocks))
        blocks.close()
    assert not [each for each in threading.enumerate() if each.name == "decoder"]


@pytest.mark.parametrize("flood", [b"TAG", b"\xff\xfb\x10", b"OggS\0\2"])
def test_a_flood_of_false_headers_is_refused(flood, monkeypatch):
    monkeypatch.setattr("streamrec.audio.formats.bytestream.FREE_STOPS", 100)
    with pytest.raises(AudioError, match="thousands of headers"):
        seconds(MP3 + b"junk" + flood * 100_000)


def referring_movie(target):
    """A QuickTime file whose sound lies in another file."""
    movie = encode("mov", "pcm_s16le", 16000)
    path = str(target).encode().ljust(200, b"\0")
    alias = bytes(10) + b"\1v".ljust(28, b"\0") + bytes(12) + b"\1a".ljust(64, b"\0") + bytes(16)
    alias += struct.pack(">hh16xHH", 1, 1, 2, len(path)) + path + b"\xff\xff\0\0"
    entry = struct.pack(">I4sI", 12 + len(alias), b"alis", 0) + alias
    movie = bytearray(movie.replace(b"\0\0\0\x0curl \0\0\0\1", entry))
    for box in (b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref"):
        at = movie.index(box, movie.rindex(b"moov")) - 4
        movie[at : at + 4] = (int.from_bytes(movie[at : at + 4]) + len(alias)).to_bytes(4)
    return bytes(movie)


HLS = "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n"
PLAYLISTS = {"a.m3u8": HLS, "a.m3u": "{}\n", "a.ffconcat": "ffconcat version 1.0\nfile {}\n"}


@pytest.mark.parametrize("disguise", [b"", id3v2(bytes(20))], ids=["plain", "behind a tag"])
@pytest.mark.parametrize("checked", [True, False], ids=["by us", "by FFmpeg's options alone"])
def test_a_playlist_opens_no_other_file_and_no_address(tmp_path, monkeypatch, disguise, checked):
    monkeypatch.chdir(tmp_path)
    if not checked:
        monkeypatch.setattr("streamrec.audio.formats.signatures.is_playlist", lambda _: False)
    (tmp_path / "other.mp3").write_bytes(MP3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        for target in ("other.mp3", f"http://127.0.0.1:{server.getsockname()[1]}/other.mp3"):
            files = {name: text.format(target).encode() for name, text in PLAYLISTS.items()}
            for name, content in (files | {"a.mov": referring_movie(target)}).items():
                (tmp_path / name).write_bytes(disguise + content)
                with pytest.raises(AudioError, match=r"playlist|not a recording|holds no sound"):
                    next(read_blocks(name))
                estimated_seconds(tmp_path / name)
        assert not select.select([server], [], [], 0)[0]


@pytest.mark.parametrize("name", ["concat:a.m4a|a.m4a", "pipe:0", "file:b.m4a", "%03d.m4a"])
def test_a_name_that_looks_like_a_protocol_is_just_a_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(encode("ipod", "alac", 16000))
    assert len(read_audio(name)) == 48000


@pytest.mark.parametrize("form", ["wav pcm_s16le", "ipod aac", "webm libopus", "mp3 libmp3lame"])
def test_a_length_is_estimated_without_decoding(tmp_path, form):
    (path := tmp_path / "clip").write_bytes(encode(*form.split(), 16000))
    assert estimated_seconds(path) == pytest.approx(3, abs=0.2)
