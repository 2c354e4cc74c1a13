"""The real model on real speech. The first run downloads it."""

from pathlib import Path

import numpy as np
import pytest
from tiny_wav2vec2 import sound, write_checkpoint

from streamrec.audio import read_audio
from streamrec.config import Config
from streamrec.events import Intent, Partial, Utterance, Wake, Word
from streamrec.listening.rejection.speech_test import SpeechEvidence, SpeechTest
from streamrec.models.registry import load_model
from streamrec.models.wav2vec2.session import OnnxSession
from streamrec.recognizer import Recognizer

DATA = Path("/usr/share/pocketsphinx/test/data")
LONG = "librivox/sense_and_sensibility_01_austen_64kb-0870.wav"
SHORT = "librivox/sense_and_sensibility_01_austen_64kb-0880.wav"
QUIET = np.random.default_rng(0).normal(0, 1e-3, 16000).astype(np.float32)


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer(model="wav2vec2")


def hear(recognizer, samples):
    stream = recognizer.fork()
    return stream.feed(samples) + stream.finish()


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def text(events):
    return " ".join(word.text for word in of(Word, events))


def go_forward():
    """Says "go forward ten meters"."""
    return np.fromfile(DATA / "goforward.raw", "<i2").astype(np.float32) / 32768


@pytest.mark.slow
def test_read_speech_comes_out_right_while_it_is_still_going_on(recognizer):
    events = hear(recognizer, read_audio(DATA / LONG))
    assert text(events).startswith("and mister john dashwood had then leisure to consider how much")
    assert text(events).endswith("in his power to do for them")
    words = of(Word, events)
    assert np.mean([word.at - word.end for word in words]) < 1.8
    assert all(0 <= word.start < word.end <= word.at for word in words)
    assert np.mean([word.confidence for word in words]) > 0.7
    assert of(Partial, events)
    assert of(Utterance, events)[0].alternatives


@pytest.mark.slow
def test_the_end_of_speech_cuts_the_window_short(recognizer):
    events = hear(recognizer, np.r_[go_forward(), QUIET, QUIET])
    assert text(events).startswith("go forward ten met")
    last = of(Word, events)[-1]
    assert last.at - last.end < 0.7


def test_the_network_does_not_run_in_silence(recognizer, monkeypatch):
    monkeypatch.delattr(OnnxSession, "features")
    assert hear(recognizer, np.tile(QUIET, 5)) == []


def test_a_word_of_which_the_search_is_unsure_counts_as_noise(tmp_path):
    evidence = SpeechEvidence(load_model(Config(model=str(write_checkpoint(tmp_path)))))
    unsure, sure = (evidence(confidence) for confidence in (0.15, 0.6))
    assert SpeechTest().weigh("oh", unsure) == []
    assert SpeechTest().weigh("go", sure) == ["go"]


@pytest.mark.slow
def test_words_that_the_language_lacks_are_spelt_and_own_words_keep_their_form(tmp_path):
    unigrams = ["<s>", "</s>", "he", "was", "not", "an", "ill", "young", "man"]
    rows = "".join(f"-1 {word}\n" for word in unigrams)
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1=9\n\n\\1-grams:\n{rows}\n\\end\\\n")
    (tmp_path / "own").write_text("Jung\n")
    (tmp_path / "dict").write_text("jung y o u n g\nman M AE N\n")
    files = {"lm": "lm", "vocabulary": "own", "dictionary": "dict"}
    paths = {key: str(tmp_path / name) for key, name in files.items()}
    heard = text(hear(Recognizer(model="wav2vec2", boost=9, **paths), read_audio(DATA / SHORT)))
    assert heard == "he was not an ill disposed Jung man"


@pytest.mark.slow
def test_a_grammar_takes_its_sentence_and_rejects_other_talk(tmp_path):
    grammar = tmp_path / "sentences.ini"
    grammar.write_text("[Move]\ngo (forward | back){way} (1..20){far} meters\n")
    recognizer = Recognizer(model="wav2vec2", grammar=str(grammar))
    slots = [intent.slots for intent in of(Intent, hear(recognizer, go_forward()))]
    assert slots == [{"way": "forward", "far": 10}]
    assert not of(Intent, hear(recognizer, read_audio(DATA / SHORT)))


@pytest.mark.slow
def test_the_network_sleeps_until_the_built_in_model_hears_the_wake_phrase(monkeypatch):
    recognizer = Recognizer(model="wav2vec2", wake=["go forward"], dictate=True)
    events = hear(recognizer, go_forward())
    assert [wake.text for wake in of(Wake, events)] == ["go forward"]
    assert text(events).startswith("ten met")
    monkeypatch.delattr(OnnxSession, "features")
    assert not text(hear(recognizer, read_audio(DATA / SHORT)))


def test_a_model_with_other_letters_spells_freely_without_the_english_n_grams(tmp_path):
    folder = str(write_checkpoint(tmp_path / "model", "large"))
    model = load_model(Config(model=folder))
    assert model.lm is None
    assert model.pronounce("Båba") == [("b", "å", "b", "a", "_")]
    assert set(text(hear(Recognizer(model=folder), np.r_[QUIET, go_forward()]))) <= set("abå ")
    assert model.new_scorer().push(sound(48000)).shape[1] == 6


@pytest.mark.slow
def test_a_model_with_thousands_of_characters_loads_and_listens(tmp_path):
    letters = [chr(0x4E00 + n) for n in range(4000)]
    folder = write_checkpoint(tmp_path, tokens=["<pad>", "|", *letters])
    events = hear(Recognizer(model=str(folder)), go_forward()[:11_000])
    assert events[-1].type == "speech.end"
    assert set(text(events)) <= {*letters, " "}
