import math
import textwrap

import pytest
from backoff import log_probability
from live import streamrec

from streamrec.errors import TextError
from streamrec.language.ngram_files import read_ngram
from streamrec.training.prose import read_sentences

PROSE = "Dr. Lee saw 21 birds on the long road that leads down to the sea. “Why not?” He left."
SENTENCES = [
    "doctor lee saw twenty one birds on the long road that leads down to the sea",
    "why not",
    "he left",
]


@pytest.mark.parametrize(
    "text",
    [
        PROSE,
        textwrap.fill(PROSE, 60),
        "\n".join(SENTENCES),
        "\n\n".join(f"<s> {each.upper()} </s>" for each in SENTENCES),
        "".join(f"7\n00:00:01,000 --> 00:00:02,000\n<i>{each}</i>\n\n" for each in SENTENCES),
        "path,text\n" + "".join(f"a.wav,{each}\n" for each in SENTENCES),
    ],
)
def test_prose_lists_and_manifests_give_the_same_sentences(tmp_path, text):
    (tmp_path / "text").write_text(text)
    assert [" ".join(each) for each in read_sentences(tmp_path / "text")] == SENTENCES


def test_a_sentence_that_lists_audio_and_text_is_no_header(tmp_path):
    (tmp_path / "text").write_text("Audio, text, and video.\nWe take them all, as a rule.\n")
    assert list(map(len, read_sentences(tmp_path / "text"))) == [4, 7]


def test_a_text_without_words_is_refused(tmp_path):
    (tmp_path / "text").write_text("... --\n")
    with pytest.raises(TextError, match="no words"):
        read_sentences(tmp_path / "text")


@pytest.mark.slow
def test_train_lm_writes_a_mixture_that_the_recognizer_reads(tmp_path):
    (tmp_path / "a").write_text("open the door\nopen the gate\n")
    (tmp_path / "b").write_text("shut the door\n")
    streamrec("train", "lm", "a", "--out", "a.arpa", cwd=tmp_path, check=True)
    mixing = ["--mix", 0.25, "--base", "a.arpa", "--test", "a"]
    done = streamrec("train", "lm", "b", "--out", "ab.arpa", *mixing, cwd=tmp_path, check=True)
    base, mixed = read_ngram(tmp_path / "a.arpa"), read_ngram(tmp_path / "ab.arpa")
    gram = ["open", "the", "gate"]
    expected = math.log(0.75) + log_probability(base, gram)
    assert log_probability(mixed, gram) == pytest.approx(expected, abs=1e-4)
    assert "0.0% of the words are unknown" in done.stdout
