from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.features.analysis import SphinxAnalyser
from streamrec.features.deltas import Differences
from streamrec.features.filterbank import cepstral_transform
from streamrec.features.mean import CepstralMean
from streamrec.features.settings import MfccSettings
from streamrec.features.variance import CepstralVariance
from streamrec.features.warp import warp_matrix
from streamrec.models.sphinx.adaptation.scorer import LIVE
from streamrec.models.sphinx.adaptation.segment_scorer import MEAN

CHIRP = ((np.arange(16000) ** 2 % 4001 - 2000) / 32768).astype(np.float32)
DEFAULT = MfccSettings()


def cepstra(pieces, settings=DEFAULT):
    analyser = SphinxAnalyser(settings)
    return np.concatenate([*map(analyser.push, pieces), analyser.flush()])


def with_deltas(pieces):
    deltas = Differences(13)
    return np.concatenate([*map(deltas.push, pieces), deltas.flush()])


def test_cepstra_are_those_that_sphinx_computes():
    found = cepstra([CHIRP])
    assert len(found) == 99
    expected = [
        [72.4184, -22.3314, -25.3239, 0.5337],
        [69.9731, -20.3930, -30.4533, -1.1919],
        [70.3299, -8.2831, -19.1203, 2.6455],
    ]
    np.testing.assert_allclose(found[[0, 50, 98]][:, [0, 1, 2, 12]], expected, atol=1e-3)
    plain = cepstra([CHIRP], replace(DEFAULT, suppress_noise=False))[50, [0, 1, 2, 12]]
    np.testing.assert_allclose(plain, [72.6020, -22.5984, -26.0199, -1.1438], atol=1e-3)
    assert cepstra([0 * CHIRP])[:, 0] == pytest.approx(-46.0517, abs=1e-3)


def test_deltas_are_those_that_sphinx_computes():
    found = cepstra([CHIRP])
    frame = with_deltas([found - found.mean(axis=0)])[50, [0, 1, 13, 14, 26, 27]]
    expected = [3.9170, 5.7198, -6.0572, -27.3339, -0.9861, -28.5514]
    np.testing.assert_allclose(frame, expected, atol=1e-3)


@given(st.lists(st.integers(0, 4000), max_size=12))
def test_cutting_the_stream_changes_no_bit(cuts):
    whole = cepstra([CHIRP[:4000]])
    np.testing.assert_array_equal(cepstra(np.split(CHIRP[:4000], sorted(cuts))), whole)
    pieces = np.split(whole, sorted(cut // 160 for cut in cuts))
    np.testing.assert_array_equal(with_deltas(pieces), with_deltas([whole]))


def test_a_warp_moves_a_formant():
    transform = cepstral_transform(DEFAULT)
    formant = transform @ np.exp(-(((np.arange(25) - 12) / 3) ** 2))
    peaks = [
        (np.linalg.pinv(transform) @ warp_matrix(DEFAULT, factor) @ formant).argmax()
        for factor in (0.9, 1, 1.1)
    ]
    assert peaks == [13, 12, 11]


def talk(frames, channel, seed=0):
    """Syllables around `channel`, a third of the time silent with another colour."""
    features = np.random.default_rng(seed).normal(0, 3, (frames, 13)).astype(np.float32)
    features[np.arange(frames) % 30 < 10] -= 40
    return np.pad(features + np.float32(channel), ((0, 0), (0, 26)))


def new_mean(policy=LIVE.mean):
    return CepstralMean(np.zeros(13, np.float32), np.full(13, 200, np.float32), policy)


def normalised(features, mean):
    return np.concatenate(
        [mean.push(block.copy()) for block in np.split(features, len(features) // 4)]
    )


def test_the_mean_ignores_silence_and_is_right_from_the_first_frame():
    mean = new_mean()
    assert not len(mean.push(talk(LIVE.mean.settling_frames, 60)))
    found = normalised(talk(200, 60), mean)
    assert len(found) == LIVE.mean.settling_frames + 200
    assert found[10:30, 0].mean() == pytest.approx(0, abs=2)


def test_the_mean_lets_go_of_a_channel_that_changes():
    mean = new_mean()
    normalised(talk(1200, 60), mean)
    assert mean.changes == 0
    found = normalised(talk(300, [60, *[20] * 12]), mean)
    assert mean.changes
    assert abs(found[-20:, 1:13].mean()) < 10


def test_a_discarded_segment_leaves_no_trace_in_the_mean():
    kept, disturbed = new_mean(), new_mean()
    for mean in (kept, disturbed):
        mean.whole(talk(600, 60))
    disturbed.begin()
    disturbed.whole(talk(100, 75, seed=1))
    disturbed.discard()
    later = talk(40, 60, seed=2)
    np.testing.assert_array_equal(*(m.whole(later) for m in (kept, disturbed)))


def test_a_command_waits_for_its_end_and_gets_one_mean():
    mean, features = new_mean(MEAN), talk(300, 60)
    assert not len(normalised(features, mean))
    shifts = features - mean.flush()
    np.testing.assert_allclose(shifts, shifts[:1].repeat(300, axis=0), atol=1e-4)


def test_a_sentences_variance_is_brought_towards_the_models_and_a_words_is_not():
    narrow = np.random.default_rng(0).normal(3, 0.5, (300, 39)).astype(np.float32)
    stage = CepstralVariance(np.ones(39, np.float32))
    widened = stage.whole(narrow)
    np.testing.assert_allclose(widened[:, 1:].std(axis=0), 0.5**0.4, rtol=0.06)
    np.testing.assert_allclose(widened.mean(axis=0), narrow.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(widened[:, 0], narrow[:, 0], atol=1e-5)
    np.testing.assert_array_equal(stage.whole(narrow[:60]), narrow[:60])
