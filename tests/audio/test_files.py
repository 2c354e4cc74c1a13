import io
import os
import struct
import tempfile
import threading
import tracemalloc

import numpy as np
import pytest
import soundfile
from clips import Pipe

from streamrec.audio import read_audio, read_blocks
from streamrec.errors import AudioError


def chord(rate=16000, seconds=2.0):
    t = np.arange(round(rate * seconds)) / rate
    return 0.3 * np.sin(2 * np.pi * 440 * t) + 0.2 * np.sin(2 * np.pi * 1230 * t)


def assert_is_the_chord(samples, tolerance=0.02):
    assert samples.dtype == np.float32
    assert len(samples) == 32000
    assert np.abs(samples - chord())[2000:-2000].max() < tolerance


def wav_bytes(**options):
    file = io.BytesIO()
    soundfile.write(file, chord(), 16000, **{"format": "WAV"} | options)
    return file.getvalue()


def pcm(order="<"):
    return (32768 * chord()).astype(f"{order}i2").tobytes()


@pytest.fixture
def piped(tmp_path):
    def pipe(data):
        os.mkfifo(path := tmp_path / "pipe")
        threading.Thread(target=path.write_bytes, args=[data], daemon=True).start()
        return path

    return pipe


@pytest.mark.parametrize(
    ("format", "subtype", "rate", "channels"),
    [
        *(("WAV", each, 16000, 1) for each in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")),
        ("WAV", "ULAW", 8000, 1),
        ("WAV", "FLOAT", 44100, 2),
        ("WAVEX", "PCM_24", 48000, 6),
        ("RF64", "PCM_16", 16000, 1),
        ("FLAC", "PCM_16", 22050, 2),
        ("OGG", "VORBIS", 44100, 1),
        ("MP3", "MPEG_LAYER_III", 44100, 1),
        ("AIFF", "PCM_16", 16000, 1),
        ("NIST", "PCM_16", 16000, 2),
    ],
)
def test_every_format_gives_the_same_sound_whatever_its_name(
    tmp_path, format, subtype, rate, channels
):
    sound = np.tile(chord(rate)[:, None], channels)
    soundfile.write(path := tmp_path / "röst.dat", sound, rate, subtype, format=format)
    assert_is_the_chord(read_audio(path), 0.05 if format in ("OGG", "MP3") else 0.02)


@pytest.mark.parametrize("format", ["WAV", "FLAC"])
def test_an_open_file_is_read_from_its_start_and_left_open(format):
    with tempfile.TemporaryFile() as file:
        file.write(wav_bytes(format=format))
        assert_is_the_chord(read_audio(file))
        assert not file.closed


def test_compressed_wav_is_read(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav_bytes(subtype="IMA_ADPCM"))
    assert_is_the_chord(read_audio(path)[:32000], 0.05)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.RAW", pcm()),
        ("a.smp", b"file=samp\r\nmsb=first\r\nsftot=16000\r\n=\r\n".ljust(1024) + pcm(">")),
        ("a.smp", b"file=samp\r\nmsb=last\r\nnchans=1\r\n=\r\n".ljust(1024) + pcm()),
    ],
    ids=["raw", "waxholm", "little-endian waxholm"],
)
def test_bare_samples_are_read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert_is_the_chord(read_audio(tmp_path / name))


@pytest.mark.parametrize("length", [0, 320, 64000, 0x7FFFF000, 0xFFFFFFFF])
def test_a_piped_wav_is_read_to_its_end_whatever_length_it_declares(piped, length):
    stream = wav_bytes()[:40] + length.to_bytes(4, "little") + pcm()
    assert_is_the_chord(read_audio(piped(stream)))


def test_tags_after_a_piped_wav_are_not_sound(piped):
    assert_is_the_chord(read_audio(piped(wav_bytes() + b"LIST\4\0\0\0INFO")))


