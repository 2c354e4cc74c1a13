import pytest

from streamrec.errors import ModelError
from streamrec.language.dictionary import format_entry, read_dictionary


@pytest.fixture
def read(tmp_path):
    def read(text, phones=None, encoding="utf-8"):
        path = tmp_path / "words.dict"
        path.write_bytes(text.encode(encoding))
        entries = read_dictionary(path, phones)
        return {word: [" ".join(each) for each in found] for word, found in entries.items()}

    return read


def test_numbered_variants_join_their_word_whatever_its_case(read):
    text = ";;; CMU\nEITHER  IY DH ER\n\nEither(2) AY DH ER # British\n<s> SIL\n[NOISE] +NSN+\n"
    assert read(text) == {"either": ["IY DH ER", "AY DH ER"], "<s>": ["SIL"], "[noise]": ["+NSN+"]}


def test_optional_and_alternative_phones_are_expanded(read):
    assert read("often AO F T? N\nx K (A | B C)? S") == {
        "often": ["AO F T N", "AO F N"],
        "x": ["K A S", "K B C S", "K S"],
    }


@pytest.mark.parametrize("separator", [" -> ", "->", " → ", "\t"])
def test_an_entry_may_have_several_words(read, separator):
    assert read(f"Sätt  på{separator}S (E|E0) T P Å:") == {"sätt på": ["S E T P Å:", "S E0 T P Å:"]}


def test_case_and_stress_of_phones_are_forgiven(read):
    assert read("go g OW1", ["G", "OW"]) == {"go": ["G OW"]}


def test_a_file_from_notepad_reads_like_a_clean_one(read):
    assert read("it’s IH T S \r\n\r\n", encoding="utf-16") == {"it's": ["IH T S"]}


def test_formatted_entries_are_read_back(read):
    text = format_entry("a b", [("A",), ("B",)]) + format_entry("c", [("A", "B"), ("B",)])
    assert read(text) == {"a b": ["A", "B"], "c": ["A B", "B"]}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("word", "needs from 1"),
        ("word Q", 'no phone "Q"'),
        ("word (A | B", "never closed"),
        ("word A )", "closes nothing"),
        ("word ? A", "must follow"),
        ("-> A", "a word must come"),
        ("word " + "(A|B) " * 60, "limit of 256"),
        ("word " + "(" * 5000, "nested deeper"),
    ],
)
def test_an_error_names_file_line_and_cause(read, line, cause):
    with pytest.raises(ModelError, match=rf"words\.dict:2: .*{cause}"):
        read(f"fine A\n{line}", ["A", "B"])


@pytest.mark.parametrize(
    "line",
    ["{}, {}", "{}: {}", "{} = {}", "{},\t{}", "{},{}", "{};{};;", '"{}","{}"', '"{}"\t"{}"'],
)
def test_a_separator_after_the_word_is_not_part_of_it(read, line):
    text = "\n".join(line.format(*entry) for entry in [("zorb", "Z AO R B"), ("zorb(2)", "Z B")])
    assert read(text) == {"zorb": ["Z AO R B", "Z B"]}


def test_a_word_may_hold_a_comma_or_a_colon(read):
    text = "a A\nb B\n1,000 A B\nwell,then B A\nusa:s A: B\n, SIL\n,comma A"
    assert list(read(text)) == ["a", "b", "1,000", "well,then", "usa:s", ",", ",comma"]


def test_a_word_that_runs_into_its_phones_is_refused_by_its_line(read):
    with pytest.raises(ModelError, match=r':3: "zorb,Z" runs into its first phone'):
        read("a A\nb B\nzorb,Z AO R B")


def test_a_tables_header_is_no_entry(read):
    assert read("Word;Pronunciation\ngo;G;OW", ["G", "OW"]) == {"go": ["G OW"]}
