"""Fits the classifiers that accept or refuse commands and wake phrases.

    python benchmarks/fit_rejection.py collect OUT.jsonl SAYINGS (--grammar FILE | --wake) [...]
    python benchmarks/fit_rejection.py fit OUT.jsonl... [--model NAME] [--write] [--plot FILE]

`collect` plays a manifest through the recognizer, clean and in each scene, and writes down every
candidate with its measures. A row with no text holds some other word. With neither `--grammar` nor
`--wake`, half of the texts make the grammar, with near misses of others, which must be refused.
`fit` reports on folds of speakers, or of wake phrases, that it was not fitted on.
"""

import argparse
import json
from pathlib import Path

from candidates import collect
from fitting import fit_all
from regressions import MODELS


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    steps = parser.add_subparsers(required=True, dest="step")
    add = steps.add_parser("collect").add_argument
    add("out", type=Path)
    add("sayings", type=Path)
    add("--grammar", type=Path)
    add("--wake", action="store_true", help="its texts are wake phrases")
    add("--lone-words", action="store_true", help="each row is one word of free speech")
    add("--decoy", action="append", default=[], help="a further wake phrase, which nobody says")
    add("--room", type=Path, action="append", default=[], help="an impulse response")
    add("--over", nargs=3, action="append", default=[], metavar=("NAME", "SOUND", "DB_BELOW"))
    add("--after", type=Path, help="talk as loud as the saying, which ends a little before it")
    add("--before", type=Path, help="talk that follows a wake phrase with no pause")
    add("--other", type=Path, action="append", default=[], help="recordings with no saying")
    add("--look-alikes", action="store_true", help="add near misses, synthesised by flite")
    add("--every", type=int, default=1, help="only every so many rows, from the last of the first")
    add("--model", default="en-us", help="`whisper` collects for its classifiers too")
    add = steps.add_parser("fit").add_argument
    add("collected", type=Path, nargs="+")
    add("--model", choices=MODELS, default="en-us", help="whose weights to fit")
    add("--write", action="store_true", help="replace the recognizer's weights")
    add("--plot", type=Path)
    options = parser.parse_args()
    if options.step == "collect":
        lines = [json.dumps(recording) + "\n" for recording in collect(options)]
        options.out.write_text("".join(lines))
    else:
        lines = [line for path in options.collected for line in path.read_text().splitlines()]
        recordings = [json.loads(line) for line in lines]
        fit_all(recordings, MODELS[options.model], options.write, options.plot)


if __name__ == "__main__":
    main()
