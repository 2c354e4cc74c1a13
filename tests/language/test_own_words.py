import math

import pytest
from sayings import in_a_room, said

from streamrec import Recognizer
from streamrec.errors import ConfigError
from streamrec.language.ngram_files import read_ngram
from streamrec.language.own_words import TERM_PROBABILITY, add_terms, read_terms

ARPA = """\\data\\
\\1-grams:
-1 <s> 0
-1 </s>
-1 call 0
-1 will
-1 today
-7 ada
\\2-grams:
-5 call ada
\\end\\
"""


@pytest.fixture
def lm(tmp_path):
    (path := tmp_path / "tiny.arpa").write_text(ARPA)
    return path


def scores_of(automaton, word):
    return sorted(automaton.score[automaton.word == list(automaton.words).index(word)])


def test_a_rare_word_gains_in_all_its_contexts_and_a_common_one_is_left_alone(lm):
    ngrams = read_ngram(lm).to_automaton()
    boosted = add_terms(ngrams, [("Ada",), ("Will",), ("Zork",)], boost=1)
    floor = math.log(TERM_PROBABILITY) + 1
    assert scores_of(boosted, "Ada") == pytest.approx([floor, floor + math.log(100)])
    assert scores_of(boosted, "Zork") == pytest.approx([floor])
    assert scores_of(boosted, "will") == scores_of(ngrams, "will")


def test_a_list_from_notepad_reads_like_a_clean_one(tmp_path):
    (path := tmp_path / "terms.txt").write_bytes(
        '# mine\r\n\r\n"Ada  O’Neil",\r\nC3PO'.encode("utf-16")
    )
    assert read_terms(path) == [("Ada", "O'Neil"), ("C3PO",)]


def test_an_empty_list_gets_a_warning(tmp_path, caplog):
    (path := tmp_path / "terms.txt").touch()
    assert read_terms(path) == []
    assert "terms.txt holds no terms" in caplog.text


def test_a_paragraph_is_not_taken_for_a_term(tmp_path):
    (path := tmp_path / "terms.txt").write_text("fine\n" + "word " * 21)
    with pytest.raises(ConfigError, match=r"terms\.txt:2"):
        read_terms(path)


@pytest.mark.slow
def test_dictation_writes_a_term_as_the_user_spells_it(lm, tmp_path):
    (terms := tmp_path / "terms.txt").write_text("Snowboy Blorping")
    recognizer = Recognizer(lm=lm, vocabulary=terms)
    events = recognizer.feed(in_a_room(said("call snowboy blorping today"))) + recognizer.finish()
    assert [e.text for e in events if e.type == "word"] == ["call", "Snowboy", "Blorping", "today"]


def test_list_marks_are_dropped_and_a_line_with_commas_gets_a_warning(tmp_path, caplog):
    lines = [
        "- Ada",
        "+ Bo",
        "12. Cy",
        "b) Di",
        "•Ed",
        "- [x] **Flo**",
        "7 Up",
        "J. Doe",
        "Gus, Hal",
    ]
    (path := tmp_path / "terms.txt").write_text("\n".join(lines))
    terms = ["Ada", "Bo", "Cy", "Di", "Ed", "Flo", "7 Up", "J. Doe", "Gus Hal"]
    assert list(map(" ".join, read_terms(path))) == terms
    assert "terms.txt:9: a line is one term" in caplog.text
