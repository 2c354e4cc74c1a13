import itertools

import numpy as np
import pytest
from hmmlearn import hmm as referee
from hypothesis import given
from hypothesis import strategies as st

from streamrec.hmm.emissions import Discrete, Mixtures
from streamrec.hmm.graph import HmmGraph
from streamrec.hmm.model import Hmm, baum_welch, kl_distance
from streamrec.hmm.semitied import semi_tied
from streamrec.hmm.topology import free, left_right

KINDS = ["discrete", "diagonal", "full", "diagonal mixture", "full mixture"]
TOPOLOGIES = {"left-right": left_right(3), "skipping": left_right(3, skips=1), "free": free(3)}
NO_EXIT = free(3) * [1, 1, 1, 0]


def random_hmm(kind, shape, random, floor=1e-9):
    transitions = shape * random.uniform(0.5, 1.5, shape.shape)
    transitions /= transitions.sum(1, keepdims=True)
    if kind == "discrete":
        return Hmm(transitions, Discrete(random.dirichlet(np.ones(4) * 3, 3), floor))
    components = 2 if "mixture" in kind else 1
    roots = random.normal(0, 0.5, (3, components, 2, 2))
    covariances = roots @ roots.swapaxes(2, 3) + 0.5 * np.eye(2)
    if "diagonal" in kind:
        covariances = np.diagonal(covariances, axis1=2, axis2=3).copy()
    weights = random.dirichlet(np.ones(components) * 5, 3)
    means = random.normal(0, 2, (3, components, 2))
    return Hmm(transitions, Mixtures(weights, means, covariances, np.full(2, floor)))


def as_hmmlearn(kind, hmm):
    ours, options = hmm.emissions, {"init_params": "", "n_iter": 1}
    covariance = "full" if "full" in kind else "diag"
    if kind == "discrete":
        model = referee.CategoricalHMM(3, n_features=4, **options)
        model.emissionprob_ = ours.probabilities.copy()
    elif "mixture" in kind:
        model = referee.GMMHMM(3, 2, covariance_type=covariance, **options)
        model.weights_, model.means_ = ours.weights.copy(), ours.means.copy()
        model.covars_ = ours.covariances.copy()
    else:
        model = referee.GaussianHMM(3, covariance, covars_prior=0, **options)
        model.means_, model.covars_ = ours.means[:, 0].copy(), ours.covariances[:, 0].copy()
    model.startprob_, model.transmat_ = hmm.transitions[-1, :-1], hmm.transitions[:-1, :-1]
    return model


def column(frames):
    return frames.reshape(len(frames), -1)


@pytest.mark.parametrize("kind", KINDS)
def test_likelihood_posteriors_and_best_path_equal_hmmlearn(kind):
    random = np.random.default_rng(1)
    hmm = random_hmm(kind, NO_EXIT, random)
    frames, _ = hmm.sample(random, 200)
    theirs = as_hmmlearn(kind, hmm)
    likelihood, posteriors = theirs.score_samples(column(frames))
    (total, alpha), (same, beta) = hmm.forward(frames), hmm.backward(frames)
    assert [total, same] == pytest.approx([likelihood] * 2)
    assert np.exp(alpha + beta - total) == pytest.approx(posteriors, abs=1e-9)
    best, path = theirs.decode(column(frames))
    assert hmm.viterbi(frames)[0] == pytest.approx(best)
    assert hmm.viterbi(frames)[1].tolist() == path.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_baum_welch_update_equals_hmmlearn(kind):
    random = np.random.default_rng(2)
    source, start = random_hmm(kind, NO_EXIT, random), random_hmm(kind, NO_EXIT, random)
    sequences = [source.sample(random, length)[0] for length in (700, 1, 450, 90)]
    theirs = as_hmmlearn(kind, start)
    theirs.fit(column(np.concatenate(sequences)), [len(each) for each in sequences])
    ours, _ = baum_welch(start, sequences, iterations=1)
    assert ours.transitions[:-1, :-1] == pytest.approx(theirs.transmat_)
    assert ours.transitions[-1, :-1] == pytest.approx(theirs.startprob_)
    if kind == "discrete":
        assert ours.emissions.probabilities == pytest.approx(theirs.emissionprob_)
        return
    assert ours.emissions.means.ravel() == pytest.approx(theirs.means_.ravel())
    covariances = ours.emissions.covariances
    if "mixture" in kind:
        assert ours.emissions.weights == pytest.approx(theirs.weights_)
        # Its mixtures measure their spread about the means from before the update.
        shift = ours.emissions.means - start.emissions.means
        outer = shift[..., None] * shift[..., None, :] if "full" in kind else shift**2
        covariances = covariances + outer
    expected = theirs.covars_ if kind != "diagonal" else np.diagonal(theirs.covars_, 0, 1, 2)
    assert covariances.ravel() == pytest.approx(expected.ravel())


