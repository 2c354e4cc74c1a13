import numpy as np
import pytest

from streamrec.hmm.clustering import bees, even_segments, kmeans, lbg, nearest, segmental_kmeans

CORNERS = np.array([[0, 0], [3, 9], [10, 1], [12, 14]])


def distortion(points, labels):
    clusters = (points[labels == label] for label in set(labels))
    return sum(((each - each.mean(0)) ** 2).sum() for each in clusters)


def cluster(method, points, size):
    return lbg(points, size) if method == "lbg" else kmeans(points, size, np.random.default_rng(0))


@pytest.mark.parametrize("method", ["kmeans", "lbg"])
def test_well_separated_clusters_are_found(method):
    points = np.random.default_rng(1).normal(np.repeat(CORNERS, 100, 0), 0.5)
    centres = cluster(method, points, 4)
    assert centres[centres[:, 0].argsort()] == pytest.approx(CORNERS, abs=0.2)


@pytest.mark.parametrize("method", ["kmeans", "lbg"])
def test_more_centres_than_distinct_points_is_no_fault(method):
    points = np.repeat(CORNERS, 2, 0).astype(float)
    centres = cluster(method, points, 16)
    assert centres[nearest(points, centres)] == pytest.approx(points)


def test_a_larger_codebook_distorts_less():
    points = np.random.default_rng(2).normal(size=(1000, 3))
    errors = [distortion(points, nearest(points, lbg(points, size))) for size in (1, 2, 5, 8, 32)]
    assert np.all(np.diff(errors) < 0)


@pytest.mark.parametrize("method", ["kmeans", "bees"])
def test_ordered_clustering_finds_the_true_walls(method):
    random = np.random.default_rng(3)
    truth = [np.repeat(range(4), random.integers(4, 12, 4)) for _ in range(5)]
    sequences = [random.normal(CORNERS[labels], 0.5) for labels in truth]
    found = bees(sequences, 4, random) if method == "bees" else segmental_kmeans(sequences, 4)
    assert found.tolist() == np.concatenate(truth).tolist() != even_segments(sequences, 4).tolist()
