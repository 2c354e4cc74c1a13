import pytest
from live import streamrec


@pytest.mark.slow
def test_the_output_is_a_dictionary_that_can_be_corrected_and_given_back(tmp_path):
    shown = streamrec("pronounce", "Hey Snowboy 2").stdout
    assert shown.splitlines() == [
        "# Hey Snowboy 2: hey snowboy two",
        "hey HH EY",
        "snowboy S N OW B OY  # by rule",
        "two T UW",
    ]
    (own := tmp_path / "own.dict").write_text(shown.replace("B OY", "B AY"))
    assert streamrec("pronounce", "--dictionary", own, "snowboy").stdout == "snowboy S N OW B AY\n"


@pytest.mark.slow
def test_a_grammars_guessed_words_are_listed(tmp_path):
    (grammar := tmp_path / "sentences.ini").write_text("[A]\nhello snowboy")
    lines = streamrec("pronounce", "--grammar", grammar).stdout.splitlines()
    assert lines[1:] == ["snowboy S N OW B OY  # by rule"]
