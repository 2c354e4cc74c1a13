import json

import pytest
from live import streamrec
from sayings import REAL_SPEECH, manifest_of

pytestmark = pytest.mark.slow

GO = REAL_SPEECH / "goforward.raw"


def test_a_missing_recording_is_reported_and_the_rest_is_scored_as_spoken_words(tmp_path):
    table = tmp_path / "takes.csv"
    table.write_text(
        f"path;text\n{GO};Go forward, 10 meters!\nlost.wav;x\n{GO};go back ten meters\n"
    )
    done = streamrec("evaluate", table, "--json", "--html", tmp_path / "page.html", timeout=200)
    report = json.loads(done.stdout)
    assert (done.returncode, "takes.csv:3" in done.stderr) == (1, True)
    assert (report["word_error"]["rate"], report["top_n"][0]) == (1 / 8, 0.5)
    assert report["worst_word"] == {
        "word": "back",
        "said": 1,
        "right": 0,
        "heard_instead": "forward",
    }
    assert {"said": "OW", "heard": "OW", "count": 2} in report["phone_confusions"]
    assert 0 < report["delay"]["mean"] < 1.5
    assert "<del>back</del><ins>forward</ins>" in (tmp_path / "page.html").read_text()


def test_cross_validation_tests_each_take_once_and_warns_of_a_bad_row_once(tmp_path):
    manifest = manifest_of(tmp_path, ["window", "lamp"], takes=6)
    (tmp_path / "lamp5.wav").unlink()
    done = streamrec("evaluate", manifest, "--folds", 3, "--json", "--", "--states", 6, timeout=200)
    report = json.loads(done.stdout)
    assert sorted(fold["recordings"] for fold in report["folds"].values()) == [3, 4, 4]
    assert report["word_error"]["rate"] <= 0.1
    assert done.stderr.count("warning") == 1


def test_a_fold_of_phones_needs_no_take_for_every_phone_of_the_dictionary(tmp_path):
    manifest = manifest_of(tmp_path, ["no", "me"])
    (words := tmp_path / "words.dic").write_text("no N OW\nme M IY\nzoo Z UW\n")
    flags = "--train", "phones", "--dictionary", words, "--json", "--", "--mixtures", 1
    done = streamrec("evaluate", manifest, "--leave-speaker-out", *flags, timeout=200)
    report = json.loads(done.stdout)
    assert list(report["folds"]) == ["ann", "bo"]
    assert {cell["said"] for cell in report["phone_confusions"]} >= {"N", "OW", "M", "IY"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--folds", 2, "--model", "en-us"], "leave out --model"),
        (["--train", "phones"], "add --folds"),
        (["--html", "manifest.tsv"], "would be lost"),
    ],
)
def test_flags_that_contradict_each_other_are_refused(tmp_path, flags, message):
    (tmp_path / "manifest.tsv").write_text("path\ttext\na.wav\ta\n")
    done = streamrec("evaluate", "manifest.tsv", *flags, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True)
