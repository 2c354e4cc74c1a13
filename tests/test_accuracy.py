"""The guard on accuracy: dictation, a grammar and a wake phrase, in several voices and rooms.

Each limit lies a little above what is measured, and below what is measured with one part of the
recognizer switched off. The last test shows that, so a limit cannot be widened unnoticed.
"""

import math

import jiwer
import numpy as np
import pytest
from recordings import command, fresh, hear, only, text
from sayings import in_a_room
from scenes import LOOK_ALIKES, VOICES, cards, clatter, clean, noisy, reading, spoken, tinny

from streamrec import Recognizer

pytestmark = pytest.mark.slow

RANKS = "ace|two|three|four|five|six|seven|eight|nine|ten|jack|queen|king"
GRAMMAR = f"""\
[Cards]
card = ({RANKS}) [of (clubs|hearts|diamonds|spades)]
<card> <card> [<card>]
({RANKS}) of (clubs|hearts|diamonds|spades)
[Move]
go (forward|backward) (1..20) meters
[Light]
turn (on|off) the (kitchen|bedroom|garden) (light|fan)
"""
COMMANDS = ("turn on the kitchen light", "go backward twelve meters", "queen of diamonds")
NEAR_COMMANDS = ("turn on the morning news", "go back to sleep", "the queen of england")
WAKE_PHRASE = "hey computer"


def word_error(*scenes):
    said, heard = [], []
    for voice, tract, room in scenes:
        sounds, texts = zip(*reading(voice, tract), strict=True)
        said.append(" ".join(texts))
        heard.append(text(hear(room(in_a_room(*sounds, pause=0.3, noise=0)), fresh())))
    return jiwer.wer(said, heard)


def alone(samples, recognizer, kind, room=clean):
    """The texts of the events of one kind, in a stream that holds just this sound."""
    events = hear(room(in_a_room(samples, pause=0.4, noise=0)), recognizer.fork())
    return [event.text for event in only(kind, events)]


def other_talk(sayings):
    near = [spoken(each, voice) for each in sayings for voice in VOICES]
    return near + [samples for voice in ("novel", "rms") for samples, _ in reading(voice)]


def clean_word_error(listeners):
    return word_error(*((voice, 1, clean) for voice in ("novel", *VOICES)))


def noisy_word_error(listeners):
    return word_error(*((voice, 1, noisy) for voice in ("novel", *VOICES)))


def small_microphone_word_error(listeners):
    return word_error(("rms", 1, tinny), ("awb", 1, tinny))


def unusual_tract_word_error(listeners):
    return word_error(("slt", 1.12, clean), ("rms", 0.9, clean))


def words_in_clatter(listeners):
    return len(only("word", hear(in_a_room(*clatter()))))


def commands_missed(listeners):
    synthetic = [(spoken(each, voice), each) for each in COMMANDS for voice in VOICES]
    sayings = [*cards(), (command(), "go forward ten meters"), *synthetic]
    return np.mean(
        [
            alone(samples, listeners["grammar"], "intent", room) != [said]
            for samples, said in sayings
            for room in (clean, noisy, tinny)
        ]
    )


def false_commands(listeners):
    return sum(len(alone(s, listeners["grammar"], "intent")) for s in other_talk(NEAR_COMMANDS))


def wake_phrases_missed(listeners):
    return np.mean(
        [
            alone(spoken(WAKE_PHRASE, voice, tract), listeners["wake"], "wake", room)
            != [WAKE_PHRASE]
            for voice in VOICES
            for tract in (0.95, 1.05)
            for room in (clean, noisy, tinny)
        ]
    )


def false_wakes(listeners):
    return sum(len(alone(s, listeners["wake"], "wake")) for s in other_talk(LOOK_ALIKES))


LIMITS = {
    clean_word_error: 0.14,
    noisy_word_error: 0.42,
    small_microphone_word_error: 0.14,
    unusual_tract_word_error: 0.17,
    words_in_clatter: 0,
    commands_missed: 0.05,
    false_commands: 2,
    wake_phrases_missed: 0.1,
    false_wakes: 9,  # among 24 look-alikes and 13 other sentences
}

SWITCHED_OFF = {
    "fMLLR": ("streamrec.models.sphinx.adaptation.online_fmllr.OnlineFmllr.learn", lambda *_: None),
    "VTLN": ("streamrec.models.sphinx.adaptation.vtln.Vtln.apply", lambda _, features: features),
    "variance": ("streamrec.features.variance.OnlineVariance.apply", lambda _, features: features),
    "mean": ("streamrec.features.mean.CepstralMean._estimate", lambda _: None),
    "speech test": (
        "streamrec.listening.rejection.speech_test.SpeechEvidence.__call__",
        lambda *_: math.inf,
    ),
    "verification": ("streamrec.listening.rejection.classifier._logistic", lambda _: 1.0),
}


@pytest.fixture(scope="module")
def listeners(tmp_path_factory):
    (path := tmp_path_factory.mktemp("grammar") / "sentences.ini").write_text(GRAMMAR)
    return {"grammar": Recognizer(grammar=path), "wake": Recognizer(wake=[WAKE_PHRASE])}


@pytest.mark.parametrize("measure", LIMITS)
def test_accuracy_is_within_its_limit(measure, listeners):
    assert measure(listeners) <= LIMITS[measure]


@pytest.mark.parametrize(
    ("part", "measure"),
    [
        ("fMLLR", noisy_word_error),
        ("variance", noisy_word_error),
        ("VTLN", unusual_tract_word_error),
        ("mean", small_microphone_word_error),
        ("speech test", words_in_clatter),
        ("verification", false_commands),
        ("verification", false_wakes),
    ],
)
def test_a_limit_is_passed_when_a_part_is_switched_off(part, measure, listeners, monkeypatch):
    monkeypatch.setattr(*SWITCHED_OFF[part])
    assert measure(listeners) > LIMITS[measure]


def test_the_limit_on_false_wakes_is_passed_by_a_threshold_that_is_only_somewhat_looser():
    looser = {"wake": Recognizer(wake=[WAKE_PHRASE], sensitivity=0.85)}
    assert false_wakes(looser) > LIMITS[false_wakes]
