"""`streamrec setup` and `make run`."""

import json
import subprocess
import sys

import pytest
from live import ROOT, SPEECH_FILE, STREAMREC, Terminal, streamrec

from streamrec import load_config
from streamrec.config import ConfigSource
from streamrec.service.install import unit
from streamrec.service.install.model_choice import prefer

pytestmark = pytest.mark.slow

WITHOUT_EXTRA = "import sys, streamrec.cli; sys.modules['onnxruntime'] = None; streamrec.cli.main()"


@pytest.fixture
def offline(room, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HOME", str(room.folder / "hub"))


def test_setup_leads_from_a_microphone_to_the_service(room, sound):
    sound.start()
    room.recorder("systemctl")
    room.config.write_text("# mine\nboost = 1.0\n")
    terminal = Terminal(room, *STREAMREC, "setup")
    terminal.answer("Which microphone", "9", "Enter")
    terminal.answer("give a number from 1 to 2", "2", "Enter")
    terminal.answer("Which model", "whisper-tiny", "Enter")
    terminal.answer("Try one now", "Enter")
    terminal.screen_with("Say a sentence")
    sound.play()
    terminal.answer("Try again", "Enter")
    terminal.answer("at each login", "y", "Enter")
    assert "\nGo forward" in terminal.screen_with("status 0")
    expected = 'input = "default"\nmodel = "whisper-tiny"\n\n# mine\nboost = 1.0\n'
    assert room.config.read_text() == expected
    assert unit.unit_path().exists()


def test_a_failed_download_is_asked_about_again_and_ctrl_c_changes_nothing(room, sound, offline):
    sound.start()
    terminal = Terminal(room, *STREAMREC, "setup", "--input", "0")
    terminal.answer("Which model [1]", "Enter")
    terminal.answer("Which model [6]", "Enter")
    terminal.answer("Try one now", "Enter")
    terminal.answer("Say a sentence", "C-c")
    assert "No setting was changed" in terminal.screen_with("status 130")
    assert list(room.config.parent.iterdir()) == []


def test_with_no_terminal_microphone_or_extra_setup_names_the_remedy_and_goes_on(room):
    line = [sys.executable, "-c", WITHOUT_EXTRA, "setup"]
    done = subprocess.run(line, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0
    assert "no microphone found" in done.stderr
    assert "pip install '.[whisper]'" in done.stderr
    assert "this is a recording" in done.stdout
    assert load_config().model == "en-us"
    assert not unit.unit_path().exists()


def test_setup_saves_no_model_or_microphone_that_was_named_and_cannot_be_had(room, sound, offline):
    sound.start()
    assert streamrec("setup", "--yes", "--model", "whisper-small").returncode == 1
    assert "no microphone `horn`" in streamrec("setup", "--yes", "--input", "horn").stderr
    assert not room.config.exists()


def test_a_preferred_model_replaces_only_a_built_in_one_that_no_flag_names(room):
    def model(**flags):
        return prefer(ConfigSource(None, flags), "whisper-tiny").load().model

    assert (model(), model(model="en-us")) == ("whisper-tiny", "en-us")
    room.config.write_text('model = "wav2vec2"')
    assert model() == "wav2vec2"


def make_run(room, *variables):
    """How it ended, and what `pip` was asked for. That installs nothing, and fails for an extra."""
    notes = room.folder / "pip.calls"
    room.tool(
        "pip",
        f"import json, sys\nprint(json.dumps(sys.argv[-1]), file=open({str(notes)!r}, 'a'))\n"
        "sys.exit(sys.argv[-1] != '.')",
    )
    room.tool("streamrec", "import streamrec.cli\nstreamrec.cli.main()")
    line = ["make", "run", f"VENV={room.folder}", "ARGS=--input -", *variables]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, input=SPEECH_FILE.read_bytes())
    return done, list(map(json.loads, notes.read_text().splitlines()))


def test_make_run_goes_on_with_the_built_in_model_and_says_why(room, offline):
    done, installed = make_run(room)
    assert (done.returncode, installed) == (0, [".[whisper]", "."])
    assert b"go forward ten meters\n" in done.stdout
    for reason in (b"could not be installed", b"cannot download", b"with the built-in model"):
        assert reason in done.stderr


@pytest.mark.parametrize(
    ("model", "extra"), [("en-us", "."), ("wav2vec2", ".[neural]"), ("whisper-small", ".[whisper]")]
)
def test_make_run_with_a_model_installs_only_its_extra_and_takes_no_other(room, model, extra):
    done, installed = make_run(room, f"MODEL={model}")
    assert installed == [extra]
    assert (done.returncode == 0) == (model == "en-us")
    assert b"download" not in done.stderr
