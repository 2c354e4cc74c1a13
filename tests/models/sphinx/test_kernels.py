from dataclasses import replace

import numpy as np
import pytest

from streamrec.models.sphinx.mixtures import (
    SHARPNESS,
    TiedMixtures,
    pack,
    pack_moments,
    unpack_moments,
)
from streamrec.models.sphinx.senones import KERNELS, SenoneScorer

SHAPES = {
    "tied by phone": (3, 128, [1, 17, 40, 70, 100, 150]),
    "continuous": (1, 5, [1] * 9),
    "one codebook": (4, 80, [300]),
}
"""Streams, Gaussians, and the senones of each codebook: all remainders of a vector occur."""


@pytest.fixture(scope="module", params=SHAPES)
def model(request):
    streams, gaussians, senones = SHAPES[request.param]
    random = np.random.default_rng(0)
    shape = len(senones), streams, gaussians, 12 // streams
    weights = random.dirichlet([0.3] * gaussians, (sum(senones), streams)).clip(1e-7)
    moments = random.normal(0, 8, shape), random.uniform(10, 90, shape)
    codebook = random.permutation(np.arange(len(senones), dtype=np.int32).repeat(senones))
    mixtures = TiedMixtures(*map(np.float32, (*moments, weights)), codebook)
    return mixtures, pack(mixtures), random.normal(0, 8, (11, 12)).astype(np.float32)


@pytest.mark.parametrize("power", [1, SHARPNESS])
@pytest.mark.parametrize("kernel", KERNELS)
def test_each_kernel_gives_the_plain_sum_but_for_rounding(model, kernel, power):
    mixtures, packed, features = model
    raised = mixtures.weights**power
    mixtures = replace(mixtures, weights=raised / raised.sum(axis=2, keepdims=True))
    exact = np.array([mixtures.exact_scores(frame) for frame in features])
    scorer = SenoneScorer(packed, 30, 200, kernel, is_sharp=power > 1)
    error = scorer(features)[:, packed["column"]] - exact
    streams = mixtures.means.shape[1]
    assert abs(error).max() < 0.45 * streams * power
    assert abs(error).mean() < 0.1 * streams * power


@pytest.mark.parametrize("kernel", KERNELS)
def test_all_kernels_round_alike(model, kernel):
    _, packed, features = model
    found, portable = (SenoneScorer(packed, 4, 11, k)(features) for k in (kernel, "portable"))
    assert np.mean(abs(found - portable) > 1e-3) < 0.01


@pytest.mark.parametrize("kernel", KERNELS)
def test_batching_changes_no_bit(model, kernel):
    _, packed, features = model
    scorer = SenoneScorer(packed, 4, 11, kernel)
    np.testing.assert_array_equal(scorer(features), [scorer(frame[None])[0] for frame in features])


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_few_columns_are_scored_again_to_the_bit(model, kernel):
    _, packed, features = model
    scorer, columns = SenoneScorer(packed, 4, 2, kernel), packed["column"][[7, 2, 7, 0]]
    scores, ceilings = scorer.with_ceilings(features)
    np.testing.assert_array_equal(scorer.rescore(features, ceilings, columns), scores[:, columns])
    with pytest.raises(ValueError, match="no such column"):
        scorer.rescore(features, ceilings, np.int32([scores.shape[1]]))


def test_packing_keeps_means_and_deviations_to_one_part_in_250():
    random = np.random.default_rng(0)
    means = random.normal(0, 30, (2, 3, 13, 32)).astype(np.float32)
    variances = np.exp(random.uniform(-5, 8, means.shape)).astype(np.float32)
    is_used = random.random((2, 3, 32)) < 0.9
    found = unpack_moments(pack_moments(means, variances, is_used))
    np.testing.assert_allclose(found[0], means, rtol=1 / 250)
    np.testing.assert_allclose(np.sqrt(found[1]), np.sqrt(variances), rtol=1 / 250)
    np.testing.assert_array_equal(found[2], is_used)
