"""Every container and codec gives every sample, or a message."""

import functools
import io
import logging
import random
from contextlib import suppress

import av
import numpy as np
import pytest
import soundfile
from clips import SECONDS, Pipe, encode, sweep, time_heard

from streamrec.audio import read_blocks
from streamrec.audio.formats import reading
from streamrec.errors import AudioError

FRAGMENTS = {"movflags": "empty_moov", "frag_duration": "500000", "piped": True}
VARIABLE = {"codec_options": {"flags": "+qscale", "global_quality": "472", "q": "4"}}
PAGES = {"page_duration": "200000"}


def by_libsndfile(format, subtype):
    soundfile.write(file := io.BytesIO(), sweep(), 16000, subtype, format=format)
    return file.getvalue()


def kind(*arguments, make=encode, **options):
    return functools.cache(functools.partial(make, *arguments, **options))


KINDS = {
    "wav": kind("wav", "pcm_s16le", 16000),
    "streamed wav": kind("wav", "pcm_s24le", 22050, "stereo", piped=True),
    "rf64": kind("wav", "pcm_f32le", 16000, rf64="always"),
    "w64": kind("w64", "pcm_s16le", 16000),
    "adpcm wav": kind("wav", "adpcm_ima_wav", 16000),
    "gsm wav": kind("WAV", "GSM610", make=by_libsndfile),
    "aiff": kind("aiff", "pcm_s24be", 16000),
    "au": kind("au", "pcm_mulaw", 8000),
    "caf": kind("caf", "pcm_s16be", 16000),
    "alac caf": kind("CAF", "ALAC_16", make=by_libsndfile),
    "sphere": kind("NIST", "PCM_16", make=by_libsndfile),
    "flac": kind("flac", "flac", 16000),
    "streamed flac": kind("flac", "flac", 16000, piped=True),
    "mp3": kind("mp3", "libmp3lame", 16000),
    "variable mp3": kind("mp3", "libmp3lame", 44100, piped=True, **VARIABLE),
    "mp2": kind("mp2", "mp2", 32000),
    "aac": kind("adts", "aac", 16000),
    "opus": kind("ogg", "libopus", 16000, **PAGES),
    "vorbis": kind("OGG", "VORBIS", make=by_libsndfile),
    "ogg flac": kind("ogg", "flac", 16000, **PAGES),
    "m4a": kind("ipod", "aac", 16000),
    "alac m4a": kind("ipod", "alac", 16000),
    "fragmented mp4": kind("mp4", "aac", 16000, **FRAGMENTS),
    "mp4 film": kind("mp4", "aac", 16000, picture="mpeg4"),
    "mov film": kind("mov", "pcm_s16le", 16000, picture="mpeg4"),
    "webm": kind("webm", "libopus", 16000),
    "browser webm": kind("webm", "libopus", 16000, piped=True, live="1"),
    "mkv film": kind("matroska", "ac3", 48000, "5.1(side)", picture="mpeg4"),
    "7.1 mka": kind("matroska", "alac", 8000, "7.1(wide)"),
    "wma": kind("asf", "wmav2", 16000),
    "avi film": kind("avi", "libmp3lame", 16000, picture="mpeg4"),
    "flv": kind("flv", "aac", 16000),
    "ts film": kind("mpegts", "mp2", 32000, picture="mpeg2video"),
    "ac3": kind("ac3", "ac3", 32000),
    "wavpack": kind("wv", "wavpack", 16000),
    "tta": kind("tta", "tta", 16000),
}
NO_LENGTH = {"streamed wav", "streamed flac", "variable mp3", "mp2", "aac", "ts film", "ac3"}
"""These cannot show every cut."""
CUT_HIDES_THE_REST = {
    *("m4a", "alac m4a", "fragmented mp4", "mp4 film", "mov film"),
    *("webm", "7.1 mka", "vorbis", "wavpack", "tta"),
}
"""After a cut in one of these, the reader may not find where the next recording starts."""
WITHOUT_PYAV = [*list(KINDS)[:16], "opus", "vorbis"]
PADDING = 0.2
"""The most that a codec adds to a clip, or holds back."""


@pytest.fixture
def read(caplog):
    def samples_and_message(data, piped=False):
        blocks, message = [np.empty(0, np.float32)], ""
        caplog.clear()
        try:
            blocks.extend(read_blocks((Pipe if piped else io.BytesIO)(data)))
        except AudioError as error:
            message = str(error)
        warnings = [each.message for each in caplog.records if each.levelno >= logging.WARNING]
        return np.concatenate(blocks), message or "".join(warnings)

    return samples_and_message


@pytest.fixture
def without_pyav(monkeypatch):
    monkeypatch.setattr(reading, "has_pyav", lambda: False)


