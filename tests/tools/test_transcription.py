"""The short ways in from Python."""

import asyncio
import importlib.metadata

import numpy as np
import pytest
import soxr
from live import SPEECH_FILE, SPEECH_WORDS, room  # noqa: F401
from recordings import command, text

import streamrec


def test_a_file_or_samples_give_their_text_words_and_utterances():
    result = streamrec.transcribe(SPEECH_FILE)
    assert result.text == result.written == str(result) == "go forward ten meters"
    assert [word.text for word in result.words] == SPEECH_WORDS
    assert [utterance.text for utterance in result.utterances] == [result.text]
    again = streamrec.transcribe(soxr.resample(command(), 16000, 44100), rate=44100)
    assert (again.text, again.duration) == (result.text, pytest.approx(result.duration, abs=1e-3))
    with pytest.raises(streamrec.StreamrecError, match=r"gone\.wav: No such file"):
        streamrec.transcribe("gone.wav")


def test_another_rate_is_converted_however_it_is_cut_and_times_stay_true():
    samples = soxr.resample(command(), 16000, 48000)
    whole = streamrec.Recognizer(rate=48000)
    pieces = whole.fork()
    assert whole.skip(96000) == pieces.skip(96000) == []
    events = whole.feed(samples) + whole.finish()
    fed = [event for piece in np.array_split(samples, 97) for event in pieces.feed(piece)]
    assert fed + pieces.finish() == events
    assert (text(events).split(), whole.position) == (SPEECH_WORDS, 96000 + len(samples))
    first = next(event for event in events if event.type == "word")
    assert first.start == pytest.approx(
        2 + streamrec.transcribe(command()).words[0].start, abs=0.02
    )
    with pytest.raises(streamrec.StreamrecError, match="a rate of 48 Hz"):
        streamrec.Recognizer(rate=48)


def test_an_async_subscriber_loses_nothing_to_a_cancelled_wait(room):  # noqa: F811
    speaker, numbers = room.server(), [str(number) for number in range(50)]

    async def follow():
        heard = []
        async with streamrec.subscribe_async("word") as events:
            for number in numbers:
                waiting = asyncio.ensure_future(anext(events))
                await asyncio.sleep(0)
                speaker.say(number)
                if not waiting.cancel():
                    heard.append(waiting.result().text)
            speaker.say("end")
            async for event in events:
                if event.text == "end":
                    break
                heard.append(event.text)
        return heard, [event async for event in events]

    assert asyncio.run(follow()) == (numbers, [])


def test_the_version_is_that_of_the_installed_package():
    assert streamrec.__version__ == importlib.metadata.version("streamrec")
