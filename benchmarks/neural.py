"""What windows and 8 bits cost a wav2vec2 network, by its best letter per frame.

    python benchmarks/neural.py MANIFEST [--model NAME|DIR] [--delay 0.5 1.1 2] [--transformers]

Each recording is one segment, with no detector and no search; `streamrec evaluate` measures the
whole pipeline. `--transformers` needs that package and PyTorch, and compares with the original.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from itertools import groupby
from pathlib import Path

import jiwer
import numpy as np

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.manifest import read_manifest
from streamrec.models.wav2vec2.model import DEFAULT_REPOSITORY
from streamrec.models.wav2vec2.scorer import Wav2Vec2Scorer, Windows
from streamrec.models.wav2vec2.session import OnnxSession
from streamrec.models.wav2vec2.store import open_session

Score = Callable[[Samples], Floats]


def streamed(network: OnnxSession, delay: float, samples: Samples) -> Floats:
    scorer = Wav2Vec2Scorer(network, Windows.for_delay(delay, network.shape.frame_samples))
    return np.concatenate((scorer.push(samples), scorer.flush()))


def original(model: str) -> Score:
    import torch
    from transformers import Wav2Vec2FeatureExtractor, Wav2Vec2ForCTC

    torch.set_num_threads(1)
    network = Wav2Vec2ForCTC.from_pretrained(model).eval().requires_grad_(False)
    extract = Wav2Vec2FeatureExtractor.from_pretrained(model)

    def score(samples: Samples) -> Floats:
        values = extract(samples, sampling_rate=SAMPLE_RATE, return_tensors="pt").input_values
        return network(values).logits[0].log_softmax(-1).numpy()

    return score


def best_letters(scores: Floats, letters: dict[str, int]) -> str:
    letter_of = {column: letter for letter, column in letters.items()}
    return "".join(letter_of.get(column, "") for column, _ in groupby(scores.argmax(axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--model", default=DEFAULT_REPOSITORY)
    parser.add_argument("--delay", type=float, nargs="*", default=[0.5, 1.1, 2.0])
    parser.add_argument("--every", type=int, default=1, help="take only every n-th recording")
    parser.add_argument("--transformers", action="store_true")
    args = parser.parse_args()

    rows = read_manifest(args.manifest)[:: args.every]
    sounds, texts = [read_audio(row.path) for row in rows], [row.text.lower() for row in rows]
    source = Path(args.model) if Path(args.model).is_dir() else args.model
    network = open_session(source)
    ways: dict[str, Score] = {}
    if args.transformers:
        ways["transformers"] = original(args.model)
        ways["whole, float32"] = open_session(source, quantise=False).score_whole
    ways["whole, 8 bits"] = network.score_whole
    ways |= {f"delay {delay} s": partial(streamed, network, delay) for delay in args.delay}

    print(f"{'':16} word error  same letter  largest difference  CPU s per s")
    first = None
    for name, score in ways.items():
        began = time.process_time()
        each = [score(samples) for samples in sounds]
        load = (time.process_time() - began) * SAMPLE_RATE / sum(map(len, sounds))
        error = jiwer.wer(texts, [best_letters(scores, network.letters) for scores in each])
        scores = np.concatenate(each)
        first = scores if first is None else first
        same = np.mean(scores.argmax(axis=1) == first.argmax(axis=1))
        difference = np.abs(scores - first).max()
        print(f"{name:16} {error:10.1%} {same:12.1%} {difference:19.3f} {load:12.3f}", flush=True)


if __name__ == "__main__":
    main()
