"""Accuracy and training time of word models, for each of several sets of flags.

    python benchmarks/train_words.py TRAIN TEST --flags "" --flags "--codebook 64"

Both manifests need speakers. "Own voice" trains on one speaker's rows in TRAIN; "new voice" on all
other speakers' rows in TRAIN. Both are tested on that speaker's rows in TEST, through the detector
and the live search. The time is that of the whole command for one voice, with an empty cache.
With --untaught, every other word is left out of training, and silence is the right answer for it.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from streamrec.audio import read_audio
from streamrec.events import Word
from streamrec.manifest import Row, read_manifest, write_manifest
from streamrec.recognizer import Recognizer


def train(rows: list[Row], flags: str, folder: Path, cache: Path) -> float:
    """The seconds that it took."""
    write_manifest(table := folder / "train.tsv", rows)
    command = [sys.executable, "-m", "streamrec", "-q", "train", "words", str(table), "--fresh"]
    began = time.perf_counter()
    subprocess.run(
        [*command, "--jobs", "1", "--out", str(folder), *shlex.split(flags)],
        env=os.environ | {"XDG_CACHE_HOME": str(cache)},
        check=True,
    )
    return time.perf_counter() - began


def percent_right(model: Path, rows: list[Row], sensitivity: float) -> float:
    loaded = Recognizer(model=str(model), sensitivity=sensitivity)

    def text(row: Row) -> str:
        recognizer = loaded.fork()
        events = recognizer.feed(read_audio(row.path)) + recognizer.finish()
        return " ".join(event.text for event in events if isinstance(event, Word))

    return 100 * fmean(text(row).lower() == row.text.lower() for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--flags", action="append", help="for `train words`; repeatable")
    parser.add_argument("--sensitivity", type=float, default=0.5)
    parser.add_argument("--own-only", action="store_true", help="leave out the new voices")
    parser.add_argument("--untaught", action="store_true", help="test only untaught words")
    given = parser.parse_args()
    training, testing = read_manifest(given.train.resolve()), read_manifest(given.test.resolve())
    if given.untaught:
        taught = sorted({row.text for row in training})[::2]
        training = [row for row in training if row.text in taught]
        testing = [replace(row, text="") for row in testing if row.text not in taught]
    for flags in given.flags or [""]:
        own, new, seconds = [], [], []
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for number, speaker in enumerate(sorted({row.speaker for row in testing})):
                tests = [row for row in testing if row.speaker == speaker]
                mine = [row for row in training if row.speaker == speaker]
                seconds.append(train(mine, flags, folder, folder / f"cache{number}"))
                own.append(percent_right(folder, tests, given.sensitivity))
                if not given.own_only:
                    others = [row for row in training if row.speaker != speaker]
                    train(others, flags, folder, folder / "cache")
                    new.append(percent_right(folder, tests, given.sensitivity))
        figures = f"own voice {fmean(own):.1f}%" + (f", new voice {fmean(new):.1f}%" if new else "")
        print(f"{flags or 'defaults':24}{figures}, trained in {median(seconds):.2f} s", flush=True)


if __name__ == "__main__":
    main()
