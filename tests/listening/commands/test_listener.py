import numpy as np
import pytest
from sayings import REAL_SPEECH, in_a_room

from streamrec import Recognizer
from streamrec.config import Config, with_settings
from streamrec.errors import ConfigError
from streamrec.listening.rejection.classifier import REASONS, Classifier
from streamrec.models.registry import load_model

MOVES = "[Move]\ngo (forward | backward){way} [(1..20){distance} (meter | meters)]\n[Halt]\nstop"
FORWARD = {"way": "forward", "distance": 10}
BETWEEN_FORWARD_AND_TEN = 19_000


def heard(recognizer, samples, *types):
    events = recognizer.feed(samples) + recognizer.finish()
    return [event for event in events if event.type in types]


def test_a_sentence_gives_its_words_and_then_its_intent(listen, real):
    events = heard(listen(MOVES), real("goforward.raw"), "word", "utterance", "intent", "rejected")
    *words, utterance, intent = events
    assert [word.text for word in words] == ["go", "forward", "ten", "meters"]
    assert (intent.name, intent.slots, intent.text) == ("Move", FORWARD, utterance.text)
    assert (intent.start, intent.end) == pytest.approx((0.46, 2.12), abs=0.12)
    assert {event.at for event in events} == {intent.at}


def test_a_jsgf_grammar_understands_real_speakers(real):
    cards = Recognizer(grammar=REAL_SPEECH / "cards/cards.gram")
    texts = [heard(cards.fork(), real(f"cards/00{n}.wav"), "intent")[0].text for n in (1, 3, 5)]
    assert texts == [
        "ten of clubs",
        "seven of clubs",
        "eight of spades four of clubs seven of hearts",
    ]


@pytest.mark.parametrize("name", ["something.raw", "numbers.raw", "cards/005.wav"])
def test_other_talk_is_rejected_and_gives_no_words(listen, real, name):
    events = heard(listen(MOVES), real(name), "word", "partial", "utterance", "intent", "rejected")
    assert {event.type for event in events} == {"rejected"}


def test_sensitivity_moves_the_threshold(listen, real):
    assert not heard(listen(MOVES, sensitivity=0), real("goforward.raw"), "intent")
    assert heard(listen(MOVES, sensitivity=1), real("something.raw"), "intent")


def test_a_command_is_found_between_other_talk(listen, real, talk):
    events = heard(listen(MOVES), in_a_room(talk, real("goforward.raw"), talk), "intent")
    assert [event.slots for event in events] == [FORWARD]


def test_a_sentence_that_could_go_on_waits_through_a_short_pause_only(listen, real):
    first, second = np.split(real("goforward.raw"), [BETWEEN_FORWARD_AND_TEN])
    recognizer = listen(MOVES)
    (whole,) = heard(recognizer.fork(), in_a_room(first, second, pause=0.7), "intent")
    assert whole.slots == FORWARD
    assert whole.end == pytest.approx(2.12 + 2 * 0.7, abs=0.12)
    (half,) = heard(recognizer.fork(), in_a_room(first, pause=3), "intent")
    assert half.slots == {"way": "forward"}
    assert half.at - half.end == pytest.approx(1.0, abs=0.1)


def test_half_a_sentence_waits_for_its_rest(listen, real):
    first, second = np.split(real("goforward.raw"), [BETWEEN_FORWARD_AND_TEN])
    recognizer = listen("[Move]\ngo forward ten meters")
    events = heard(recognizer, in_a_room(first, second, pause=1.5), "intent", "rejected")
    assert [event.type for event in events] == ["intent"]


def test_a_finished_sentence_is_answered_without_that_wait(listen, real):
    (intent,) = heard(listen(MOVES), in_a_room(real("goforward.raw"), pause=2), "intent")
    assert intent.at - intent.end < 0.8


def test_how_the_sound_is_cut_changes_nothing(listen, real):
    recognizer, sound = listen(MOVES), in_a_room(real("goforward.raw"), real("something.raw"))
    whole = recognizer.fork()
    cuts = np.sort(np.random.default_rng(0).integers(len(sound), size=200))
    pieces = [event for piece in np.split(sound, cuts) for event in recognizer.feed(piece)]
    assert pieces + recognizer.finish() == whole.feed(sound) + whole.finish()


