import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from clips import encode
from distributed import LocalCluster
from live import PAUSE, SPEECH_FILE, SPEECH_WORDS, STREAMREC, at_a_terminal, eventually

import streamrec
from streamrec.audio import read_audio
from streamrec.audio.wav import wav_bytes
from streamrec.cli.commands.transcribe import command
from streamrec.tools.batch import remote_files
from streamrec.tools.batch.worker_pool import Milestone, open_pool

pytestmark = pytest.mark.slow

SENTENCE = " ".join(SPEECH_WORDS) + "\n"
SPEECH = read_audio(SPEECH_FILE)
WRITTEN = {"first.txt": SENTENCE, "later/cut.txt": SENTENCE, "later/memo.txt": SENTENCE}


@pytest.fixture(autouse=True)
def talks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("talks/later").mkdir(parents=True)
    Path("talks/first.wav").write_bytes(wav_bytes(SPEECH))
    Path("talks/bad.mp3").write_text("not a sound, not at all")
    Path("talks/later/memo.m4a").write_bytes(encode("ipod", "aac", 16000, sounds=[[(0, SPEECH)]]))
    Path("talks/later/cut.wav").write_bytes(wav_bytes(np.r_[SPEECH, 0 * SPEECH])[:100_000])


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Its workers start before `talks` changes the folder, so no relative path works for them."""
    folder = tmp_path_factory.mktemp("cluster")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address


def transcribe(*arguments):
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


def files_below(folder):
    found = filter(Path.is_file, Path(folder).rglob("*"))
    return {str(path.relative_to(folder)): path.read_text() for path in found}


def faults(caplog):
    return sorted(each.message for each in caplog.records if each.levelname == "ERROR")


@pytest.mark.parametrize("where", ["here", "processes", "cluster"])
def test_a_folder_is_done_whatever_is_wrong_with_some_of_it(where, scheduler, caplog):
    options = {"here": [], "processes": ["--jobs", "2"], "cluster": ["--scheduler", scheduler]}[
        where
    ]
    assert transcribe("talks", "gone.wav", "--out-dir", "out", *options).exit_code == 1
    assert files_below("out") == WRITTEN
    assert faults(caplog) == [
        "gone.wav: No such file or directory",
        "talks/bad.mp3: damaged, or not a recording",
        "talks/later/cut.wav: truncated after 3.12 s",
    ]


def test_a_cluster_gives_the_same_events_in_the_same_order_with_a_grammar_it_cannot_see(scheduler):
    Path("slots").mkdir()
    Path("slots/way").write_text("forward\nbackward\n")
    Path("sentences.ini").write_text("[Go]\ngo $way{way} ten meters\n")

    def events(*options):
        lines = transcribe("talks", "--format", "jsonl", "--grammar", "sentences.ini", *options)
        return [json.loads(line) | {"run": 0, "time": 0} for line in lines.stdout.splitlines()]

    assert events("--scheduler", scheduler) == (here := events())
    assert [each["slots"] for each in here if each["type"] == "intent"] == 3 * [{"way": "forward"}]


def test_a_model_that_no_worker_can_load_stops_the_run_with_one_message(scheduler):
    with pytest.raises(streamrec.StreamrecError, match=r"gone\.ini"):
        transcribe("talks", "--grammar", "gone.ini", "--scheduler", scheduler)


def test_a_lent_file_reads_like_the_file_across_its_blocks(monkeypatch):
    monkeypatch.setattr(remote_files, "BLOCK_BYTES", 1000)
    file_server = remote_files.FileServer()
    remote_files.fetch_block.set(file_server.read)
    memo = Path("talks/later/memo.m4a")
    assert np.array_equal(read_audio(file_server.share(memo).open()), read_audio(memo))


def test_secrets_are_not_sent_to_a_cluster():
    config = streamrec.load_config(plugins={"mqtt": {"password": "hunter2"}})
    assert "hunter2" not in repr(remote_files.FileServer().share_settings(config))


def outcomes(pool, tasks):
    """The last that each task said, or how it failed."""
    said, waiting = {}, set(range(len(tasks)))
    for number, task in enumerate(tasks):
        pool.submit(number, task)
    while waiting:
        for number, news in pool.listen():
            if not isinstance(news, Milestone):
                said[number] = news
            if news is Milestone.ENDED or isinstance(news, Exception):
                waiting.remove(number)
    return said


def test_a_process_that_dies_costs_only_its_own_task():
    with open_pool(os._exit, 2, "") as pool:
        assert "worker died" in str(outcomes(pool, [1])[0])
        assert pool.has_room
        assert len(outcomes(pool, [1, 1])) == 2


def test_a_task_whose_dask_worker_dies_is_begun_again(scheduler, tmp_path):
    def work(mark):
        yield b"half"
        if not os.path.exists(mark):  # noqa: PTH110
            os.mknod(mark)
            os.kill(os.getpid(), signal.SIGKILL)
        yield b"whole"

    with open_pool(work, 1, scheduler) as pool:
        assert outcomes(pool, [str(tmp_path / "died")]) == {0: b"whole"}


def test_what_is_done_already_is_skipped_and_an_unwritable_transcript_stops_nothing(caplog):
    Path("out/later/cut.txt").mkdir(parents=True)
    Path("out/first.txt").write_text("mine")
    transcribe("talks", "--out-dir", "out", "--skip-existing")
    assert files_below("out") == {"first.txt": "mine", "later/memo.txt": SENTENCE}
    assert "out/later/cut.txt: Is a directory" in faults(caplog)


def test_the_format_follows_the_suffix_and_a_failure_leaves_the_old_file():
    assert transcribe("talks/first.wav", "--out", "a.VTT").exit_code == 0
    assert transcribe("talks/bad.mp3", "--out", "a.VTT").exit_code == 1
    assert Path("a.VTT").read_text().startswith("WEBVTT\n\n1\n")
    transcribe("talks/later", "--out", "all.txt")
    labels = [line.partition(":")[0] for line in Path("all.txt").read_text().splitlines()]
    assert labels == ["talks/later/cut.wav", "talks/later/memo.m4a"]


def test_a_stopped_run_leaves_whole_transcripts_only_and_does_not_claim_success():
    Path("long.raw").write_bytes(200 * (SPEECH_FILE.read_bytes() + PAUSE))
    line = [*STREAMREC, "transcribe", "talks/first.wav", "long.raw", "--out-dir", "out"]
    with subprocess.Popen(line) as process:
        eventually(Path("out/first.txt").exists)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 128 + signal.SIGTERM
    assert files_below("out") == {"first.txt": SENTENCE}


def test_a_terminal_shows_how_far_it_is_and_the_time_left():
    output, shown = at_a_terminal("transcribe", "talks/first.wav")
    assert output == SENTENCE
    assert all(each in shown for each in ("1 of 1 done", "100%", "0:00:00"))


def test_a_program_transcribes_a_phones_memo_by_name_or_open():
    assert streamrec.transcribe("talks/later/memo.m4a").text == SENTENCE.strip()
    with Path("talks/later/memo.m4a").open("rb") as file:
        assert streamrec.transcribe(file).text == SENTENCE.strip()
