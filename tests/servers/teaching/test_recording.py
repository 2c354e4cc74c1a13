import numpy as np
import pytest
from live import streamrec
from sayings import in_a_room, said, saved

from streamrec.audio import read_audio
from streamrec.config import Config
from streamrec.manifest import Row, read_manifest, write_manifest
from streamrec.servers.teaching.collection import Takes
from streamrec.servers.teaching.cutter import TakeCutter
from streamrec.servers.teaching.script import PromptList

SOUND = np.full(100, 0.5, np.float32)


def test_takes_are_cut_whole_with_the_room_around_them_and_clicks_are_not_takes():
    word, click = said("window"), np.random.default_rng(0).normal(0, 0.2, 200)
    takes = TakeCutter(Config()).feed(in_a_room(word, click, 30 * word).clip(-1, 1))
    assert [take.problem[:8] for take in takes] == ["", "too loud"]
    assert (takes[0].samples ** 2).sum() == pytest.approx((word**2).sum(), rel=0.01)
    assert np.abs(takes[0].samples[np.r_[:2000, -2000:0]]).max() < 0.01


def test_a_breath_within_a_sentence_does_not_end_its_take():
    cutter = TakeCutter(Config())
    cutter.expect("well then, open the window")
    sound = in_a_room(said("well then"), said("open the window"), pause=0.7)
    assert len(cutter.feed(in_a_room(sound))) == 1


def test_any_text_is_a_safe_name_and_stays_the_text(tmp_path):
    takes, texts = Takes(tmp_path / "takes"), ["../../x", "=1+1", "नमस्ते", "...", "", "é" * 300]
    for text in texts:
        assert takes.add(text, SOUND).path.parent.parent == takes.folder
    assert [row.text for row in read_manifest(takes.folder)] == texts


def test_a_folder_of_words_is_taken_over_with_its_recordings(tmp_path):
    saved(tmp_path / "Go/001.wav", SOUND)
    Takes(tmp_path).add("go", SOUND)
    assert [row.text for row in read_manifest(tmp_path)] == ["Go", "Go"]


def test_a_recording_outside_the_folder_is_unlisted_but_never_deleted(tmp_path):
    takes, foreign = Takes(tmp_path / "takes"), saved(tmp_path / "theirs.wav", SOUND)
    own = takes.add("a", SOUND)
    write_manifest(takes.manifest, [own, Row(takes.folder / "../theirs.wav", "b")])
    takes.remove([row.path for row in takes.rows()])
    assert (takes.rows(), own.path.exists(), foreign.exists()) == ([], False, True)


def test_a_take_that_is_redone_is_deleted_and_asked_for_again(tmp_path):
    script = PromptList(Takes(tmp_path), ["a", "b"], 2)
    row = script.save(SOUND)
    assert (script.redo(), script.redo(), row.path.exists()) == (row, None, False)
    assert list(script.waiting) == ["a", "b", "a", "b"]


@pytest.mark.slow
def test_record_goes_round_the_words_and_takes_up_where_it_stopped(tmp_path):
    def record(*words):
        sound = saved(tmp_path / "in.wav", in_a_room(*map(said, words))).read_bytes()
        line = "record", "up", "refrigerator", "--takes", 2, "--out", tmp_path / "t", "--input", "-"
        return streamrec(*line, input=sound, text=False)

    first = record("up", "refrigerator", "up")
    assert (first.returncode, b"takes still to go: 1" in first.stderr) == (1, True)
    assert record("refrigerator").returncode == 0
    rows = read_manifest(tmp_path / "t")
    assert [row.text for row in rows] == ["up", "refrigerator"] * 2
    assert [len(read_audio(row.path)) > 20_000 for row in rows] == [False, True] * 2
