import itertools
import math
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest

from streamrec.errors import ModelError
from streamrec.language.automaton import EPSILON, Automaton, AutomatonBuilder
from streamrec.search import beam
from streamrec.search.beam import BeamSearch
from streamrec.search.graph import compile_graph
from streamrec.search.hmms import HmmSet
from streamrec.search.params import SearchParams
from streamrec.search.reference import ReferenceSearch

UNITS = 40
WIDE = SearchParams(beam=1e5, max_tokens=10_000, lm_weight=1.7, word_penalty=0.4)


@dataclass
class World:
    hmms: HmmSet
    automaton: Automaton
    pronunciations: dict
    fillers: dict

    def fast(self, params=WIDE):
        return BeamSearch(compile_graph(*vars(self).values()), params)

    def text(self, hits):
        return tuple(self.automaton.words[hit.word] for hit in hits)


def random_hmms(random, states):
    """Any topology: skips, steps back, and several ways in and out."""
    transitions = np.log(random.uniform(0.1, 1, (3, states + 1, states + 1)))
    chain = np.eye(states + 1, dtype=bool) | np.roll(np.eye(states + 1, dtype=bool), 1, axis=1)
    allowed = chain | (random.random(transitions.shape) < np.array([0, 0.3, 0.6])[:, None, None])
    allowed[:, states, states] = False
    return HmmSet(
        symbols=("a", "b", "c", "SIL", "NOISE"),
        context_class=np.array([0, 1, 2, 3, 3], np.int32),
        silence=3,
        hmm_of=(random.integers(0, 3, (4, 5, 4, 4)) + 3 * np.arange(5)[:, None, None]).astype("i4"),
        units=random.integers(0, UNITS, (15, states)).astype(np.int32),
        topology=random.integers(0, 3, 15).astype(np.int32),
        transitions=np.where(allowed, transitions, -np.inf).astype(np.float32),
    )


def random_world(seed, states, words, longest, fillers=("SIL", "NOISE")):
    random = np.random.default_rng(seed)
    pronunciations = {
        f"w{word}": [
            tuple(random.choice(list("abc"), random.integers(1, longest + 1)))
            for _ in range(random.integers(1, 3))
        ]
        for word in range(words)
    }
    builder = AutomatonBuilder()
    for state in (0, builder.add_state(), builder.add_state()):
        for _ in range(words):
            word = f"w{random.integers(words)}"
            builder.add_arc(state, word, int(random.integers(3)), -2 * random.random())
        for later in range(state + 1, 3):
            if random.random() < 0.6:
                builder.add_arc(state, None, later, random.normal(-0.5, 0.5))
    builder.set_final(2, -random.random())
    builder.set_final(int(random.integers(3)), -random.random())
    penalties = {(name,): 3 * random.random() for name in fillers}
    world = World(random_hmms(random, states), builder.build(), pronunciations, penalties)
    return world, lambda frames: random.normal(-5, 3, (frames, UNITS)).astype(np.float32)


def brute_force(world, scores):
    """Spell out every sentence that fits, and score each as one long HMM."""
    hmms, automaton, outside = world.hmms, world.automaton, world.hmms.units.shape[1]

    def sentences(state, room):
        yield [], WIDE.lm_weight * automaton.final[state]
        steps = [(None, filler, state, -penalty) for filler, penalty in world.fillers.items()]
        for arc in np.flatnonzero(automaton.source == state):
            score, target = WIDE.lm_weight * automaton.score[arc], automaton.target[arc]
            if automaton.word[arc] == EPSILON:
                steps.append((None, (), target, score))
            else:
                word = automaton.words[automaton.word[arc]]
                score -= WIDE.word_penalty
                steps += [(word, spelt, target, score) for spelt in world.pronunciations[word]]
        for word, spelt, target, score in steps:
            if len(spelt) <= room:
                for rest, more in sentences(target, room - len(spelt)):
                    yield [(word, spelt), *rest], score + more

    def acoustic(sentence):
        places = [(i == 0) + 2 * (i == len(s) - 1) for _, s in sentence for i in range(len(s))]
        symbols = [hmms.symbols.index(symbol) for _, spelt in sentence for symbol in spelt]
        classes = hmms.context_class[[hmms.silence, *symbols, hmms.silence]]
        arriving = [0, *[-math.inf] * len(scores)]
        for hmm in hmms.hmm_of[places, symbols, classes[:-2], classes[2:]]:
            matrix = hmms.transitions[hmms.topology[hmm]]
            inside, leaving = np.full(outside, -np.inf), [-math.inf]
            for entry, frame in zip(arriving, scores, strict=False):
                moved = (np.r_[inside, entry][:, None] + matrix[:, :outside]).max(axis=0)
                inside = moved + frame[hmms.units[hmm]]
                leaving.append((inside + matrix[:outside, outside]).max())
            arriving = leaving
        return arriving[-1]

    return max(
        (score + acoustic(sentence), tuple(word for word, _ in sentence if word))
        for sentence, score in sentences(automaton.start, len(scores))
        if score > -math.inf and any(spelt for _, spelt in sentence)
    )


