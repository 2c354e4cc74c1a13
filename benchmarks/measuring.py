"""Scores a recognizer in a process of its own, or times its stages, and prints the tables."""

import json
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jiwer
import numpy as np

from streamrec.language.text import spoken_words
from streamrec.manifest import Row

STREAMREC = [sys.executable, "-m", "streamrec", "transcribe", "--format", "jsonl"]
PEER = [sys.executable, str(Path(__file__).with_name("peer.py"))]
HEADER = "| | Word error | Delay: mean, 95% | CPU s per s | Peak memory |\n|---|---|---|---|---|"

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
            spelt = spoken_words(event["text"])  # as the reference is: Whisper writes digits
            words[event["source"]] += [event | {"text": text} for text in spelt]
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


def show(name: str, result: Result, seconds: float) -> None:
    delay = f"{result.mean_delay_ms:,.0f} ms, {result.p95_delay_ms:,.0f} ms"
    cost = f"{result.cpu_seconds / seconds:.3f} | {result.peak_mb:.0f} MB"
    print(f"| {name} | {result.word_error:.1f}% | {delay} | {cost} |", flush=True)


class Stopwatch:
    """Stands in for one stage, and adds up the time of every call to it."""

    def __init__(self, stage: object, name: str, totals: Counter[str]) -> None:
        self._stage, self._name, self._totals = stage, name, totals

    def __getattr__(self, attribute: str) -> object:
        found = getattr(self._stage, attribute)
        return Stopwatch(found, self._name, self._totals) if callable(found) else found

    def __call__(self, *arguments: object, **options: object) -> object:
        began = time.perf_counter()
        result = self._stage(*arguments, **options)
        self._totals[self._name] += time.perf_counter() - began
        return result

    def as_function(self) -> Callable[..., object]:
        """To put in a class, where only a function becomes a method."""
        return lambda *arguments, **options: self(*arguments, **options)


def show_stages(totals: Counter[str], whole: float, seconds: float) -> None:
    totals["the rest"] = whole - totals.total()
    print("| Stage | µs per 10 ms of audio | Share |\n|---|---|---|")
    for name, spent in totals.most_common():
        print(f"| {name} | {1e4 * spent / seconds:.0f} | {spent / whole:.0%} |")
    print()
