import os
from pathlib import Path

import pytest

from streamrec.tools.batch.plan import Job, expected_seconds, plan_jobs


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.MP3", "a/x.mkv", "a/x.wav", "a/y.m4a", "a/y.srt", "a/._y.m4a", ".git/z.wav"):
        Path("talks", name).parent.mkdir(parents=True, exist_ok=True)
        Path("talks", name).touch()
    Path("talks/a/loop").symlink_to("..")
    os.mkfifo("talks/waits.wav")


def targets(*names):
    jobs = plan_jobs(names, Path("out"), ".srt", pytest.fail)
    return {job.source: str(job.target) for job in jobs}


def test_a_tree_is_mirrored_and_namesakes_keep_their_suffixes():
    assert targets("talks") == {
        "talks/b.MP3": "out/b.srt",
        "talks/a/x.mkv": "out/a/x.mkv.srt",
        "talks/a/x.wav": "out/a/x.wav.srt",
        "talks/a/y.m4a": "out/a/y.srt",
    }


def test_several_folders_keep_their_names():
    Path("calls").mkdir()
    Path("calls/b.wav").touch()
    found = targets("talks/", "./calls")
    assert (found["talks/b.MP3"], found["calls/b.wav"]) == ("out/talks/b.srt", "out/calls/b.srt")


def test_a_folder_without_recordings_is_complained_of():
    Path("empty").mkdir()
    assert plan_jobs(["empty"], None, ".txt", (complaints := []).append) == []
    assert complaints == ["empty: holds no recording"]


def test_the_lengths_of_many_files_are_told_from_the_first():
    for n in range(30):
        Path(f"{n}.raw").write_bytes(bytes(3200 * n))
    lengths = expected_seconds([Job(f"{n}.raw") for n in range(31)])
    assert lengths == pytest.approx([n / 10 for n in range(30)] + [0])
