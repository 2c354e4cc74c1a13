"""OpenAI's API, with the official client as the referee."""

import math

import numpy as np
import openai
import pytest
from api_server import (
    SAID,
    client_of,
    converse,
    pcm,
    recording,
    started,
    text_in,
    transcribe,
    twice,
)
from recordings import command, fresh, hear, hiss, only

from streamrec.events import Utterance, Word
from streamrec.servers.api import openai_formats, recordings
from streamrec.servers.api.language_names import LANGUAGE_NAMES
from streamrec.tools.transcription import Transcript


def test_every_plain_format_has_the_words(server):
    answer = transcribe(server, recording(format="flac"), language="en-US", include=["logprobs"])
    assert (answer.text, answer.usage.seconds, answer.languages[0].code) == (SAID, 3, "en")
    assert [each.token for each in answer.logprobs] == SAID.split()
    assert transcribe(server, response_format="text", prompt="ignored") == f"{SAID}\n"
    srt, vtt = (transcribe(server, response_format=each) for each in ("srt", "vtt"))
    assert srt.startswith("1\n00:00:00,") and vtt.startswith("WEBVTT\n")
    assert SAID in srt and SAID in vtt


def test_words_and_segments_have_the_times_of_the_recognizer(server):
    detail = {"response_format": "verbose_json", "timestamp_granularities": ["word", "segment"]}
    answer, events = transcribe(server, recording(twice()), **detail), hear(twice(), fresh())
    assert (answer.language, answer.duration) == ("english", round(len(twice()) / 16000, 3))
    for given, kind in ((answer.words, "word"), (answer.segments, "utterance")):
        times = [[(each.start, each.end) for each in some] for some in (given, only(kind, events))]
        np.testing.assert_allclose(*times, atol=0.03)
    assert "".join(each.text for each in answer.segments) == f" {answer.text}" == f" {SAID}" * 2


def test_segments_end_with_sentences_and_within_thirty_seconds():
    written = ["“Well.”", "Mr.", "Li", "said,", "no"]
    words = [
        Word(text="x", written=each, start=12 * n, end=12 * n + 1, confidence=0.5)
        for n, each in enumerate(written)
    ]
    whole = Utterance(text="x", written=" ".join(written) + "!", start=0, end=49, confidence=0.5)
    answer = openai_formats.verbose_json(Transcript([*words, whole], 50), "en", ["word"], list)
    assert [each["text"] for each in answer["segments"]] == [" “Well.”", " Mr. Li said,", " no!"]
    assert [each["word"] for each in answer["words"]] == ["Well", "Mr", "Li", "said", "no"]


def test_the_deltas_of_a_stream_add_up_to_its_text(server):
    *deltas, done = transcribe(server, recording(twice()), stream=True)
    assert [each.delta for each in deltas] == [SAID, f" {SAID}"]
    assert (done.type, done.text) == ("transcript.text.done", f"{SAID} {SAID}")


def test_a_fault_within_a_stream_is_raised_by_the_client(server, monkeypatch):
    monkeypatch.setattr(recordings.UploadedRecording, "_turns", lambda *_: (1 / 0 for _ in "x"))
    with pytest.raises(openai.APIError, match="ZeroDivisionError"):
        list(transcribe(server, stream=True))


def test_silence_is_an_empty_transcript(server):
    answer = transcribe(server, recording(hiss(1, 0.001)), response_format="verbose_json")
    assert (answer.text, answer.segments, answer.language) == ("", [], "english")


def test_a_recording_that_is_cut_short_gives_its_words_and_a_warning(server):
    file = "möte.flac", recording(twice(), "flac")[1][:-40_000]
    raw = client_of(server).audio.transcriptions.with_raw_response.create(model="x", file=file)
    assert raw.parse().text.startswith(SAID) and raw.parse().warning.startswith("möte.flac: ")
    assert "te.flac: " in raw.headers["X-Streamrec-Warning"]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"file": ("notes.mp3", b"only some text, and no sound")}, "notes.mp3: "),
        ({"file": ("empty.wav", b"")}, "is empty"),
        ({"language": "de"}, "--model whisper"),
        ({"response_format": "diarized_json"}, "speakers are not told apart"),
        ({"response_format": "xml"}, "verbose_json"),
        ({"temperature": 7}, "<= 1"),
        ({"timestamp_granularities": ["phone"]}, "phone"),
    ],
)
def test_a_bad_field_is_named_in_the_shape_of_openais_errors(server, fields, reason):
    with pytest.raises(openai.BadRequestError, match=reason) as caught:
        transcribe(server, **fields)
    assert ([caught.value.param], caught.value.type) == (list(fields), "invalid_request_error")


def test_models_are_listed_and_other_routes_say_what_there_is(server):
    client = client_of(server)
    assert [each.id for each in client.models.list()] == ["en-us", "whisper-1"]
    assert client.models.retrieve("whisper-1").id == "whisper-1"
    with pytest.raises(openai.NotFoundError, match="/v1/audio/transcriptions"):
        client.post("/audio/translations", cast_to=object)


@pytest.mark.slow
def test_one_whisper_serves_each_request_with_its_own_language_and_prompt():
    with started(model="whisper-tiny") as server:
        plain = transcribe(server, response_format="verbose_json")
        assert plain.language == "english" and plain.text.startswith("Go forward")
        assert plain.segments[0].tokens and math.exp(plain.segments[0].avg_logprob) > 0.3
        assert (
            "metres" in transcribe(server, prompt="Go back five metres. Go left six metres.").text
        )
        assert transcribe(server, language="de").languages[0].code == "de"
        with pytest.raises(openai.BadRequestError, match="no language `xx`"):
            transcribe(server, language="xx")

        sound = pcm(command())
        assert text_in(converse(server, sound, sample_rate=16000, written=True)).endswith("s.")
        assert text_in(converse(server, sound, sample_rate=16000, phrase_list=[SAID])) == SAID

        engine = server.engine
        streams = engine.for_upload("sv", "Åsa"), engine.for_stream(8000, (), 0)
        [network] = {each._stream.listener.network for each in streams}
        assert network.tokens.languages.keys() < LANGUAGE_NAMES.keys()
