import textwrap

from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from streamrec.files.spacing import after_word, wrap


@given(st.text("ab -", max_size=40), st.integers(1, 12))
def test_text_with_spaces_wraps_as_the_standard_library_does(text, width):
    assert wrap(text, width) == textwrap.wrap(text, width)


@given(st.text("好。「ab กี", max_size=40), st.integers(2, 12))
def test_wrapping_loses_no_character_and_no_line_is_too_wide(text, width):
    lines = wrap(f"好{text}", width)
    assert "".join(lines).replace(" ", "") == f"好{text}".replace(" ", "")
    assert max(map(cell_len, lines)) <= width


def test_a_line_does_not_start_with_a_closing_mark_or_within_a_latin_word():
    assert wrap("你好世界。再见Python", 8) == ["你好世", "界。再见", "Python"]


def test_a_committed_word_leaves_the_tentative_end_in_any_script():
    assert after_word("there you are", "the") == "you are"
    assert after_word("你好世界", "你好") == "世界"
