import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.errors import ConfigError
from streamrec.files.storage import config_home
from streamrec.language.spelling import MAX_VARIANTS, load_spelling

ENGLISH_PHONES = """AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH
    T TH UH UW V W Y Z ZH"""
ALPHABETS = {"sv": "abcdefghijklmnopqrstuvwxyzåäöé", "pl": "aąbcćdeęfghijklłmnńoópqrsśtuvwxyzźż"}


@pytest.fixture
def rules(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "xx.rules"
        path.write_bytes(text.encode(encoding))
        return load_spelling(str(path))

    return load


def said(spelling, word):
    return [" ".join(phones) for phones in spelling.pronounce(word)]


def test_the_longest_match_wins_wherever_it_stands_in_the_file(rules):
    assert said(rules("s -> S\nc -> K\nh -> HH\nsch -> SH\nch -> CH"), "schchs") == ["SH CH S"]


def test_contexts_look_at_letters_classes_and_edges(rules):
    spelling = rules("<v> = a i\nk -> SH / ^ _ <v>\nk -> G / a i _ $\nk -> K\na -> AA\ni ->")
    assert said(spelling, "kakaik") == ["SH AA K AA G"]
    assert said(spelling, "kiak") == ["SH AA K"]


def test_variants_that_depart_least_come_first(rules):
    spelling = rules("a -> AA | AE\nr -> R?")
    assert said(spelling, "ar") == ["AA R", "AE R", "AA", "AE"]
    assert len(said(spelling, "ar" * 40)) == MAX_VARIANTS


def test_an_accent_without_a_rule_is_ignored_but_a_strange_letter_is_not(rules):
    spelling = rules("a -> AA")
    assert said(spelling, "Á") == ["AA"]
    assert said(spelling, "aж") == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_however_it_was_saved(rules, encoding):
    spelling = rules("Tolerance = 1,5\r\n\r\nÅ\t->\tao  # short\r\n", encoding)
    assert (said(spelling, "å"), spelling.tolerance) == (["AO"], 1.5)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("a -> AA / <v> _", "no class <v>"),
        ("a -> AA / b", 'needs one "_"'),
        ("a -> (AA", "never closed"),
        ("-> AA", "letters must come"),
        ("a AA", "expected"),
        ("version = 2", "newer streamrec"),
        ("tolerance = much", "from 0.1 to 10"),
    ],
)
def test_a_bad_line_is_named(rules, line, complaint):
    with pytest.raises(ConfigError, match=rf"xx.rules:2: .*{complaint}"):
        rules(f"b -> B\n{line}")


def test_a_language_is_added_by_adding_a_file():
    with pytest.raises(ConfigError, match=r"choose from en, pl, sv, or write .*fi\.rules"):
        load_spelling("fi")
    (config_home() / "languages").mkdir(parents=True)
    (config_home() / "languages" / "fi.rules").write_text("y -> UW")
    assert said(load_spelling("fi"), "y") == ["UW"]


@pytest.mark.parametrize(
    ("language", "word", "phones"),
    [
        ("sv", "kyrka", "SH IH R K AA"),
        ("sv", "stjärna", "SH AE R N AA"),
        ("sv", "berg", "B EH R Y"),
        ("sv", "ljus", "Y UW S"),
        ("pl", "chleb", "HH L EH P"),
        ("pl", "przez", "P SH EH S"),
        ("pl", "ręka", "R EH NG K AA"),
        ("pl", "dzień", "JH EH N"),
    ],
)
def test_the_bundled_rules_know_the_hard_spellings(language, word, phones):
    assert said(load_spelling(language), word)[0] == phones


@pytest.mark.parametrize("language", ALPHABETS)
def test_the_bundled_rules_say_any_word_in_english_phones(language):
    spelling = load_spelling(language)
    assert spelling.phones <= set(ENGLISH_PHONES.split())

    @given(st.text(ALPHABETS[language], min_size=1, max_size=20))
    def check(word):
        assert spelling.pronounce(word)

    check()