def assert_holds_sweeps(samples, count):
    each = len(samples) / 16000 / count
    assert SECONDS - 0.03 <= each <= SECONDS + PADDING
    for number in range(count):
        for moment in (0.3, 1.5, 2.9):
            assert time_heard(samples, number * each + moment) == pytest.approx(moment, abs=0.15)


def seconds_by_ffmpeg(data):
    seconds = 0
    with suppress(av.FFmpegError, IndexError), av.open(io.BytesIO(data)) as container:
        for frame in container.decode(audio=0):
            seconds += frame.samples / frame.rate
    return seconds


@pytest.mark.parametrize("piped", [False, True], ids=["file", "pipe"])
@pytest.mark.parametrize("name", KINDS)
def test_a_clip_is_read_whole_alone_and_joined(name, piped, read):
    for count in (1, 2):
        samples, message = read(KINDS[name]() * count, piped)
        assert message == ""
        assert_holds_sweeps(samples, count)


@pytest.mark.parametrize("name", KINDS)
def test_a_clip_cut_at_random_gives_all_that_is_left_and_a_message(name, read):
    data, chance = KINDS[name](), random.Random(name)
    for cut in chance.sample(range(100, len(data)), 6):
        samples, message = read(data[:cut], piped=cut % 2)
        seconds = len(samples) / 16000
        assert seconds >= seconds_by_ffmpeg(data[:cut]) - PADDING, cut
        assert message or seconds >= SECONDS or name in NO_LENGTH, cut


def cut_and_joined(name, read):
    """For some cuts of a clip that a whole one follows: whether all was read, and the message."""
    data, chance = KINDS[name](), random.Random(name)
    for cut in chance.sample(range(100, len(data)), 3):
        samples, message = read(data[:cut] + data, piped=cut % 2)
        least = seconds_by_ffmpeg(data[:cut]) + SECONDS - 2 * PADDING
        yield len(samples) / 16000 >= least, message


@pytest.mark.parametrize("name", [name for name in KINDS if name not in CUT_HIDES_THE_REST])
def test_a_cut_clip_hides_none_that_is_joined_to_it(name, read):
    assert [is_whole for is_whole, _ in cut_and_joined(name, read)] == [True] * 3


@pytest.mark.parametrize("name", sorted(CUT_HIDES_THE_REST))
def test_a_cut_that_hides_the_joined_clip_is_reported(name, read):
    messages = [message for is_whole, message in cut_and_joined(name, read) if not is_whole]
    assert messages, "it is read whole now, so take it off the list"
    assert all("truncated" in message or "damaged" in message for message in messages)


@pytest.mark.parametrize("name", KINDS)
def test_overwritten_bytes_shorten_no_clip_in_silence(name, read):
    data, chance = KINDS[name](), random.Random(name)
    for fill in (bytes, chance.randbytes):
        start, size = chance.randrange(len(data) // 4, len(data) // 2), len(data) // 8
        samples, message = read(data[:start] + fill(size) + data[start + size :])
        assert message or len(samples) / 16000 >= SECONDS - 0.03, start


@pytest.mark.parametrize("name", ["flac", "opus", "m4a", "mp3", "aac", "ts film"])
def test_reading_goes_on_after_damage_and_its_time_is_told(name, read):
    data = bytearray(KINDS[name]())
    data[len(data) // 2 : len(data) // 2 + 600] = bytes(600)
    samples, message = read(data)
    assert 0.8 < float(message.partition("damaged at ")[2].split()[0]) < 2
    assert time_heard(samples, len(samples) / 16000 - 0.3) > 2.5


def test_recordings_of_any_format_rate_and_layout_may_follow_one_another(read):
    names = ["wav", "variable mp3", "mp3", "opus", "mkv film", "m4a", "aiff", "aac", "flac"]
    samples, message = read(b"".join(KINDS[name]() for name in names))
    assert message == ""
    assert len(samples) / 16000 == pytest.approx(SECONDS * len(names), abs=0.4)


@pytest.mark.parametrize("name", WITHOUT_PYAV)
def test_the_common_formats_are_read_whole_without_pyav(name, read, without_pyav):
    for count, piped in ((1, False), (2, True)):
        samples, message = read(KINDS[name]() * count, piped)
        assert message == ""
        assert_holds_sweeps(samples, count)
    assert read(KINDS[name]()[:5001])[1] or name in NO_LENGTH


@pytest.mark.parametrize("piped", [False, True], ids=["file", "pipe"])
@pytest.mark.parametrize("name", ["m4a", "webm", "aac", "wma", "ts film", "wavpack"])
def test_without_pyav_the_others_say_what_to_install(name, piped, read, without_pyav):
    samples, message = read(KINDS[name](), piped)
    assert not len(samples)
    assert "`media` extra" in message
