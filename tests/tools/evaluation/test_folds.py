from collections import Counter
from pathlib import Path

import pytest

from streamrec.errors import ConfigError
from streamrec.manifest import Row
from streamrec.tools.evaluation.folds import k_folds, speaker_folds

ROWS = [Row(Path(f"{w}{s}{n}.wav"), w, s) for n in range(3) for w in "ab" for s in "xy"]


def test_each_fold_tests_each_word_alike_and_never_trains_on_what_it_tests():
    folds = k_folds([*ROWS, ROWS[0]], 3)
    assert Counter(row for fold in folds for row in fold.test) == Counter([*ROWS, ROWS[0]])
    for fold in folds:
        assert not set(fold.test) & set(fold.train)
        assert len({(row.text, row.speaker) for row in fold.test}) == 4


def test_a_speaker_who_is_left_out_is_never_trained_on():
    for fold in speaker_folds([*ROWS, Row(Path("noise.wav"), "")]):
        assert {row.speaker for row in fold.test if row.text} == {fold.name}
        assert fold.name not in {row.speaker for row in fold.train}


def test_a_split_that_cannot_be_made_is_refused():
    with pytest.raises(ConfigError, match="12 recordings"):
        k_folds(ROWS, 13)
    with pytest.raises(ConfigError, match="two or more"):
        speaker_folds(ROWS[:1])
    with pytest.raises(ConfigError, match="no speaker"):
        speaker_folds([*ROWS, Row(Path("c.wav"), "c")])
