import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from live import PAUSE, ROOT, SPEECH_FILE, SPEECH_WORDS, STREAMREC, at_a_terminal, streamrec

from streamrec.audio import read_audio

SENTENCE = " ".join(SPEECH_WORDS)


def test_a_bad_file_among_many_is_reported_and_the_others_are_done(tmp_path):
    (tmp_path / "notes.wav").write_text("not a sound, not at all")
    done = streamrec("transcribe", "gone.wav", SPEECH_FILE, "notes.wav", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stdout == f"{SPEECH_FILE}: {SENTENCE}\n"
    assert [line.split(": ")[2] for line in done.stderr.splitlines()] == ["gone.wav", "notes.wav"]


@pytest.mark.slow
def test_every_file_starts_from_a_fresh_state():
    output = streamrec("transcribe", "--format", "jsonl", SPEECH_FILE, SPEECH_FILE).stdout
    events = [json.loads(line) for line in output.splitlines()]
    words = [(e["text"], e["at"], e["confidence"]) for e in events if e["type"] == "word"]
    assert words[:4] == words[4:]
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert {event["source"] for event in events} == {str(SPEECH_FILE)}


@pytest.mark.slow
def test_faint_offset_and_oddly_wired_recordings_give_the_same_words(tmp_path):
    speech = read_audio(SPEECH_FILE)
    forms = {
        "faint": speech / 16,
        "offset": 0.7 * speech + 0.2,
        "right": np.c_[0 * speech, speech],
        "opposed": np.c_[speech, -speech],
    }
    for name, form in forms.items():
        soundfile.write(tmp_path / f"{name}.flac", form, 16000, "PCM_24")
    streamrec("transcribe", "--out-dir", tmp_path / "out", *tmp_path.glob("*.flac"), check=True)
    texts = {path.stem: path.read_text() for path in (tmp_path / "out").glob("*.txt")}
    assert texts == dict.fromkeys(forms, f"{SENTENCE}\n")


@pytest.mark.slow
def test_words_leave_a_pipe_before_it_ends_and_a_closed_pipe_is_no_failure():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*STREAMREC, "transcribe", "-"], bufsize=0, **pipes) as process:
        process.stdin.write(SPEECH_FILE.read_bytes() + PAUSE)
        assert process.stdout.readline().decode() == f"{SENTENCE}\n"
        process.stdout.close()
        assert process.communicate(SPEECH_FILE.read_bytes())[1] == b""
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["transcibe"], "did you mean `transcribe`?"),
        (["transcribe", "--format", "srt", "a.wav", "b.wav"], "add --out-dir"),
        (["transcribe", "--out-dir", "o", "a/x.wav", "b/x.mp3"], "written to x.txt"),
        (["transcribe", "--out", "a.doc", "a.wav"], "add --format"),
        (["transcribe", "--skip-existing", "a.wav"], "add --out-dir or --out"),
        (["transcribe", "--set", "serch.beam=1", "a.wav"], "did you mean `search`?"),
        (["transcribe", "--sensitivity", "9", "a.wav"], "at most 1"),
    ],
)
def test_wrong_usage_gets_status_2_and_a_remedy(arguments, message, tmp_path):
    done = streamrec(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def imported(*arguments):
    line = [sys.executable, "-X", "importtime", *map(str, arguments)]
    report = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}


@pytest.mark.slow
def test_nothing_is_imported_that_the_job_does_not_need():
    unneeded = {"rich", "zmq", "sounddevice", "soundfile", "soxr", "pocketsphinx", "av"}
    assert not imported("-m", "streamrec", "transcribe", SPEECH_FILE) & unneeded
    assert "numpy" not in imported("-c", "from streamrec import subscribe")


def test_flac_is_read_without_pyav():
    sample = ROOT / "streamrec/audio/sample.flac"
    assert "av" not in imported("-c", f"import streamrec; streamrec.read_audio({str(sample)!r})")


@pytest.mark.slow
def test_only_a_person_at_a_terminal_is_pointed_to_the_better_model():
    assert streamrec("transcribe", SPEECH_FILE).stderr == ""
    _, shown = at_a_terminal("transcribe", SPEECH_FILE)
    assert "--model whisper" in shown
