"""The part of `compare.py` that sets Whisper beside faster-whisper, and times it by stage."""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from measuring import HEADER, STREAMREC, Stopwatch, measure, show, show_stages

from streamrec import Recognizer, read_audio
from streamrec.detect.silero import SileroVad
from streamrec.listening.dictation.first_pass import FirstPass
from streamrec.manifest import Row
from streamrec.models.whisper import decoding
from streamrec.models.whisper.network import WhisperNetwork

PEER = [sys.executable, str(Path(__file__).with_name("peer_whisper.py"))]
STAGES = {
    "Whisper's encoder, with its spectrogram": (WhisperNetwork, "encode"),
    "Whisper's decoder": (WhisperNetwork, "decode"),
    "word times": (decoding, "token_frames"),
    "first pass": (FirstPass, "accept_audio"),
    "Silero VAD": (SileroVad, "push"),
}


def compare_whisper(rows: list[Row], seconds: float, model: str, peer_model: str) -> None:
    loaded = Recognizer(model=model)  # downloads and converts it, outside the timings
    print(HEADER)
    for name, command in (
        ("streamrec, live", [*STREAMREC, "--model", model, "--live"]),
        ("streamrec, whole files", [*STREAMREC, "--model", model]),
        ("faster-whisper, whole files", [*PEER, peer_model]),
    ):
        show(name, measure(command, rows), seconds)
    print()
    _time_stages(loaded, rows, seconds)


def _time_stages(loaded: Recognizer, rows: list[Row], seconds: float) -> None:
    totals: Counter[str] = Counter()
    whole = 0.0
    with ExitStack() as patches:
        for name, (owner, attribute) in STAGES.items():
            timed = Stopwatch(getattr(owner, attribute), name, totals)
            patches.enter_context(patch.object(owner, attribute, timed.as_function()))
        for row in rows:
            recognizer, samples = loaded.fork(), read_audio(row.path)
            began = time.perf_counter()
            recognizer.feed(samples)
            recognizer.finish()
            whole += time.perf_counter() - began
    show_stages(totals, whole, seconds)
