"""How well the recognizer understands `speak`, with each kind of join.

    python benchmarks/speak.py book.jsonl manifest.tsv

The manifest supplies the sentences, and its own recordings the figure to compare with.
"""

import argparse
from pathlib import Path

import jiwer
import numpy as np

from streamrec.audio import read_audio
from streamrec.config import load_config
from streamrec.events import Word
from streamrec.language.text import spoken_words
from streamrec.manifest import read_manifest
from streamrec.recognizer import Recognizer
from streamrec.tools.alignment.lexicon import ScriptLexicon
from streamrec.tools.alignment.recording import Recording
from streamrec.tools.alignment.script import parse_script
from streamrec.tools.alignment.units import Units
from streamrec.tools.synthesis.concatenation import synthesise
from streamrec.tools.synthesis.inventory import read_inventory


def heard(recognizer: Recognizer, samples: np.ndarray) -> str:
    stream = recognizer.fork()
    events = stream.feed(samples) + stream.finish()
    return " ".join(event.text for event in events if isinstance(event, Word))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("alignment", type=Path)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--rows", type=int, default=5, help="how many of the manifest's to say")
    parser.add_argument("--model", default="en-us", help="the recognizer's")
    given = parser.parse_args()
    rows, voice = read_manifest(given.manifest)[: given.rows], read_inventory(given.alignment)
    recognizer, units = Recognizer(model=given.model), Units(load_config(None))
    wanted = [" ".join(spoken_words(row.text)) for row in rows]
    sounds = {"the manifest's own readers": [read_audio(row.path) for row in rows]}
    with Recording(voice.source) as recording:
        for join in ("middle", "end"):
            lexicons = (ScriptLexicon(parse_script(row.text), units.pronounce) for row in rows)
            sounds[f"--join {join}"] = [
                synthesise(voice, recording, each, join) for each in lexicons
            ]
    words = " ".join(wanted).split()
    print(f"{len(words)} words, {np.mean([word in voice.words for word in words]):.0%} recorded")
    for name, takes in sounds.items():
        error = jiwer.wer(wanted, [heard(recognizer, samples) for samples in takes])
        print(f"{name}: word error {error:.1%}")


if __name__ == "__main__":
    main()