@given(st.sampled_from(KINDS), st.sampled_from(list(TOPOLOGIES)), st.integers(3, 5), st.integers(0))
def test_the_recursions_equal_a_sum_over_every_path(kind, topology, length, seed):
    random = np.random.default_rng(seed)
    hmm = random_hmm(kind, TOPOLOGIES[topology], random)
    frames = hmm.emissions.sample(random.integers(0, 3, length), random)
    densities = np.exp(hmm.emissions.evaluate(frames)[0])
    chances, counts = {}, np.zeros((4, 4))
    for path in itertools.product(range(3), repeat=length):
        steps = (3, *path), (*path, 3)
        chances[path] = hmm.transitions[steps].prod() * densities[range(length), path].prod()
        np.add.at(counts, steps, chances[path])
    total = sum(chances.values())
    assert hmm.forward(frames)[0] == pytest.approx(np.log(total))
    assert hmm.backward(frames)[0] == pytest.approx(np.log(total))
    best, path = hmm.viterbi(frames)
    assert [best, np.log(chances[tuple(path)])] == pytest.approx(
        [np.log(max(chances.values()))] * 2
    )
    assert hmm.accumulate([frames]).transitions == pytest.approx(counts / total, abs=1e-12)


@given(st.sampled_from(KINDS), st.sampled_from(list(TOPOLOGIES)), st.integers(0))
def test_em_never_lowers_the_likelihood_even_against_a_floor(kind, topology, seed):
    random = np.random.default_rng(seed)
    floor = 0.02 if kind == "discrete" else 0.4
    source = random_hmm(kind, left_right(3, stay=0.8), random)
    start = random_hmm(kind, TOPOLOGIES[topology], random, floor)
    sequences = [source.sample(random)[0] for _ in range(4)]
    start = start.updated(start.accumulate(sequences))
    trained, history = baum_welch(start, sequences, 12, tolerance=-np.inf)
    assert np.diff(history).min() > -1e-8
    if kind == "discrete":
        assert trained.emissions.probabilities.min() >= floor
        assert trained.emissions.probabilities.sum(1) == pytest.approx(1)
    elif "full" in kind:
        assert np.linalg.eigvalsh(trained.emissions.covariances).min() >= floor - 1e-9
    else:
        assert trained.emissions.covariances.min() >= floor


@pytest.mark.parametrize("full", [False, True])
def test_a_known_hmm_is_recovered_from_its_samples(full):
    random = np.random.default_rng(3)
    source = random_hmm("full" if full else "diagonal", left_right(3, stay=0.8), random)
    sequences = [source.sample(random)[0] for _ in range(600)]
    frames = np.concatenate(sequences)
    flat = Mixtures.flat(3, frames.mean(0), frames.var(0), np.full(2, 1e-3), full)
    start = Hmm(left_right(3), flat)
    found, _ = baum_welch(start, sequences, 50)
    assert found.transitions == pytest.approx(source.transitions, abs=0.04)
    assert found.emissions.means == pytest.approx(source.emissions.means, abs=0.1)
    assert found.emissions.covariances == pytest.approx(source.emissions.covariances, abs=0.15)
    assert kl_distance(source, found, random) < 0.1 < 5 < kl_distance(source, start, random)


