"""Cuts words and short phrases out of transcribed English sentences, to fit rejection on.

    python benchmarks/cut_sayings.py CACHE/held-out.tsv FOLDER

It writes four manifests for `fit_rejection.py`. `talk.tsv` has every other long sentence, as other
talk. Of the rest, `words.tsv` has short single words, `calls.tsv` has phrases as long as a wake
phrase that the talk does not hold, and `sentences.tsv` has the sentences of up to ten words.
The cuts are model-labelled, by the built-in model's alignment.
"""

import argparse
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.audio.wav import write_wav
from streamrec.config import Config
from streamrec.language.text import spoken_words
from streamrec.listening.rejection.classifier import SHORT_SYMBOLS
from streamrec.manifest import Row, read_manifest, write_manifest
from streamrec.models.registry import load_model
from streamrec.training.neural.examples import read_examples
from streamrec.training.neural.excerpts import ExcerptCutter

CALL_PHONES = range(6, 13)
SENTENCE_WORDS = 10


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("manifest", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    cutter, model, random = ExcerptCutter(), load_model(Config()), np.random.default_rng(0)
    rows, words, calls = read_manifest(given.manifest), [], []
    talk = [row for row in rows if len(row.text.split()) > SENTENCE_WORDS][::2]
    talked = " ".join(word for row in talk for word in spoken_words(row.text))
    for row in (row for row in rows if row not in talk):
        for samples, text in (e for each in read_examples([row]) for e in cutter.cut(each, random)):
            phones = len(model.pronounce(text)[0])
            is_call = phones in CALL_PHONES and text not in talked
            if is_call or (phones < SHORT_SYMBOLS and " " not in text):
                path = given.folder / f"{len(words) + len(calls)}.wav"
                write_wav(path, np.pad(samples, SAMPLE_RATE // 4))
                (calls if is_call else words).append(Row(path, text, row.speaker))
    sentences = [row for row in rows if len(row.text.split()) <= SENTENCE_WORDS]
    manifests = {"talk": talk, "words": words, "calls": calls, "sentences": sentences}
    for name, chosen in manifests.items():
        write_manifest(given.folder / f"{name}.tsv", chosen)
        print(f"{len(chosen)} {name}")


if __name__ == "__main__":
    main()
