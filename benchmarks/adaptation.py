"""What `adapt` gains on speech that it did not adapt to.

    python benchmarks/adaptation.py MANIFEST [SECONDS[:METHOD]...]

The manifest holds one voice. Its second half is recognised, after adapting to about so many
seconds of its first half; 0 stands for the stock model.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.manifest import Row, read_manifest
from streamrec.tools.evaluation.running import Evaluation
from streamrec.tools.evaluation.summary import interval, percent
from streamrec.training.adapt import adapt


def opening(rows: list[Row], seconds: float) -> Iterator[Row]:
    for row in rows:
        length = len(read_audio(row.path)) / SAMPLE_RATE
        if seconds < length / 2:
            return
        seconds -= length
        yield row


def main(manifest: str, *trials: str) -> None:
    rows = read_manifest(Path(manifest))
    half = len(rows) // 2
    for trial in trials or ("0", "15", "60", "inf:mllr", "inf:map", "inf"):
        seconds, _, method = trial.partition(":")
        with TemporaryDirectory() as folder:
            config, label = Config(), "stock"
            if examples := list(opening(rows[:half], float(seconds))):
                done = adapt(examples, Path(folder), config, method or "both")
                config, label = Config(model=folder), f"{done.seconds:.0f} s, {method or 'both'}"
            evaluation = Evaluation(config)
            evaluation.test(rows[half:])
            errors = evaluation.report(manifest, label).word_error
        print(f"{label:14} {percent(errors.rate)} ({interval(errors)}) of {errors.words} words")


if __name__ == "__main__":
    main(*sys.argv[1:])
