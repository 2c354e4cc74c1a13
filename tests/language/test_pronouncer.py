import logging
import random
from importlib.util import find_spec
from pathlib import Path

import pytest

from streamrec.errors import ConfigError, ModelError
from streamrec.language.dictionary import read_dictionary
from streamrec.language.letter_to_sound import LetterToSound, learn
from streamrec.language.pronouncer import Pronouncer

CMUDICT = Path(find_spec("pocketsphinx").origin).parent / "model/en-us/cmudict-en-us.dict"


@pytest.fixture(scope="module")
def entries():
    return read_dictionary(CMUDICT)


@pytest.fixture(scope="module")
def phones(entries):
    return {phone for found in entries.values() for each in found for phone in each}


@pytest.fixture(scope="module")
def english(phones):
    return Pronouncer(CMUDICT, None, phones)


@pytest.mark.slow
def test_the_index_agrees_with_the_dictionary(english, entries):
    words = [min(entries), max(entries), *random.Random(0).sample(list(entries), 200)]
    assert all(english.pronounce(word.upper()) == entries[word] for word in words)
    assert english.lookup_all([*words, "snowboy"]) == {word: entries[word] for word in words}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("snowboy", "S N OW B OY"),
        ("vlc", "V IY EH L S IY"),
        ("42", "F AO R T IY T UW"),
        ("frog-lamp", "F R AA G L AE M P"),
        ("Zoë", "Z OW IY"),
        ("go home", "G OW HH OW M"),
    ],
)
def test_any_word_is_pronounced(english, word, said):
    assert not english.known(word)
    assert tuple(said.split()) in english.pronounce(word)


def test_the_log_says_how_an_unknown_word_is_pronounced(english, caplog):
    with caplog.at_level(logging.INFO):
        english.pronounce("blorping")
    assert "B L AO R P IH NG" in caplog.text


@pytest.mark.parametrize("word", ["", "?!", "日本"])
def test_what_no_rule_covers_is_an_error_with_a_remedy(english, word):
    with pytest.raises(ModelError, match="--dictionary"):
        english.pronounce(word)


def test_own_entries_replace_those_of_the_dictionary(phones, tmp_path):
    (own := tmp_path / "own.dict").write_text("Tomato T AH M AA T OW\ngoing to -> G AH N AH")
    pronouncer = Pronouncer(CMUDICT, own, phones)
    assert pronouncer.pronounce("tomato") == [("T", "AH", "M", "AA", "T", "OW")]
    assert pronouncer.pronounce("going to") == [("G", "AH", "N", "AH")]


def test_no_file_is_read_before_a_word_is_asked_for(tmp_path):
    pronouncer = Pronouncer(tmp_path / "missing.dict", None, ["A"])
    with pytest.raises(ModelError, match=r"missing\.dict"):
        pronouncer.known("a")


@pytest.mark.slow
def test_the_rules_get_most_unseen_words_right(entries):
    unseen = set(random.Random(0).sample([word for word in entries if word.isalpha()], 200))
    rules = LetterToSound(learn({word: entries[word] for word in entries if word not in unseen}))
    assert sum(rules.pronounce(word)[0] in entries[word] for word in unseen) >= 130


def test_another_languages_rules_come_before_the_english_dictionary(phones, entries):
    swedish = Pronouncer(CMUDICT, None, phones, "sv")
    assert swedish.pronounce("i")[0] not in entries["i"]
    assert swedish.pronounce("2") == swedish.pronounce("två")


def test_a_language_without_rules_is_an_error_that_lists_the_choices(phones):
    with pytest.raises(ConfigError, match="en, pl, sv"):
        Pronouncer(CMUDICT, None, phones, "xx").pronounce("hello")


@pytest.mark.slow
def test_a_long_list_is_guessed_once_and_said_the_same_from_the_cache(
    english, phones, monkeypatch, tmp_path
):
    words = [f"zorb{a}{b}ix" for a in "aeiouy" for b in "lmn"]
    monkeypatch.setattr("streamrec.language.pronouncer.MIN_GUESSES_TO_CACHE", len(words))
    expected = [english.pronounce(word) for word in words]
    Pronouncer(CMUDICT, None, phones).prepare([*words, "lamp", "日本"])

    monkeypatch.setattr(LetterToSound, "pronounce", lambda *_: [("AH",)])
    restarted = Pronouncer(CMUDICT, None, phones)
    restarted.prepare(["日本", *reversed(words)])
    assert [restarted.pronounce(word) for word in words] == expected
    with pytest.raises(ModelError, match="cannot pronounce"):
        restarted.pronounce("日本")