def test_splitting_finds_the_two_halves_of_a_mixture():
    random = np.random.default_rng(4)
    frames = random.normal(np.where(random.random((2000, 1)) < 0.3, -3, 2), 1)
    flat = Mixtures.flat(1, frames.mean(0), frames.var(0), np.array([1e-3]))
    found, _ = baum_welch(Hmm(left_right(1), flat.split(2)), [frames], 200, 1e-9)
    assert found.emissions.means.ravel() == pytest.approx([-3, 2], abs=0.1)
    assert found.emissions.weights.ravel() == pytest.approx([0.3, 0.7], abs=0.03)


def test_the_kl_distance_of_two_gaussians_is_the_known_one():
    def single(mean):
        one = np.ones(1)
        return Hmm(left_right(1, stay=0), Mixtures.flat(1, mean * one, one, one))

    distance = kl_distance(single(0), single(2), np.random.default_rng(5), samples=1000)
    assert distance == pytest.approx(2**2 / 2, abs=0.15)


def test_statistics_of_parts_merge_into_those_of_the_whole():
    random = np.random.default_rng(6)
    hmm = random_hmm("diagonal mixture", free(3), random)
    sequences = [hmm.sample(random)[0] for _ in range(9)]
    merged, whole = hmm.accumulate(sequences[:4]), hmm.accumulate(sequences)
    merged += hmm.accumulate(sequences[4:])
    assert merged.emissions == pytest.approx(whole.emissions)
    assert merged.transitions == pytest.approx(whole.transitions)
    assert (merged.log_likelihood, merged.frames) == (
        pytest.approx(whole.log_likelihood),
        whole.frames,
    )


def test_a_sequence_too_short_for_the_model_is_impossible_and_counts_for_nothing():
    hmm = random_hmm("diagonal", left_right(3), np.random.default_rng(7))
    frames = np.zeros((2, 2))
    assert hmm.log_likelihood(frames) == hmm.viterbi(frames)[0] == -np.inf
    statistics = hmm.accumulate([frames])
    assert statistics.frames == 0 and not statistics.emissions.any()


@given(st.integers(0), st.sampled_from([1, 30, 100, 300, 1000]))
def test_posteriors_are_exact_however_far_apart_the_scores_lie(seed, spread):
    scores = np.random.default_rng(seed).normal(0, spread, (30, 8))
    source, target = np.nonzero(matrix := left_right(8))
    network = HmmGraph(range(8), source, target, np.log(matrix[source, target]))
    (total, alpha), (_, beta) = network.forward(scores), network.backward(scores)
    expected = network.expect(scores, [30])
    assert expected.log_likelihoods == pytest.approx([total])
    assert expected.occupancy == pytest.approx(np.exp(alpha + beta - total), abs=1e-9)
    assert expected.taken.sum() == pytest.approx(31)


def test_semi_tied_axes_lose_nothing_where_the_covariances_share_their_axes():
    random = np.random.default_rng(8)
    mixing = random.normal(size=(3, 3))
    covariances = (mixing * random.uniform(0.2, 5, (6, 1, 1, 3))) @ mixing.T
    full = Mixtures(np.ones((6, 1)), random.normal(size=(6, 1, 3)), covariances, np.full(3, 1e-9))
    frames = full.sample(np.arange(6), random)
    tied = semi_tied(full, np.ones((6, 1)))
    assert tied.evaluate(frames)[0] == pytest.approx(full.evaluate(frames)[0], rel=0.02)


def test_a_path_that_lags_by_thousands_of_nats_is_not_lost():
    means = np.array([0.0, 100, 200]).reshape(3, 1, 1)
    hmm = Hmm(left_right(3), Mixtures(np.ones((3, 1)), means, np.ones((3, 1, 1)), np.ones(1)))
    assert hmm.accumulate([np.zeros((10, 1))]).emissions[:, 0, 0] == pytest.approx([8, 1, 1])
