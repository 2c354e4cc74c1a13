"""Tries settings of the search behind a neural head, on speakers that its training held out.

    python benchmarks/tune_head.py CACHE/held-out.tsv [--model DIR] [--every N] [NAME=V,V…]…

Each recording is scored once, every other one in a random scene as in training. Then each value of
each named setting is tried in turn, and the best so far stays. A name is a field of `SearchParams`,
or `blank` for further nats that are taken from the blank's score.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import jiwer
import numpy as np

from streamrec.config import Config
from streamrec.language.text import spoken_words
from streamrec.manifest import read_manifest
from streamrec.models.model import Model
from streamrec.models.neural.blocks import BLOCK_FRAMES, LOOK_AHEAD_FRAMES
from streamrec.models.neural.head import BLANK_COLUMN
from streamrec.models.registry import NEURAL, load_model
from streamrec.search.beam import BeamSearch
from streamrec.training.neural.examples import read_examples
from streamrec.training.neural.scenes import SceneMaker, Surroundings

FRAME_MS = 20
TRIED = ["blank=-0.5,0.5", "lm_weight=0.6,0.8,1", "word_penalty=-1,1", "beam=14,18,22"]


def plain(text: str) -> str:
    return " ".join(spoken_words(text)).replace("-", " ")


def decode(model: Model, scored: list[tuple[np.ndarray, str]], settings: dict) -> float:
    """Prints a row of the table, and returns the word error."""
    graph, fields = model.dictation_graph(), {k: v for k, v in settings.items() if k != "blank"}
    search, heard, delays = BeamSearch(graph, replace(model.search, **fields)), [], []
    began = time.process_time()
    for scores, _ in scored:
        scores, words = scores.copy(), []
        scores[:, BLANK_COLUMN] -= settings.get("blank", 0)
        search.begin()
        for end in range(BLOCK_FRAMES, len(scores) + BLOCK_FRAMES, BLOCK_FRAMES):
            search.step(scores[end - BLOCK_FRAMES : end])
            words += (committed := search.commit())
            ends = (model.word_frames(word.start, word.end)[1] for word in committed)
            delays += [FRAME_MS * (end + LOOK_AHEAD_FRAMES - each) for each in ends]
        heard.append(plain(" ".join(graph.words[word.word] for word in words + search.finish())))
    cpu = (time.process_time() - began) * 1000 / FRAME_MS / sum(len(each) for each, _ in scored)
    error = 100 * jiwer.wer([text for _, text in scored], heard)
    delay = f"{np.mean(delays):.0f} | {np.percentile(delays, 95):.0f}"
    print(f"| {settings} | {error:.1f} | {delay} | {cpu:.4f} |", flush=True)
    return error


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("manifest", type=Path)
    parser.add_argument("tried", nargs="*", default=TRIED, metavar="NAME=V,V")
    parser.add_argument("--model", default=NEURAL)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth recording")
    given = parser.parse_intermixed_args()
    model = load_model(Config(model=given.model))
    examples = read_examples(read_manifest(given.manifest)[:: given.every])
    talk, scorer = [each.samples for each in examples], model.new_scorer()
    scenes = SceneMaker(Surroundings(), talk, np.random.default_rng(0))
    scored = [
        (scorer.whole(scenes.with_speech(samples) if number % 2 else samples), plain(text))
        for number, (samples, text) in enumerate(examples)
    ]
    print("| Settings | Word error, % | Mean delay, ms | 95% within | CPU |\n|---|---|---|---|---|")
    best: dict = {}
    least = decode(model, scored, best)
    for name, values in (each.split("=") for each in given.tried):
        for value in map(float, values.split(",")):
            settings = best | {name: int(value) if name == "max_tokens" else value}
            if (error := decode(model, scored, settings)) < least:
                best, least = settings, error


if __name__ == "__main__":
    main()
