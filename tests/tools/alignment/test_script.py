import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.errors import ConfigError, TextError
from streamrec.language.spelling import load_spelling
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.script import Break, bare, parse_script, read_script


def sentences(text):
    script = parse_script(text)
    ends = [n + 1 for n, kind in enumerate(script.breaks) if kind == Break.SENTENCE]
    return [script.text(a, b) for a, b in zip([0, *ends], ends, strict=False)]


def test_abbreviations_initials_and_quoted_questions_end_no_sentence():
    parts = ["Dr. J. R. Hale came at 5 p.m. sharp.", "“Why?” she asked.", "It was I.", "No!"]
    assert sentences(" ".join(parts)) == parts


def test_a_line_end_closes_a_sentence_unless_the_text_was_wrapped():
    verse = ["tiger tiger burning bright", "in the forests of the night", "what immortal hand"]
    assert sentences("\n".join(verse)) == verse
    prose = " ".join(verse * 6)
    assert sentences(f"A Title\n\n{textwrap.fill(prose, 70)}") == ["A Title", prose]


def test_dashes_part_words_and_lone_marks_stay_with_one():
    script = parse_script("* * *\n— Well—no--never...ever , « yes » !")
    assert script.words == ["— Well—", "no--", "never...", "ever ,", "« yes » !"]
    assert [bare(word) for word in script.words] == ["Well", "no", "never", "ever", "yes"]


@given(st.text("aÖж1 \n.,!—–-…“”()*_'$"))
def test_no_letter_of_any_text_is_lost(text):
    script = parse_script(f"a {text}")
    assert [*filter(str.isalnum, "".join(script.words))] == ["a", *filter(str.isalnum, text)]
    assert script.breaks[-1] == Break.SENTENCE


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("(1917),", "nineteen seventeen"),
        ("$5.", "five dollars"),
        ("_St._", "saint"),
        ("XIV.", "the fourteenth"),
        ("Chapter I", "one"),
        ("DON’T!", "don't"),
    ],
)
def test_written_forms_are_said_as_readers_say_them(model, written, spoken):
    lexicon = ScriptLexicon(parse_script(written), model.pronounce)
    assert model.pronounce(spoken)[0] in lexicon.said(lexicon.keys[-1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250", "iso-8859-2"])
def test_polish_is_read_in_each_of_its_encodings(tmp_path, encoding):
    (path := tmp_path / "a.txt").write_bytes("Źle śpią\r\nżółwie".encode(encoding))
    assert read_script(path, spelling=load_spelling("pl")).words == ["Źle", "śpią", "żółwie"]


def test_an_encoding_can_be_named(tmp_path, caplog):
    (path := tmp_path / "a.txt").write_bytes("привет".encode("koi8-r"))
    assert (read_script(path, "koi8-r").words, caplog.text) == (["привет"], "")
    with pytest.raises(ConfigError, match='no encoding "hex"'):
        read_script(path, "hex")


@pytest.mark.parametrize("text", ["", " \n\n", "* * *\n..."])
def test_a_text_without_words_is_said_to_be_so(text):
    with pytest.raises(TextError, match="holds no words"):
        parse_script(text)
