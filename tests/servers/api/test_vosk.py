"""Vosk's protocol, through the `websockets` client that Vosk's examples use."""

import json
from itertools import islice, pairwise

import numpy as np
import pytest
from api_server import SAID, ask, converse, pcm, recording, say, socket_to, text_in, twice
from recordings import command, hiss, novel
from sayings import in_a_room
from scenes import clatter
from websockets import ConnectionClosedError, ConnectionClosedOK


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "size"), [(8000, 3200), (44100.0, 12345), ("16000", 10**6)])
def test_any_rate_cut_anywhere_gives_the_words_with_their_times(server, rate, size):
    answers = converse(server, pcm(command(), int(rate)), size, sample_rate=rate)
    assert all(("partial" in each) != ("text" in each) for each in answers)
    words = [word for each in answers for word in each.get("result", [])]
    assert " ".join(word["word"] for word in words) == text_in(answers)
    assert text_in(answers).startswith("go forward")
    assert words[0]["start"] == pytest.approx(0.46, abs=0.1) and 0 < words[0]["conf"] <= 1


def test_partials_hold_the_whole_open_utterance_and_words_can_be_left_out(server):
    answers = converse(server, pcm(twice()), 3200, sample_rate=16000, words=0)
    assert [each for each in answers if each.get("text")] == [{"text": SAID}] * 2
    assert any(each.get("partial", "").startswith("go forward ten") for each in answers)


def test_utterances_that_end_in_one_message_come_as_one(server):
    sound = pcm(np.concatenate([twice(), hiss(1, 0.001)]))
    first, last = converse(server, sound, len(sound), sample_rate=16000)
    assert (first["text"], len(first["result"]), last) == (f"{SAID} {SAID}", 8, {"text": ""})


def test_without_a_config_the_rate_is_vosks_or_that_of_a_wav_header(server):
    assert text_in(converse(server, pcm(command(), 8000))).startswith("go forward")
    assert text_in(converse(server, recording()[1])) == SAID


def test_answers_are_laid_out_as_vosks_and_eof_closes_cleanly(server):
    with socket_to(server, "/asr/en") as link:
        link.send(b"")
        assert link.recv() == '{\n  "partial" : ""\n}'
        assert ask(link, {"eof": 1}) == {"text": ""}
        with pytest.raises(ConnectionClosedOK):
            link.recv()


@pytest.mark.slow
def test_after_a_reset_or_another_config_the_stream_and_its_times_go_on(server):
    early = command()[:36000]  # it stops before the pause that would end the utterance
    with socket_to(server) as link:
        answers = [*say(link, pcm(early), sample_rate=16000), ask(link, {"reset": 1})]
        assert answers[-1]["text"] == SAID
        answers += say(link, pcm(early)) + say(link, pcm(early, 48000), sample_rate=48000)
        answers.append(ask(link, {"eof": 1}))
    starts = [w["start"] for each in answers for w in each.get("result", []) if w["word"] == "go"]
    assert np.diff(starts) == pytest.approx([2.25, 2.25], abs=0.1)


def test_alternatives_are_distinct_ranked_and_timed(server):
    answers = converse(server, pcm(novel()[1][0]), sample_rate=16000, max_alternatives=3)
    readings = max((each.get("alternatives", []) for each in answers), key=len)
    assert len({each["text"] for each in readings}) == len(readings) == 3
    assert all(a["confidence"] >= b["confidence"] for a, b in pairwise(readings))
    for each in readings:
        assert [word["word"] for word in each["result"]] == each["text"].split()
        assert all(a["start"] <= a["end"] <= b["start"] for a, b in pairwise(each["result"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phrases", "heard"),
    [
        (["Go backward 10 meters", "forward"], SAID),
        (["go forward", "turn left", "[unk]"], "go forward [unk]"),
        (["kitchen light", "[unk]"], "[unk]"),
    ],
)
def test_a_phrase_list_gives_only_its_words_in_any_order(server, phrases, heard):
    answers = converse(server, pcm(command()), sample_rate=16000, phrase_list=phrases)
    assert text_in(answers) == heard
    assert [word["word"] for each in answers for word in each.get("result", [])] == heard.split()


@pytest.mark.slow
def test_a_phrase_list_follows_long_speech_and_makes_no_words_of_noise(server):
    samples, said = max(novel(), key=lambda each: len(each[0]))
    sound = pcm(np.concatenate([in_a_room(*islice(clatter(), 3), pause=1.5), samples]))
    answers = converse(server, sound, sample_rate=16000, phrase_list=[said])
    assert text_in(answers) == said
    assert any(said.startswith(each.get("partial") or "?") for each in answers)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ("hello", "send sound as binary"),
        ("[" * 100_000, "send sound as binary"),
        ({"config": {"sample_rate": 5}}, "sample_rate"),
        ({"config": {"phrase_list": "yes"}}, "phrase_list"),
        ({"config": {"phrase_list": ["[unk]"]}}, "has no word"),
        ({"config": {"phrase_list": ["да"]}}, 'cannot pronounce "да"'),
        ({"config": {"phrase_list": ["yes"] * 60_000}}, "200,000 characters"),
        (recording(np.zeros((9, 2)))[1], "16-bit mono"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_message_is_told_in_the_answer_and_in_the_closing(server, message, reason):
    with socket_to(server) as link:
        assert reason in ask(link, message)["error"]
        with pytest.raises(ConnectionClosedError, match=f"1008.*{reason}"):
            link.recv()


def test_too_large_a_message_closes_the_socket(server, monkeypatch):
    monkeypatch.setattr("streamrec.servers.api.vosk.MAX_MESSAGE_BYTES", 1000)
    with socket_to(server) as link:
        assert ask(link, bytes(1000)) == {"partial": ""}
        with pytest.raises(ConnectionClosedError, match="1009"):
            ask(link, json.dumps(" " * 1001))
