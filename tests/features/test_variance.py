import numpy as np

from streamrec.features.variance import ONLINE_FRAMES, OnlineVariance

MEAN, TARGET = np.float32([0, 3]), np.float32([9, 4, 4])


def narrow(frames, seed=0):
    return np.random.default_rng(seed).normal([0, 3, 0], 1, (frames, 3)).astype(np.float32)


def test_narrow_features_are_widened_about_their_mean_but_the_level_is_not():
    found = OnlineVariance(MEAN, TARGET, share=1).apply(narrow(5000))
    np.testing.assert_allclose(found.std(axis=0), [1, 2, 2], rtol=0.05)
    np.testing.assert_allclose(found.mean(axis=0), [0, 3, 0], atol=0.1)


def test_it_stays_as_it_is_once_it_has_heard_enough_until_it_forgets():
    stage, probe = OnlineVariance(MEAN, TARGET, share=1), narrow(4, seed=1)
    stage.apply(narrow(ONLINE_FRAMES))
    settled = stage.apply(probe)
    stage.apply(3 * narrow(ONLINE_FRAMES))
    np.testing.assert_array_equal(stage.apply(probe), settled)
    stage.forget()
    np.testing.assert_array_equal(stage.apply(probe), probe)


def test_quiet_frames_teach_it_nothing():
    quiet = narrow(ONLINE_FRAMES) - np.float32([40, 0, 0])
    np.testing.assert_array_equal(OnlineVariance(MEAN, TARGET, share=1).apply(quiet), quiet)
