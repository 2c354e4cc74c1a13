"""Speed and memory of `align` on hours of sound, and its error against known times.

    python benchmarks/alignment.py chapter.flac chapter.txt --hours 2 --times times.tsv [-- FLAGS]

The recording and its text are repeated up to the length asked for. The table of times has a row
for each word of the text, with the columns `start` and `end`, which may be empty.
"""

import argparse
import csv
import json
import math
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.tools.alignment.script import read_script


def repeat(audio: Path, hours: float, out: Path) -> tuple[int, float]:
    """The number of copies, and the seconds of one."""
    seconds = sum(map(len, read_blocks(audio))) / SAMPLE_RATE
    copies = max(1, math.ceil(hours * 3600 / seconds))
    with soundfile.SoundFile(out, "w", SAMPLE_RATE, 1, "PCM_16") as file:
        for _ in range(copies):
            for block in read_blocks(audio):
                file.write(block)
    return copies, seconds


def boundary_errors(events: Path, words: list[str], table: Path, period: float) -> np.ndarray:
    """[word, edge] in seconds: against the nearest word of the table that is spelt the same."""
    with table.open(encoding="utf-8") as lines:
        rows = list(csv.DictReader(lines, delimiter="\t"))
    times: dict[str, list[tuple[float, float]]] = {}
    with events.open(encoding="utf-8") as lines:
        for event in (event for event in map(json.loads, lines) if event["type"] == "word"):
            times.setdefault(event["text"], []).append((event["start"], event["end"]))
    found = {word: np.array(spans) for word, spans in times.items()}
    copies = math.ceil(max(spans.max() for spans in found.values()) / period)
    errors = []
    for word, row in zip(words, rows, strict=True):
        for copy in range(copies if row["end"] else 0):
            wanted = np.array([float(row["start"]), float(row["end"])]) + copy * period
            misses = abs(found.get(word, np.full((1, 2), np.inf)) - wanted)
            errors.append(misses[misses.sum(axis=1).argmin()])
    return np.array(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument("text", type=Path)
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--times", type=Path)
    own = sys.argv[1 : sys.argv.index("--")] if "--" in sys.argv else sys.argv[1:]
    given, flags = parser.parse_args(own), sys.argv[len(own) + 2 :]
    with tempfile.TemporaryDirectory() as folder:
        audio, text, out = (Path(folder, name) for name in ("long.wav", "long.txt", "long.jsonl"))
        copies, seconds = repeat(given.audio, given.hours, audio)
        text.write_text((given.text.read_text("utf-8") + "\n") * copies, "utf-8")
        line = [sys.executable, "-m", "streamrec", "-q", "align", audio, text, "--out", out, *flags]
        started = time.monotonic()
        _, status, used = os.wait4(os.posix_spawn(sys.executable, line, os.environ), 0)
        elapsed, cpu = time.monotonic() - started, used.ru_utime + used.ru_stime
        if status:
            sys.exit("align failed")
        total, megabytes = copies * seconds, used.ru_maxrss / 1024
        print(f"{total / 3600:.2f} hours in {elapsed:.1f} s ({cpu:.1f} CPU s)")
        print(f"{total / elapsed:.0f} times real time, peak {megabytes:.0f} MB")
        if given.times:
            errors = boundary_errors(out, list(read_script(given.text).words), given.times, seconds)
            close = errors.max(axis=1) <= 0.3
            mean_ms = 1000 * errors[close].mean()
            print(f"{close.mean():.2%} within 300 ms; their mean error {mean_ms:.1f} ms")


if __name__ == "__main__":
    main()
