"""Commands, wake phrases and lone words while other talk goes on, and with Whisper as referee."""

import numpy as np
import pytest
from recordings import RATE, command, fresh, hear, only
from sayings import in_a_room
from scenes import LOOK_ALIKES, VOICES, clatter, clean, reading, spoken

from streamrec import Recognizer

pytestmark = pytest.mark.slow

LIGHTS = "[Light]\nturn (on | off){state} the (kitchen | bedroom){room} light"
MOVES = "[Move]\ngo (forward | backward){way} [(1..30){distance} meters]"
MODELS = pytest.mark.parametrize("model", ["en-us", "whisper-tiny"])


def over_talk(samples, after=3):
    """A reader whose peaks are 19 dB down, who starts 3 s earlier and goes on."""
    near = np.pad(samples, (3 * RATE, after * RATE))
    talk = np.resize(np.concatenate([each for each, _ in reading("novel")]), len(near))
    return (near + talk * np.abs(near).max() / np.abs(talk).max() / 9).astype(np.float32)


@MODELS
def test_a_command_over_talk_is_obeyed_while_the_talk_goes_on(listen, model):
    (intent,) = only("intent", hear(over_talk(command(), after=5), listen(MOVES, model=model)))
    assert intent.slots == {"way": "forward", "distance": 10}
    assert (intent.start, intent.end) == pytest.approx((3.46, 5.12), abs=0.15)
    assert intent.at - intent.end < 1.2


@MODELS
def test_a_call_over_talk_wakes_it_once_and_at_once(listen, model):
    recognizer = listen(wake=["hey computer"], model=model)
    for voice in VOICES:
        (wake,) = only("wake", hear(over_talk(spoken("hey computer", voice)), recognizer.fork()))
        assert wake.at - wake.end < 0.3


def test_a_call_in_a_streams_first_second_does_not_wait_for_the_mean(listen):
    sound = np.r_[spoken("hey computer", "rms"), spoken("what time is it in london now", "rms")]
    (wake,) = only("wake", hear(sound, listen(wake=["hey computer"])))
    assert wake.at - wake.end < 0.3


def test_whisper_takes_every_call_and_under_half_as_many_look_alikes_as_the_built_in_model(listen):
    alone, checked = (listen(wake=["hey computer"], model=m) for m in ("en-us", "whisper-tiny"))

    def wakes(recognizer, texts):
        sounds = (clean(in_a_room(spoken(t, v), pause=0.4, noise=0)) for t in texts for v in VOICES)
        return sum(len(only("wake", hear(sound, recognizer.fork()))) for sound in sounds)

    assert wakes(checked, ["hey computer"]) == len(VOICES)
    assert 2 * wakes(checked, LOOK_ALIKES) < wakes(alone, LOOK_ALIKES)


def test_whisper_may_write_a_number_of_two_words_in_digits(listen):
    sound = in_a_room(spoken("go backward twenty five meters", "slt"))
    (intent,) = only("intent", hear(sound, listen(MOVES, model="whisper-tiny")))
    assert intent.slots == {"way": "backward", "distance": 25}


@pytest.mark.parametrize(
    ("follows", "settings", "reason", "within"),
    [
        ("turn on the kitchen light", {"sentences": LIGHTS}, "done", 5),
        ("please buy some bread", {"dictate": True}, "done", 5),
        ("", {"sentences": LIGHTS}, "timeout", 6.5),
        ("", {"dictate": True}, "timeout", 6.5),
    ],
)
def test_it_goes_back_to_sleep_while_faint_talk_goes_on(listen, follows, settings, reason, within):
    call = np.r_[spoken("hey computer", "rms"), spoken(follows, "rms") if follows else []]
    events = hear(over_talk(call, after=12), listen(wake=["hey computer"], **settings))
    (asleep,) = only("asleep", events)
    assert (asleep.reason, asleep.at < 3 + within) == (reason, True)
    assert all(event.at <= asleep.at for event in only("word", events))


def test_a_refusal_tells_what_was_nearly_heard_and_why(listen):
    sound = in_a_room(spoken("turn on the kitchen light", "slt"))
    (rejected,) = only("rejected", hear(sound, listen(LIGHTS, sensitivity=0)))
    assert (rejected.nearest, rejected.reason) == ("turn on the kitchen light", "no match")
    assert rejected.confidence > 0.5
    sound = in_a_room(spoken("turn on the kitchen sink", "slt"))
    (rejected,) = only("rejected", hear(sound, listen(LIGHTS, sensitivity=0.05)))
    assert rejected.detail == "a part of it sounded like something else"
    sound = in_a_room(spoken("hey computer", "slt"))
    events = hear(sound, listen(wake=["hey computer"], sensitivity=0))
    assert [event.nearest for event in only("almost", events)] == ["hey computer"]


def test_a_lone_answer_is_heard_in_free_speech_and_a_lone_noise_is_not():
    answers = [(word, voice) for word in ("yes", "no", "okay", "seven") for voice in VOICES]
    heard = [only("utterance", hear(in_a_room(spoken(*each)), fresh())) for each in answers]
    assert all(heard)
    assert sum(said[0] == found[0].text for said, found in zip(answers, heard, strict=True)) >= 10
    knocks_and_beeps = [each for n, each in enumerate(clatter()) if n % 3 < 2]
    assert not [
        w for each in knocks_and_beeps for w in only("word", hear(in_a_room(each), fresh()))
    ]


def test_a_lone_word_is_heard_with_the_users_own_terms_too(tmp_path):
    (terms := tmp_path / "terms.txt").write_text("Zorblax\n")
    events = hear(in_a_room(spoken("yes", "slt")), Recognizer(vocabulary=terms))
    assert [word.text for word in only("word", events)] == ["yes"]


def test_a_sentence_waits_for_an_ending_that_comes_in_several_parts(listen):
    parts = [np.trim_zeros(spoken(each, "rms")) for each in ("go forward", "twenty", "meters")]
    sound = in_a_room(*(each[np.abs(each).cumsum() > 1] for each in parts), pause=0.45)
    (intent,) = only("intent", hear(sound, listen(MOVES)))
    assert intent.slots == {"way": "forward", "distance": 20}