def test_compressed_sound_on_a_pipe_is_not_taken_for_raw(piped):
    assert_is_the_chord(read_audio(piped(wav_bytes(format="FLAC"))))


def test_raw_samples_on_a_pipe_are_not_taken_for_anything_else():
    random = np.random.default_rng(0)
    sounds = [random.normal(0, level, 8000) for level in np.geomspace(1, 10000, 200)]
    sounds += [np.tile([-1025, 0x90, 0, 0], 2000), np.full(8000, 0x47), np.zeros(8000)]
    for sound in sounds:
        samples = sound.astype("<i2")
        assert np.array_equal(32768 * read_audio(Pipe(samples.tobytes())), samples)


@pytest.mark.parametrize("share", [0, 0.25])
@pytest.mark.parametrize(
    ("format", "subtype", "mark", "size_at", "size_form"),
    [
        ("WAV", "PCM_16", b"data", 4, "<I"),
        ("WAV", "MS_ADPCM", b"data", 4, "<I"),
        ("RF64", "PCM_16", b"ds64", 16, "<Q"),
        ("W64", "PCM_16", b"data", 16, "<Q"),
        ("AIFF", "PCM_16", b"SSND", 4, ">I"),
        ("CAF", "PCM_16", b"data", 4, ">Q"),
        ("AU", "PCM_16", b".snd", 8, ">I"),
        ("FLAC", "PCM_16", b"fLaC", 22, ">I"),
    ],
)
def test_a_recorder_that_died_before_it_wrote_the_length_loses_nothing(
    format, subtype, mark, size_at, size_form, share
):
    data = bytearray(wav_bytes(format=format, subtype=subtype))
    at = data.index(mark) + size_at
    struct.pack_into(size_form, data, at, int(share * struct.unpack_from(size_form, data, at)[0]))
    assert_is_the_chord(read_audio(io.BytesIO(data))[:32000], 0.06)


@pytest.mark.parametrize("format", ["WAV", "FLAC", "AIFF", "NIST", "MP3", "OGG"])
def test_a_truncated_file_gives_what_it_has_and_then_says_so(tmp_path, format):
    noise = np.random.default_rng(0).normal(0, 0.1, 160000)
    soundfile.write(path := tmp_path / "cut", noise, 16000, format=format)
    os.truncate(path, path.stat().st_size // 2)
    blocks = []
    with pytest.raises(AudioError, match="cut: truncated"):
        blocks.extend(read_blocks(path))
    assert 50000 < sum(map(len, blocks)) < 90000


def test_nan_becomes_silence_and_is_reported(tmp_path):
    sound = chord(44100)
    sound[100:103] = np.nan, np.inf, -np.inf
    soundfile.write(path := tmp_path / "a.wav", sound, 44100, "FLOAT")
    blocks = []
    with pytest.raises(AudioError, match="3 samples are NaN"):
        blocks.extend(read_blocks(path))
    assert_is_the_chord(np.concatenate(blocks))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "is empty"),
        (b"Dear diary, this is no recording.", "not a recording"),
        (wav_bytes()[:30], "ends inside its header"),
        (wav_bytes()[:40] + bytes(4), "holds no sound"),
        (wav_bytes()[:22] + bytes(2) + wav_bytes()[24:], "0 channels"),
        (wav_bytes()[:24] + bytes(4) + wav_bytes()[28:], "0 Hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    if content is not None:
        (tmp_path / "bad.wav").write_bytes(content)
    with pytest.raises(AudioError, match=rf"bad\.wav: .*{message}"):
        read_audio(tmp_path / "bad.wav")


@pytest.mark.parametrize("name", ["long.wav", "long.flac"])
def test_a_file_is_never_loaded_whole(tmp_path, name):
    soundfile.write(tmp_path / name, np.zeros(16000 * 300, np.int16), 16000)
    tracemalloc.start()
    length = sum(map(len, read_blocks(tmp_path / name)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == 16000 * 300
    assert peak < 2**20
