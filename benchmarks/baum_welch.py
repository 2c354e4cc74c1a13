"""CPU time of Baum-Welch against hmmlearn, on the same model and data.

    python benchmarks/baum_welch.py [MANIFEST]

The data is the features of the manifest's first recordings, or else drawn from a random model.
hmmlearn is timed with both of its implementations, and the faster one counts.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from hmmlearn import base, hmm

from streamrec.audio import read_audio
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import FeatureSettings
from streamrec.hmm.clustering import even_segments, lbg, nearest
from streamrec.hmm.emissions import Discrete, Frames, Mixtures
from streamrec.hmm.model import Hmm, baum_welch
from streamrec.hmm.topology import left_right
from streamrec.manifest import read_manifest

STATES, SYMBOLS, RECORDINGS, ITERATIONS, REPEATS = 12, 64, 150, 3, 3


def recordings(manifest: Path | None) -> list[Frames]:
    if manifest:
        rows = read_manifest(manifest)[:RECORDINGS]
        return [
            FrontEnd(FeatureSettings()).whole(read_audio(row.path)).astype(float) for row in rows
        ]
    random = np.random.default_rng(0)
    means = random.normal(0, 0.5, (STATES, 1, 39))
    emissions = Mixtures(np.ones((STATES, 1)), means, np.ones_like(means), np.zeros(39))
    source = Hmm(left_right(STATES, stay=0.75), emissions)
    return [source.sample(random)[0] for _ in range(RECORDINGS)]


def start(sequences: list[Frames], components: int, full: bool = False) -> Hmm:
    """With no exit and no floor to speak of, since hmmlearn has neither."""
    transitions = left_right(STATES, skips=1)
    transitions[:, -1] = 0
    transitions /= transitions.sum(1, keepdims=True)
    if not components:
        return Hmm(transitions, Discrete(np.random.default_rng(0).dirichlet([9] * SYMBOLS, STATES)))
    frames = np.concatenate(sequences)
    flat = Mixtures.flat(STATES, frames.mean(0), frames.var(0), frames.var(0) * 1e-9, full)
    occupancy = np.eye(STATES)[even_segments(sequences, STATES)]
    return Hmm(transitions, flat.updated(flat.evaluate(frames)[1](occupancy)).split(components))


def with_hmmlearn(model: Hmm, sequences: list[Frames], implementation: str) -> float:
    ours = model.emissions
    options = {"n_iter": ITERATIONS, "tol": -np.inf, "implementation": implementation}
    theirs: base.BaseHMM
    if isinstance(ours, Discrete):
        theirs = hmm.CategoricalHMM(STATES, n_features=SYMBOLS, init_params="", **options)
        theirs.emissionprob_ = ours.probabilities.copy()
    elif ours.weights.shape[1] == 1:
        theirs = hmm.GaussianHMM(STATES, "full" if ours.full else "diag", init_params="", **options)
        theirs.means_, theirs.covars_ = ours.means[:, 0].copy(), ours.covariances[:, 0].copy()
    else:
        theirs = hmm.GMMHMM(STATES, ours.weights.shape[1], init_params="", **options)
        theirs.weights_, theirs.means_ = ours.weights.copy(), ours.means.copy()
        theirs.covars_ = ours.covariances.copy()
        theirs._init = lambda *_: None  # it would run k-means, and throw the result away
    theirs.startprob_ = model.transitions[-1, :-1].copy()
    theirs.transmat_ = model.transitions[:-1, :-1].copy()
    frames = np.concatenate(sequences)
    theirs.fit(frames.reshape(len(frames), -1), [len(each) for each in sequences])
    return theirs.monitor_.history[0]


def with_streamrec(model: Hmm, sequences: list[Frames]) -> float:
    return baum_welch(model, sequences, ITERATIONS, -np.inf)[1][0]


def timed(run: partial[float]) -> tuple[float, float]:
    """Milliseconds for an iteration, and the first log-likelihood."""
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        likelihood = run()
        seconds.append(time.process_time() - began)
    return 1000 * min(seconds) / ITERATIONS, likelihood


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, nargs="?")
    vectors = recordings(parser.parse_args().manifest)
    codebook = lbg(np.concatenate(vectors), SYMBOLS)
    cases = {
        "4 Gaussians": (start(vectors, 4), vectors),
        "1 Gaussian": (start(vectors, 1), vectors),
        "1 full Gaussian": (start(vectors, 1, full=True), vectors),
        "discrete": (start(vectors, 0), [nearest(each, codebook) for each in vectors]),
    }
    print(f"{len(vectors)} sequences, {sum(map(len, vectors))} frames, {STATES} states")
    for name, case in cases.items():
        ours, likelihood = timed(partial(with_streamrec, *case))
        others = [timed(partial(with_hmmlearn, *case, way)) for way in ("log", "scaling")]
        assert np.allclose([same for _, same in others], likelihood)
        theirs = min(others)[0]
        print(f"{name:16}{ours:7.1f} ms, hmmlearn {theirs:7.1f} ms: {theirs / ours:.1f} times")


if __name__ == "__main__":
    main()
