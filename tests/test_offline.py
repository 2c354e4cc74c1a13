"""Once fetched, no model needs the network, or even tries it."""

import json
import os
import re
import subprocess
import sys

import pytest
from hub_server import fetched_by, serving
from live import ROOT, SPEECH_FILE
from tiny_head import write_head
from tiny_wav2vec2 import write_checkpoint
from tiny_whisper import write_whisper

from streamrec.models.neural.store import open_encoder
from streamrec.models.registry import KINDS
from streamrec.models.silero import find_silero
from streamrec.models.wav2vec2.store import open_session
from streamrec.models.whisper.store import open_whisper

pytestmark = pytest.mark.slow

SEALED = ["unshare", "--map-root-user", "--net"]  # even its loopback is down
WHISPER, WAV2VEC2 = "someone/tiny-whisper", "someone/tiny-wav2vec2"
RELEASED = ROOT / "tests/released/742af1d"
COMMANDS = """
import json, sys
from streamrec.cli.program import program
for line in json.loads(sys.argv[1]):
    program.main(line, standalone_mode=False)
"""


@pytest.fixture
def attempts(tmp_path):
    """Runs Python in there, and gives each call by which any code of it sought an address."""
    if subprocess.run([*SEALED, "true"], capture_output=True).returncode:
        pytest.skip("user namespaces are restricted")

    def run(script, *arguments):
        calls = "--trace=connect,sendto,sendmsg,sendmmsg"
        watch = ["strace", "-f", "--seccomp-bpf", "-qq", calls, f"--output={tmp_path / 'calls'}"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("HF_", "ORT_"))}
        done = subprocess.run(
            [*SEALED, *watch, sys.executable, "-c", script, *arguments],
            env=environment | {"XDG_RUNTIME_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        sought = re.findall(r".*(?:AF_INET|resolve).*", (tmp_path / "calls").read_text())
        return done.stdout, sought

    return run


def test_no_kind_of_model_tries_to_connect_once_it_is_fetched(attempts, tmp_path):
    with serving(write_whisper(tmp_path / "whisper")) as hub:
        assert fetched_by(open_whisper, hub, WHISPER) == ""
        assert fetched_by(open_encoder, hub, WHISPER) == ""
    with serving(write_checkpoint(tmp_path / "wav2vec2")) as hub:
        assert fetched_by(open_session, hub, WAV2VEC2) == ""
    find_silero()
    cards = ["--dictionary", RELEASED / "cards.dic", "--lm", RELEASED / "cards.arpa"]
    models = [
        ["en-us"],
        [WHISPER],
        [WAV2VEC2],
        [write_head(tmp_path / "head", WHISPER)],
        [ROOT / "tests/training/words-format-1"],
        [RELEASED / "adapted", *cards],
    ]
    for kind in KINDS:
        assert any(kind.claims(str(name)) for name, *_ in models), kind
    lines = [["transcribe", SPEECH_FILE, "--model", *model] for model in models]
    lines.append(["run", "--input", SPEECH_FILE, "--model", WHISPER])
    heard, sought = attempts(COMMANDS, json.dumps(lines, default=str))
    assert heard.startswith("go forward ten meters")
    assert sought == []


def test_an_attempt_would_be_noticed(attempts):
    script = "import socket; socket.socket().connect_ex(('127.0.0.1', 9))"
    assert len(attempts(script)[1]) == 1