def test_speech_past_the_longest_command_is_rejected_as_such(listen, talk):
    events = heard(listen(MOVES, commands={"longest_command": 2}), talk, "rejected")
    assert "too long" in {event.reason for event in events}


def test_a_new_grammar_takes_over_between_utterances_and_a_bad_one_never(listen, real, tmp_path):
    recognizer, speech = listen(MOVES), in_a_room(real("goforward.raw"))
    config = with_settings(Config(), {"grammar": tmp_path / "sentences.ini"})
    recognizer.feed(speech[:32_000])
    (tmp_path / "sentences.ini").write_text("[Other]\ngo forward ten meters")
    recognizer.reconfigure(config)
    (tmp_path / "sentences.ini").write_text("[Broken]\n(go")
    with pytest.raises(ConfigError, match=r"sentences\.ini:2"):
        recognizer.reconfigure(config)
    intents = heard(recognizer, np.r_[speech[32_000:], speech], "intent")
    assert [intent.name for intent in intents] == ["Move", "Other"]


def test_a_users_dictionary_says_how_a_word_or_a_phrase_sounds(listen, real, tmp_path):
    own = tmp_path / "own.dict"
    own.write_text("fwd F AO R W ER D\n十 米 -> T EH N M IY T ER Z", encoding="utf-8")
    (intent,) = heard(
        listen("[A]\ngo fwd (十 米){far}", dictionary=own), real("goforward.raw"), "intent"
    )
    assert (intent.text, intent.slots) == ("go fwd 十 米", {"far": "十 米"})


def test_a_word_that_cannot_be_said_is_an_error_with_its_line(listen):
    with pytest.raises(ConfigError, match=r"sentences\.ini:3: cannot pronounce \"米\""):
        listen("[A]\ngo\ngo 米")


def test_one_wrong_word_is_enough_to_reject_a_sentence(listen, real):
    assert not heard(listen("[Move]\ngo sideways ten meters"), real("goforward.raw"), "intent")


def test_a_command_is_answered_even_while_the_gate_stays_open(listen, real):
    recognizer = listen(MOVES, detector={"pause": 5})
    sound = in_a_room(real("goforward.raw"), real("goforward.raw"), pause=3)
    events = heard(recognizer, sound, "intent", "speech.end")
    assert [event.type for event in events] == ["intent", "intent", "speech.end"]
    assert events[1].start - events[0].start == pytest.approx(3 + 2.79, abs=0.1)


def test_a_lone_word_is_trusted_less_just_after_other_talk(listen, real):
    recognizer, word = (
        listen("[Way]\nforward", sensitivity=0),
        real("goforward.raw")[10_000:19_000],
    )
    sounds = (in_a_room(real("numbers.raw")[:56_000], word, pause=s) for s in (0.6, 4))
    soon, late = (heard(recognizer.fork(), sound, "rejected")[-1].confidence for sound in sounds)
    assert 1 - soon > 5 * (1 - late)


def test_an_intent_has_its_written_form_and_each_tag_with_its_words(listen, real):
    grammar = "[Move]\nGo (forward:North){part} ((1..20){part} meters:m){far}"
    (intent,) = heard(listen(grammar), real("goforward.raw"), "intent")
    assert (intent.text, intent.written) == ("go forward ten meters", "Go North 10 m")
    assert [(each.name, each.value, each.text) for each in intent.entities] == [
        ("part", "North", "forward"),
        ("part", 10, "ten"),
        ("far", "10 m", "ten meters"),
    ]
    assert intent.slots == {"part": 10, "far": "10 m"}


def test_a_languages_tolerance_is_for_speech_and_not_for_a_click():
    model = load_model(Config())
    poor = dict.fromkeys(REASONS, 0.0) | {"gap": 8.0, "loss": 1.0, "brevity": 0.4, "rise": 1.0}

    def confidence(tolerance, gain):
        return Classifier(model, "command", tolerance).confidence(poor | {"gain": gain})

    assert confidence(1.75, gain=5) > confidence(1, gain=5)
    assert confidence(1.75, gain=0) == confidence(1, gain=0)
