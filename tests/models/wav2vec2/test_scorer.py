import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from tiny_wav2vec2 import sound

from streamrec.models.wav2vec2.scorer import Wav2Vec2Scorer, Windows

WINDOWS = Windows(past=20, step=3, future=6, opening=15)


def frames(count):
    """The samples that hold so many frames."""
    return 320 * count + 80


def stream(scorer, samples, cuts=()):
    scorer.begin()
    ends = [0, *cuts, len(samples)]
    return np.concatenate([*(scorer.push(samples[a:b]) for a, b in pairwise(ends)), scorer.flush()])


def test_how_the_sound_is_cut_never_changes_a_score(network):
    samples = sound(frames(70) + 123)
    whole = stream(Wav2Vec2Scorer(network, WINDOWS), samples)
    assert len(whole) == 70
    for seed in range(3):
        cuts = np.sort(np.random.default_rng(seed).integers(len(samples), size=60))
        np.testing.assert_array_equal(
            stream(Wav2Vec2Scorer(network, WINDOWS), samples, cuts), whole
        )


def test_a_frame_is_given_once_its_future_has_been_heard(network):
    scorer, samples = Wav2Vec2Scorer(network, WINDOWS), sound(frames(30))
    ends = [0, frames(15) - 1, frames(15), frames(18) - 1, frames(18), frames(24)]
    assert [len(scorer.push(samples[a:b])) for a, b in pairwise(ends)] == [0, 9, 0, 3, 6]


def test_a_short_segment_is_scored_as_one_whole_recording(network):
    samples = sound(frames(14))
    scores = stream(Wav2Vec2Scorer(network, WINDOWS), samples)
    np.testing.assert_allclose(scores, network.score_whole(samples), atol=1e-5)


def test_a_pause_gives_all_that_was_heard_and_no_frame_comes_twice(network):
    scorer, samples, given = Wav2Vec2Scorer(network, WINDOWS), sound(frames(60)), 0
    for before, heard in pairwise([-0.25, 4, 5, 22, 23, 40, 60]):
        given += len(scorer.push(samples[int(frames(before)) : frames(heard)]))
        given += len(scorer.pause())
        assert given == heard
    assert len(scorer.flush()) == 0


@pytest.mark.parametrize("samples", [0, 1, 399])
def test_less_than_a_frame_gives_nothing(network, samples):
    assert stream(Wav2Vec2Scorer(network, WINDOWS), sound(400)[:samples]).shape == (0, 6)


def test_the_stored_past_brings_the_scores_near_those_of_the_whole(network):
    samples = sound(frames(120))
    whole = network.score_whole(samples)
    short, long = (
        np.abs(stream(Wav2Vec2Scorer(network, Windows(past, 3, 6, 15)), samples) - whole)[
            60:
        ].mean()
        for past in (1, 120)
    )
    assert long < short / 2


def test_the_next_segment_of_the_same_voice_needs_no_long_opening(network):
    scorer = Wav2Vec2Scorer(network, WINDOWS)
    stream(scorer, sound(frames(40)))
    scorer.begin()
    assert len(scorer.push(sound(frames(9), seed=1))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("length", [5, 40])
@pytest.mark.parametrize("other", [lambda x: x / 10, lambda x: np.diff(x, 2), np.zeros_like])
def test_the_past_of_another_voice_is_not_used(network, other, length):
    scorer, samples = Wav2Vec2Scorer(network, WINDOWS), sound(frames(length))
    stream(scorer, other(sound(frames(40))))
    fresh = stream(Wav2Vec2Scorer(network, WINDOWS), samples)
    np.testing.assert_allclose(stream(scorer, samples), fresh, atol=1e-5)


def test_memory_stays_flat_in_endless_speech(network):
    scorer, samples, used = Wav2Vec2Scorer(network, WINDOWS), sound(16000), []
    tracemalloc.start()
    for _ in range(12):
        scorer.push(samples)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert np.median(np.diff(used)) < 1000


@pytest.mark.parametrize("seconds", [0.3, 0.5, 1, 2, 5])
def test_windows_hold_a_frame_back_as_long_as_was_asked(seconds):
    windows = Windows.for_delay(seconds, 320)
    assert (windows.future + windows.step / 2) / 50 == pytest.approx(seconds, abs=0.02)