def stream(search, scores):
    hits = []
    for frame in scores:
        search.step(frame[None])
        hits += search.commit()
    return hits, search.finish()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_both_searches_equal_brute_force(seed):
    world, scores = random_world(seed, states=1 + seed % 2, words=2, longest=2, fillers=["SIL"])
    frames = scores(4)
    score, words = brute_force(world, frames)
    reference = ReferenceSearch(*vars(world).values(), WIDE).decode(frames)
    fast = world.fast()
    fast.step(frames)
    assert world.text(fast.finish()) == reference.words == words
    assert fast.final_score == pytest.approx(score, abs=1e-3)
    assert reference.score == pytest.approx(score, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "states"), list(enumerate([1, 2, 3, 3, 5] * 2)))
def test_the_fast_search_equals_the_reference(seed, states):
    world, scores = random_world(seed, states, words=6, longest=4)
    frames = scores(18)
    reference = ReferenceSearch(*vars(world).values(), WIDE).decode(frames)
    fast = world.fast()
    fast.step(frames)
    assert world.text(fast.finish()) == reference.words
    assert fast.final_score == pytest.approx(reference.score, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_without_a_deadline_streamed_words_are_the_best_path_at_the_end(seed):
    world, scores = random_world(seed, 3, words=12, longest=4)
    frames, params = scores(3000), replace(WIDE, beam=20)
    whole = world.fast(params)
    whole.step(frames)
    early, late = stream(world.fast(params), frames)
    assert world.text(early + late) == world.text(whole.finish())
    assert len(early) > len(late)


@pytest.mark.parametrize("seed", range(6))
def test_no_committed_word_is_retracted(seed):
    """The path that wins in the end has a score that the committed words can give, and no more."""
    world, scores = random_world(seed, 3, words=5, longest=3)
    frames = scores(40)
    search = world.fast(replace(WIDE, max_delay_frames=4, commit_margin=3))
    early, late = stream(search, frames)
    assert early
    said, automaton, builder = world.text(early + late), world.automaton, AutomatonBuilder()
    for _ in range(3 * len(said) + 2):
        builder.add_state()
    arcs = zip(automaton.source, automaton.word, automaton.target, automaton.score, strict=True)
    for (source, word, target, score), n in itertools.product(arcs, range(len(said) + 1)):
        if word == EPSILON:
            builder.add_arc(3 * n + source, None, 3 * n + target, score)
        elif said[n : n + 1] == (automaton.words[word],):
            builder.add_arc(3 * n + source, said[n], 3 * n + 3 + target, score)
    for state, score in enumerate(automaton.final):
        builder.set_final(3 * len(said) + state, score)
    forced = replace(world, automaton=builder.build()).fast()
    forced.step(frames)
    assert forced.finish()
    assert not search.complete or search.final_score <= forced.final_score + 1e-3
    assert all(a.end <= b.start < b.end for a, b in itertools.pairwise(early + late))


def test_no_word_of_the_best_path_waits_past_the_deadline():
    world, scores = random_world(1, 3, words=12, longest=4)
    search = world.fast(replace(WIDE, max_delay_frames=6))
    committed = 0
    for frame in scores(400):
        search.step(frame[None])
        committed += len(search.commit())
        assert all(search.frame - hit.end < 6 for hit in search.best_path())
    assert committed > 20


def test_clearing_the_network_never_changes_the_result(monkeypatch):
    world, scores = random_world(2, 3, words=3000, longest=9)
    frames, params = scores(600), replace(WIDE, beam=14, max_tokens=200)
    monkeypatch.setattr(beam, "MIN_NETWORK_NODES", 2**20)
    roomy = stream(world.fast(params), frames)
    monkeypatch.setattr(beam, "MIN_NETWORK_NODES", 2**14)
    assert stream(world.fast(params), frames) == roomy


def test_countless_ways_around_optional_parts_are_not_tried_one_by_one():
    world, scores = random_world(2, 3, words=4, longest=2)
    builder, state = AutomatonBuilder(), 0
    for _ in range(60):
        left, right, after = (builder.add_state() for _ in range(3))
        for number, side in enumerate((left, right)):
            builder.add_arc(state, None, side, -0.01 * number)
            builder.add_arc(side, None, after)
            builder.add_arc(side, f"w{number}", 0, -1)
        state = after
    builder.set_final(0)
    search = replace(world, automaton=builder.build()).fast(replace(WIDE, beam=20))
    search.step(scores(60))
    assert len(search.finish()) > 2


def test_the_histogram_bounds_the_live_tokens():
    world, scores = random_world(2, 3, words=3000, longest=9)
    frames, live = scores(200), {}
    for limit in (100, 10_000):
        search = world.fast(replace(WIDE, beam=30, max_tokens=limit))
        search.step(frames)
        live[limit] = search.token_frames / len(frames)
    assert live[100] < live[10_000] / 5


def test_phone_look_ahead_prunes_without_losing_a_clear_path():
    world, _ = random_world(2, 3, words=300, longest=6)
    hmms, units = world.hmms, np.arange(45, dtype=np.int32).reshape(15, 3)
    world = replace(world, hmms=replace(hmms, units=units, topology=0 * hmms.topology))
    spoken = np.random.default_rng(0).integers(3, size=40).repeat(5)
    frames = np.where(np.arange(45) // 9 == spoken[:, None], 0, -3).astype(np.float32)
    plain, eager = (world.fast(replace(WIDE, beam=30, lookahead_weight=w)) for w in (1, 5))
    for search in (plain, eager):
        search.step(frames)
        search.finish()
    assert eager.final_score == pytest.approx(plain.final_score, abs=1e-2)
    assert eager.token_frames < plain.token_frames


@pytest.mark.slow
def test_memory_is_flat_and_scores_exact_in_endless_speech():
    world, scores = random_world(3, 3, words=12, longest=4)
    search = world.fast(replace(WIDE, beam=15, max_delay_frames=30))
    frames, sizes, gains = scores(500) - 100, [], []
    tracemalloc.start()
    for _ in range(60):
        before = search.best_score
        for block in np.split(frames, 20):
            search.step(block)
            search.commit()
        sizes.append(tracemalloc.get_traced_memory()[0])
        gains.append(search.best_score - before)
    tracemalloc.stop()
    assert sizes[-1] - sizes[20] < 20_000
    assert gains[-1] == pytest.approx(gains[20], abs=0.01)


def test_a_sentence_that_is_cut_off_is_not_complete():
    world, scores = random_world(0, 3, words=2, longest=2)
    builder = AutomatonBuilder()
    for state in range(30):
        builder.add_arc(state, "w0", builder.add_state())
    builder.set_final(30)
    search = replace(world, automaton=builder.build()).fast()
    search.step(scores(10))
    search.finish()
    assert not search.complete


def test_a_loop_of_epsilons_is_refused():
    world, _ = random_world(0, 3, words=2, longest=2)
    builder = AutomatonBuilder()
    builder.add_arc(0, None, builder.add_state())
    builder.add_arc(1, None, 0)
    with pytest.raises(ModelError, match="without a word"):
        replace(world, automaton=builder.build()).fast()
