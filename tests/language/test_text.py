import pytest

from streamrec.language.text import readings, spoken_words


@pytest.mark.parametrize(
    ("text", "spoken"),
    [
        ("“Don’t,” said Mr. O'Neil — twice.", "don't said mister o'neil twice"),
        ("Wi-Fi, MP3 & R2D2", "wi-fi mp three and r two d two"),
        ("1984 or 1,984", "nineteen eighty four or one thousand nine hundred and eighty four"),
        ("the 21st, at 7:05", "the twenty first at seven oh five"),
        ("-3.14° 50%", "minus three point one four degrees fifty percent"),
        ("$1 £2.50", "one dollar two pounds fifty"),
        ("007 in the 1960s", "zero zero seven in the nineteen sixties"),
        ("_well_--yes", "well yes"),
    ],
)
def test_text_becomes_the_words_that_a_reader_says(text, spoken):
    assert spoken_words(text) == spoken.split()


def test_a_number_has_each_of_its_usual_readings():
    assert {"one hundred and one", "a hundred one", "one oh one"} <= set(readings("101"))


def test_a_very_long_number_is_read_digit_by_digit():
    assert spoken_words("7" * 5000) == ["seven"] * 5000


def test_numbers_are_spelt_in_the_given_language_or_else_left():
    assert spoken_words("Mam 21 lat, dr", "pl") == ["mam", "dwadzieścia", "jeden", "lat", "dr"]
    assert spoken_words("21", "xx") == ["21"]
