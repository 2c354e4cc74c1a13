"""Every reader of words takes them whole, however they were typeset."""

import pytest

from streamrec.files.letters import find_words, plain_letters
from streamrec.language.dictionary import read_dictionary
from streamrec.language.grammar import Grammar
from streamrec.language.own_words import read_terms
from streamrec.language.text import readings
from streamrec.manifest import read_manifest
from streamrec.tools.alignment.script import bare, read_script
from streamrec.training.prose import read_sentences

READERS = {
    "lm": ("{}", lambda path: read_sentences(path)[0][0]),
    "align": ("“{}”!", lambda path: bare(read_script(path).words[0])),
    "vocabulary": ("{}", lambda path: read_terms(path)[0][0]),
    "dictionary": ("{} A", lambda path: next(iter(read_dictionary(path)))),
    "grammar": ("[A]\n{}", lambda path: next(iter(Grammar(path).places))),
    "manifest": ("path,text\na.wav,{}", lambda path: read_manifest(path)[0].text),
}
WORDS = {
    "oﬃce": "office",
    "of\xadfi\u2060ce": "office",
    "\u202aof\u200dfi\u200ece\u202c": "office",
    "\x1b[32mｏｆｆｉｃｅ\x1b[0m": "office",
    "well\u2011known": "well-known",
    "cafe\u0301": "café",
    "नमस्ते": "नमस्ते",
    "दुनिया": "दुनिया",
    "น้ำดื่ม": "น้ำดื่ม",
    "می\u200cروم": "می\u200cروم",
}


@pytest.mark.parametrize("reader", READERS)
def test_a_word_is_read_whole(tmp_path, reader):
    form, read = READERS[reader]
    for typeset, word in WORDS.items():
        (path := tmp_path / "file").write_text(form.format(typeset))
        assert read(path) == word


def test_a_mark_belongs_to_its_word_but_not_to_a_sign():
    assert find_words("नमस्ते, दुनिया। ❤\ufe0f \u0301a") == ["नमस्ते", "दुनिया", "a"]
    assert readings("(दुनिया2)") == ["दुनिया two"]


def test_a_recording_may_have_a_ligature_in_its_name(tmp_path):
    (sound := tmp_path / "ﬁve.wav").touch()
    (table := tmp_path / "table").write_text("path,text\nﬁve.wav,ﬁve")
    assert [(row.path, row.text) for row in read_manifest(table)] == [(sound, "five")]
    assert plain_letters(sound.name) == "five.wav"
