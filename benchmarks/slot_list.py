"""How long a grammar with a large slot list takes to load, the first time and from the cache.

Usage: python benchmarks/slot_list.py [--names 10000]

Each name is a made-up word, which must be pronounced by rule, and a word of the dictionary.
"""

import argparse
import os
import random
import tempfile
import time
from pathlib import Path

from streamrec import Recognizer
from streamrec.language.dictionary import read_dictionary
from streamrec.models.english import english_dictionary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=int, default=10_000)
    count, chance = parser.parse_args().names, random.Random(0)
    entries = read_dictionary(english_dictionary())
    words = [word for word in entries if word.isalpha() and len(word) > 4]
    triples = (chance.sample(words, 3) for _ in range(count))
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        Path(scratch, "slots").mkdir()
        names = "".join(f"{start[:4]}{end[-4:]} {real}\n" for start, end, real in triples)
        Path(scratch, "slots/names").write_text(names)
        for stage, sentence in (
            ("the model's own caches, once", "play zorblat"),
            (f"{count:,} names, the first time", "play $names{name}"),
            (f"{count:,} names, again", "play $names{name}"),
        ):
            (grammar := Path(scratch, "sentences.ini")).write_text(f"[Play]\n{sentence}")
            started = time.process_time()
            Recognizer(grammar=grammar)
            print(f"{stage}: {time.process_time() - started:.1f} CPU s")


if __name__ == "__main__":
    main()
