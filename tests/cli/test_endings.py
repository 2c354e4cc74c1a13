"""How a command ends when it is stopped, or finds no room."""

import resource
import signal
import subprocess

import pytest
from live import STREAMREC, eventually, streamrec

from streamrec.files.storage import write_whole


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_job_does_not_exit_as_if_it_had_finished(tmp_path, monkeypatch, number):
    (text := tmp_path / "text").write_text("go forward")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    line = [*STREAMREC, "-q", "align", "-", text, "--out", tmp_path / "out.srt"]
    options = {
        "stdin": subprocess.PIPE,
        "preexec_fn": lambda: signal.signal(number, signal.SIG_DFL),
    }
    with subprocess.Popen(line, **options) as process:
        eventually(lambda: list(tmp_path.glob("streamrec-*/*")))
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert list(tmp_path.iterdir()) == [text]


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_standard_output_is_named_once(monkeypatch, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = streamrec("schema", capture_output=False, stdout=full, stderr=subprocess.PIPE)
    assert done.stderr == "streamrec: error: standard output: No space left on device\n"
    assert done.returncode == 1


def test_a_file_that_finds_no_room_is_named_and_keeps_what_it_had(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as error:
            write_whole(path, bytes(100))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert error.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_file_that_cannot_be_made_is_named_and_not_its_draft(tmp_path):
    with pytest.raises(FileNotFoundError) as error:
        write_whole(path := tmp_path / "missing/file", b"")
    assert error.value.filename == str(path)
