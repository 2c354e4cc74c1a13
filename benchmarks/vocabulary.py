"""How cost grows with the vocabulary: the built-in trigram, cut to its commonest words.

python benchmarks/vocabulary.py MANIFEST [--every N]
"""

import argparse
import time
from pathlib import Path

import numpy as np

from streamrec import Config, read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.language.ngram_files import read_ngram
from streamrec.manifest import read_manifest
from streamrec.models.registry import load_model
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import compile_graph

SIZES = (100, 1000, 10_000, 72_000)
BLOCK_FRAMES = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth recording")
    given = parser.parse_args()
    recordings = [read_audio(row.path) for row in read_manifest(given.manifest)[:: given.every]]
    seconds = sum(map(len, recordings)) / SAMPLE_RATE
    model = load_model(Config())
    trigram = read_ngram(model.lm)
    automaton = trigram.to_automaton()
    commonest = [trigram.words[word] for word in np.argsort(-trigram.orders[0].score)]
    print("| Words | Arcs | Live HMMs | Search: CPU s per s |\n|---|---|---|---|")
    for size in SIZES:
        known = model.pronounce_known(commonest[:size])
        graph = compile_graph(model.hmms, automaton, known, model.fillers)
        search, spent = BeamSearch(graph, model.search), 0.0
        for samples in recordings:
            scores = model.new_scorer().push(samples)
            began = time.process_time()
            search.begin()
            for start in range(0, len(scores), BLOCK_FRAMES):
                search.step(scores[start : start + BLOCK_FRAMES])
                search.commit()
            spent += time.process_time() - began
        live = search.token_frames / seconds / 100
        print(f"| {size:,} | {len(graph.ranks):,} | {live:,.0f} | {spent / seconds:.3f} |")


if __name__ == "__main__":
    main()
