"""Runs a recognizer in a process of its own, and scores what it prints."""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jiwer
import numpy as np

from streamrec.language.text import spoken_words
from streamrec.manifest import Row

STREAMREC = [sys.executable, "-m", "streamrec", "transcribe", "--format", "jsonl"]
PEER = [sys.executable, str(Path(__file__).with_name("peer.py"))]

# A child starts with its parent's peak memory, so a bare interpreter stands in between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


@dataclass(frozen=True)
class Result:
    word_error: float
    """Per cent."""
    delays_ms: list[float]
    """From the end of each right word, as the recognizer dates it, to its event."""
    cpu_seconds: float
    peak_mb: float

    @property
    def mean_delay_ms(self) -> float:
        return float(np.mean(self.delays_ms or [np.nan]))

    @property
    def p95_delay_ms(self) -> float:
        return float(np.percentile(self.delays_ms or [np.nan], 95))


def launch(command: Sequence[object]) -> tuple[list[str], float, float]:
    """The lines printed, the CPU seconds and the peak memory in MB."""
    line = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    *printed, usage = subprocess.check_output(line, text=True).splitlines()
    cpu_seconds, peak_mb = map(float, usage.split())
    return printed, cpu_seconds, peak_mb


def measure(command: Sequence[object], rows: Sequence[Row]) -> Result:
    printed, cpu_seconds, peak_mb = launch([*command, *(row.path for row in rows)])
    words = defaultdict(list)
    for event in map(json.loads, printed):
        if event["type"] == "word":
            words[event["source"]].append(event)
    heard = [words[str(row.path)] for row in rows]
    scored = jiwer.process_words(
        [" ".join(spoken_words(row.text)).lower() for row in rows],
        [" ".join(word["text"] for word in each).lower() for each in heard],
    )
    delays = [
        1000 * (word["at"] - word["end"])
        for each, spans in zip(heard, scored.alignments, strict=True)
        for span in spans
        if span.type == "equal"
        for word in each[span.hyp_start_idx : span.hyp_end_idx]
    ]
    return Result(100 * scored.wer, delays, cpu_seconds, peak_mb)
