from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.manifest import Row
from streamrec.tools.evaluation.page import html_page
from streamrec.tools.evaluation.report import Confusion, Delay, OtherSounds, WordScore
from streamrec.tools.evaluation.scoring import Outcome, align, error_interval, score
from streamrec.tools.evaluation.table import print_report

PHONES = {"go": ["G", "OW"], "no": ["N", "OW"], "up": ["AH", "P"]}


def outcome(said, heard, speaker="", **further):
    return Outcome(Row(Path("a.wav"), said, speaker), said.split(), heard.split(), **further)


def report(*outcomes):
    return score(outcomes, PHONES, manifest="m.tsv", model="en-us")


@cache
def distance(a, b):
    if not a or not b:
        return len(a + b)
    replace = distance(a[1:], b[1:]) + (a[0] != b[0])
    return min(replace, distance(a[1:], b) + 1, distance(a, b[1:]) + 1)


@given(st.text("abc", max_size=7), st.text("abc", max_size=7))
def test_an_alignment_holds_both_texts_with_the_fewest_edits(said, heard):
    pairs = align(list(said), list(heard))
    assert ("".join(a for a, _ in pairs), "".join(b for _, b in pairs)) == (said, heard)
    assert sum(a != b for a, b in pairs) == distance(said, heard)


def test_the_figures_equal_a_count_by_hand():
    figures = report(
        outcome("go up", "no up", "ann", delays=[0.1, 0.3]),
        outcome("go", "no", "ann", delays=[0.2]),
        outcome("go up", "go", "bo"),
        outcome("", "up"),
        outcome("", ""),
    )
    errors = figures.word_error
    assert (errors.substitutions, errors.deletions, errors.insertions, errors.rate) == (
        2,
        1,
        1,
        0.8,
    )
    assert {name: each.rate for name, each in figures.speakers.items()} == {"ann": 2 / 3, "bo": 0.5}
    assert figures.worst_word == WordScore("go", 3, 1, "no")
    assert figures.other_sounds == OtherSounds(2, 1)
    assert figures.delay == Delay(pytest.approx(0.2), 0.2, pytest.approx(0.29), 0.3)
    assert Confusion("G", "N", 2) in figures.phone_confusions
    assert figures.phone_error == 6 / 10


def test_one_miss_of_a_rare_word_does_not_make_it_the_worst():
    figures = report(outcome("rare", ""), *[outcome("go", "no")] * 8, outcome("go go", "go go"))
    assert figures.worst_word.word == "go"


def test_top_n_takes_a_reading_from_each_utterance():
    readings = [[["no"], ["go"]], [["up"], ["no"], ["go"]]]
    figures = report(*(outcome(s, "no up", readings=readings) for s in ("no up", "go up", "go go")))
    assert figures.top_n == [1 / 3, 2 / 3, 1]


def test_the_interval_holds_the_true_rate_when_errors_come_in_runs():
    random = np.random.default_rng(1)
    trials = [random.binomial(20, random.beta(1, 4, 60)) for _ in range(100)]
    intervals = [error_interval(errors.tolist(), [20] * 60) for errors in trials]
    assert 89 <= sum(low <= 0.2 <= high for low, high in intervals) <= 99


def test_no_errors_in_ten_words_prove_little():
    assert error_interval([0] * 10, [1] * 10) == pytest.approx((0, 0.2775), abs=1e-4)


def test_texts_stay_text_in_the_page_and_in_the_terminal(capsys):
    figures = report(outcome('<img"> [/b]', "go", "<img>"), outcome("go", "go", "b"))
    assert "<img" not in html_page(figures)
    print_report(figures)
    assert "[/b]" in capsys.readouterr().out


def test_noise_alone_has_no_word_error():
    figures = report(outcome("", "go"))
    assert figures.word_error.rate is None
    assert "1 of 1 recordings with no text gave words" in html_page(figures)
