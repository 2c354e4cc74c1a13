import numpy as np
import pytest
from sayings import in_a_room, said
from tone_model import played

from streamrec.errors import ConfigError
from streamrec.models import registry

# "go forward ten meters" is the phrase with a command in the same breath.
WAKE = ["Go forward", "hey snowboy"]
COMMANDS = "[Far]\n(1..20){distance} meters\n[Card]\nten of clubs"
BETWEEN_FORWARD_AND_TEN = 19_000


def heard(recognizer, samples, *types):
    events = recognizer.feed(samples) + recognizer.finish()
    return [(event.type, event.text) for event in events if event.type in types]


@pytest.fixture
def phrase(real):
    return real("goforward.raw")[:BETWEEN_FORWARD_AND_TEN]


def test_each_saying_wakes_once_and_nothing_else_is_reported(listen, real, talk):
    sound = in_a_room(real("goforward.raw"), talk, real("goforward.raw"))
    events = heard(listen(wake=WAKE), sound, "wake", "word", "partial", "utterance")
    assert events == [("wake", "Go forward")] * 2


def test_a_command_in_the_same_breath_is_heard_whole(listen, real):
    events = heard(listen(COMMANDS, wake=WAKE), real("goforward.raw"), "wake", "intent")
    assert events == [("wake", "Go forward"), ("intent", "ten meters")]


def test_one_command_is_heard_after_the_phrase_and_none_before(listen, real, phrase):
    card = real("cards/001.wav")
    sound = in_a_room(card, phrase, card, card)
    events = heard(listen(COMMANDS, wake=WAKE), sound, "wake", "intent")
    assert events == [("wake", "Go forward"), ("intent", "ten of clubs")]


def test_an_answer_that_is_asked_for_needs_no_phrase(listen, real):
    recognizer, card = listen(COMMANDS, wake=WAKE), real("cards/001.wav")
    recognizer._stream.expect_answer()
    assert heard(recognizer, in_a_room(card, card), "wake", "intent") == [
        ("intent", "ten of clubs")
    ]


def test_listening_ends_at_the_time_out(listen, real, phrase):
    sound = in_a_room(phrase, real("cards/001.wav"), pause=3)
    assert heard(listen(COMMANDS, wake=WAKE), sound, "intent")
    assert not heard(listen(COMMANDS, wake=WAKE, commands={"timeout": 2}), sound, "intent")


def test_dictation_follows_the_phrase_until_a_pause(listen, real, talk):
    sound = in_a_room(talk[:48_000], real("goforward.raw"), talk[:48_000], pause=1.5)
    events = heard(listen(wake=WAKE, dictate=True), sound, "wake", "word")
    assert [kind for kind, _ in events] == ["wake", "word", "word"]
    assert events[-1] == ("word", "meters")


def test_talk_that_never_pauses_does_not_keep_it_awake(listen, phrase, talk):
    limits = {"timeout": 1, "longest_dictation": 1}
    recognizer = listen(wake=WAKE, dictate=True, commands=limits)
    events = recognizer.feed(np.r_[phrase, talk]) + recognizer.finish()
    assert 2 < max(event.end for event in events if event.type == "word") < 3.5


def test_lost_sound_ends_the_listening_but_not_the_spotting(listen, real, phrase):
    recognizer = listen(COMMANDS, wake=WAKE)
    recognizer.feed(in_a_room(phrase))
    recognizer.skip(1600)
    sound = in_a_room(real("cards/001.wav"), real("goforward.raw"))
    assert heard(recognizer, sound, "intent") == [("intent", "ten meters")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wake": ["?!"]}, "from 1 to 8 words"),
        ({"wake": ["la " * 9]}, "from 1 to 8 words"),
        ({"wake": ["米"]}, "--dictionary"),
        ({"wake": ["go"] * 101}, "limit of 100"),
        ({"sentences": COMMANDS, "dictate": True}, "exclude each other"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(listen, settings, message):
    with pytest.raises(ConfigError, match=message):
        listen(**settings)


def test_digital_silence_within_a_phrase_does_no_harm(listen):
    sound = in_a_room(said("hey computer open the calculator"), noise=0)
    assert heard(listen(wake=["hey computer"]), sound, "wake") == [("wake", "hey computer")]


def test_the_echo_of_a_phrase_is_neither_a_command_nor_rejected(listen, phrase):
    decay = np.random.default_rng(0).normal(0, 0.015, 8000) * np.exp(-np.arange(8000) / 1500)
    sound = in_a_room(np.convolve(phrase, np.r_[1, decay]), noise=0.0001)
    recognizer = listen("[Word]\nup | go | no | on", wake=WAKE)
    events = recognizer.feed(sound) + recognizer.finish()
    assert [event.type for event in events] == ["speech.start", "wake", "speech.end", "asleep"]


def test_a_phrase_that_a_sharp_model_commits_at_once_still_wakes(listen, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "KINDS", [registry.Kind("tone_model", ("tones.txt",))])
    (tmp_path / "tones.txt").touch()
    sound = in_a_room(played("down"), played("up"), pause=1.5)
    assert heard(listen(model=tmp_path, wake=["up"]), sound, "wake") == [("wake", "up")]
