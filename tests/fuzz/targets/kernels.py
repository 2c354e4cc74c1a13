"""The compiled code, on random graphs, models and scores. An input is the seed of a generator."""

import math
import zlib

import numpy as np
from fuzz.harness import Target, target

SOUND = np.r_[np.zeros(800), np.random.default_rng(0).normal(0, 0.1, 4000)].astype(np.float32)
UNITS = 9


def search_sound(model, word="go"):
    """A model that was accepted must give numbers, and the search must take them."""
    from streamrec.language.automaton import AutomatonBuilder
    from streamrec.search.beam import BeamSearch

    loop, scorer = AutomatonBuilder(), model.new_scorer()
    loop.add_arc(0, word, 0)
    loop.set_final(0)
    search = BeamSearch(model.graph(loop.build()), model.search)
    scorer.begin()
    scores = np.concatenate(
        [each for each in (scorer.push(SOUND), scorer.flush()) if len(each)] or [SOUND[:0, None]]
    )
    _decode(search, scores)
    assert (scores < np.inf).all(), "a score is NaN or infinite"
    scorer.adapt(0, np.resize(model.hmms.units[0], len(scores)), 1.0)
    scorer.pause()


def search_language(automaton):
    from streamrec.search.beam import BeamSearch
    from streamrec.search.graph import compile_graph
    from streamrec.search.params import SearchParams

    random = np.random.default_rng(0)
    hmms = _hmms(random, 2, 3)
    spelt = {word: [("0", "1")[n % 2 :]] for n, word in enumerate(automaton.words)}
    graph = compile_graph(hmms, automaton, spelt, {("2",): 1.0})
    params = SearchParams(beam=50, max_tokens=5, lm_weight=100, max_delay_frames=4)
    _decode(BeamSearch(graph, params), random.normal(-5, 3, (12, UNITS)).astype(np.float32))


def _decode(search, scores):
    from streamrec.search.alignment import align_words

    words = []
    for start in range(0, len(scores), 7):
        search.step(scores[start : start + 7])
        words += search.commit()
        search.best_words()
        search.best_path()
    align_words(search.graph, scores, (words + search.finish())[:3])


def _seeded(run):
    def read(path):
        run(np.random.default_rng(zlib.crc32(path.read_bytes())))

    return Target(read, {"seed": b"any sixteen bytes"})


def _spoilt(random, values, extremes):
    """In one case of three, some or all of the values are extreme."""
    share = random.choice([0, 0, 0, 0, 0.01, 0.3, 1], p=[*[1 / 6] * 4, *[1 / 9] * 3])
    some = random.choice(extremes, random.integers(1, 3))
    return np.where(random.random(values.shape) < share, random.choice(some, values.shape), values)


def _hmms(random, states, symbols):
    from streamrec.search.hmms import HmmSet

    classes, count = random.integers(1, symbols + 1), random.integers(1, 20)
    transitions = np.log(random.uniform(0.1, 1, (3, states + 1, states + 1)))
    return HmmSet(
        symbols=tuple(map(str, range(symbols))),
        context_class=random.integers(0, classes, symbols, np.int32),
        silence=symbols - 1,
        hmm_of=random.integers(
            0, count, (4, symbols, random.choice([1, classes]), classes), np.int32
        ),
        units=random.integers(0, UNITS, (count, states), np.int32),
        topology=random.integers(0, 3, count, np.int32),
        transitions=_spoilt(random, transitions, [-np.inf, -np.inf, 0, -1e30]).astype(np.float32),
    )


def _random_search(random, extreme_scores):
    from streamrec.language.automaton import EPSILON, Automaton
    from streamrec.search import beam
    from streamrec.search.graph import compile_graph
    from streamrec.search.params import SearchParams

    def pick(*options):
        return options[random.integers(len(options))]

    def spelling():
        return tuple(map(str, random.integers(0, len(hmms.symbols), pick(1, 1, 2, 3, 6, longest))))

    hmms, longest = (
        _hmms(random, pick(1, 2, 3, 3, 4, 5, 8, 64), pick(1, 2, 5, 17, 40)),
        pick(4, 200),
    )
    words = [f"w{n}" for n in range(pick(1, 3, 30, 300))]
    states, arcs = pick(1, 2, 10, 300), pick(0, 1, 10, 100, 3000)
    source, target = random.integers(0, states, (2, arcs), np.int32)
    word = random.integers(0, len(words), arcs, np.int32)
    word[(source < target) & (random.random(arcs) < pick(0, 0.2, 1))] = EPSILON
    score = _spoilt(random, -3 * random.random(arcs), [-np.inf, -228, 0, 228]).astype(np.float32)
    final = _spoilt(random, -random.random(states), [-np.inf]).astype(np.float32)
    spelt = {each: [spelling() for _ in range(pick(0, 1, 1, 3))] for each in words}
    fillers = {spelling(): pick(0.0, 10.0) for _ in range(pick(0, 1, 3))}
    graph = compile_graph(
        hmms, Automaton(words, 0, final, source, word, score, target), spelt, fillers
    )
    params = SearchParams(
        beam=pick(0.5, 10, 100, 1e4, math.inf),
        word_beam=pick(1, 80, math.inf),
        max_tokens=pick(1, 10, 100, 500),
        lookahead_weight=pick(1, 11),
        lm_weight=pick(0.01, 1, 8, 100),
        word_penalty=pick(0, 5),
        max_delay_frames=pick(1, 20, math.inf),
        commit_margin=pick(0, 30, math.inf),
    )
    usual, beam.MIN_NETWORK_NODES = beam.MIN_NETWORK_NODES, 0  # so that it fills up
    try:
        search = beam.BeamSearch(graph, params)
    finally:
        beam.MIN_NETWORK_NODES = usual
    for _ in range(2):
        scores = random.normal(-5, pick(0, 3, 300), (pick(0, 1, 10, 60), UNITS))
        _decode(search, _spoilt(random, scores, extreme_scores).astype(np.float32))
        search.narrow(pick(1, 0.3))
        search.begin(int(random.integers(states)), int(random.integers(states)))


@target(20, is_compiled=True)
def search(folder):
    return _seeded(lambda random: _random_search(random, [-np.inf, -1e30, -1e9, 0, 1e9]))


@target(20, is_compiled=True)
def search_overflow(folder):
    """Scores as a network gives them whose weights are damaged, but still numbers."""

    def run(random):
        with np.errstate(all="ignore"):
            _random_search(random, [np.nan, np.inf, 3e38, -3e38])

    return _seeded(run)


@target(40, is_compiled=True)
def scorer(folder):
    from streamrec.models.sphinx.mixtures import TiedMixtures, pack
    from streamrec.models.sphinx.senones import KERNELS, SenoneScorer

    def run(random):
        codebooks, streams, senones = map(
            random.choice, ([1, 2, 9], [1, 3, 4], [1, 15, 16, 17, 150])
        )
        shape = (
            codebooks,
            streams,
            random.choice([1, 15, 16, 17, 130]),
            random.choice([1, 2, 13, 39]),
        )
        means = _spoilt(random, random.normal(0, 3, shape), [0, 1e6, -1e6])
        variances = _spoilt(random, random.uniform(0.1, 9, shape), [0, 1e-4, 1e6])
        weights = _spoilt(random, random.random((senones, *shape[1:3])), [0, 1e-7, 1])
        owners = random.integers(0, codebooks, senones, np.int32)
        packed = pack(TiedMixtures(*map(np.float32, (means, variances, weights)), owners))
        features = random.normal(0, 3, (random.choice([0, 1, 3, 4, 5, 70]), streams * shape[3]))
        features = _spoilt(random, features, [0, 1e9, 3e38, np.inf, np.nan]).astype(np.float32)
        for kernel in KERNELS:
            SenoneScorer(packed, random.choice([0, 4, 30]), random.choice([11, 200]), kernel)(
                features
            )

    return _seeded(run)


@target(60, is_compiled=True)
def trellis(folder):
    from streamrec.hmm.graph import HmmGraph
    from streamrec.hmm.scaled import sum_by_symbol

    def run(random):
        states, arcs = random.integers(1, 12), random.integers(0, 60)
        weight = _spoilt(random, -3 * random.random(arcs), [-np.inf, -1e30, -800, 0])
        ends = random.integers(0, states + 1, (2, arcs))
        graph = HmmGraph(random.integers(0, UNITS, states), *ends, weight)
        lengths = random.integers(1, 30, random.integers(1, 5)).tolist()
        scores = random.normal(-5, random.choice([3, 500]), (sum(lengths), UNITS))
        scores = _spoilt(random, scores, [-1e30, -800, 0, 1e6])
        graph.viterbi(scores)
        graph.backward(scores)
        occupancy = graph.expect(scores, lengths).occupancy
        sum_by_symbol(random.integers(0, 4, len(scores), np.int32), occupancy, 4)

    return _seeded(run)


@target(10, is_compiled=True)
def recognizer(folder):
    """The high-pass filter, the detector, the front end and adaptation, on extreme sound."""
    from fuzz.targets.models import write_sphinx

    from streamrec import Recognizer

    loaded = Recognizer(model=str(write_sphinx(folder)))

    def run(random):
        stream = loaded.fork()
        for _ in range(random.integers(1, 8)):
            time = np.arange(random.choice([0, 1, 159, 640, 9000])) * random.uniform(0, np.pi)
            shape = [
                np.sin(time),
                np.sign(np.sin(time)),
                time * 0 + 1,
                random.uniform(-1, 1, len(time)),
            ]
            level = random.choice([0, 1e-40, 1e-4, 0.3, 0.3, 1, 1e5])
            stream.feed(level * shape[random.integers(4)])
            if random.random() < 0.1:
                stream.skip(int(random.integers(10**6)))
        stream.finish()

    return _seeded(run)
