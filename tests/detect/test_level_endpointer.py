from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.audio.recent import Recent
from streamrec.detect.level_endpointer import LevelEndpointer, joined

RATE, BLOCK = 16000, 640


def bursts(*parts):
    """Noise of so many seconds at so many dB."""
    gains = np.concatenate([np.full(round(s * RATE), 10 ** (db / 20)) for s, db in parts])
    return (0.1 * gains * np.random.default_rng(0).normal(size=len(gains))).astype(np.float32)


def held(sound):
    (recent := Recent(0)).add(sound)
    return recent


def cut(sound, longest=15):
    """Each segment, with the sample at which it was given."""
    voice = LevelEndpointer(held(sound), longest)
    ends = range(BLOCK, len(sound) + BLOCK, BLOCK)
    found = [(each, end) for end in ends for each in voice.accept_audio(sound[end - BLOCK : end])]
    return found + [(each, len(sound)) for each in voice.end()]


@pytest.mark.parametrize(("background_db", "wait"), [(-60, 0.5), (-20, 0.8), (-11, 1.0)])
def test_a_voice_is_cut_out_of_a_sound_that_goes_on_and_its_short_gap_is_bridged(
    background_db, wait
):
    sound = bursts((4, background_db), (1, 0), (0.3, background_db), (1, -3), (4, background_db))
    segment, given_at = max(cut(sound), key=lambda each: each[0].peak_db)
    assert np.divide(segment.voiced, RATE) == pytest.approx((4, 6.3), abs=0.06)
    assert given_at / RATE < 6.3 + wait


def test_a_steady_sound_gives_no_segment():
    assert cut(bursts((20, -10))) == []


@given(st.lists(st.tuples(st.floats(0.02, 3), st.integers(-70, 0)), min_size=1, max_size=10))
def test_segments_are_the_streams_own_sound_in_order_and_of_bounded_length(parts):
    sound = bursts(*parts)
    segments = [segment for segment, _ in cut(sound, longest=2)]
    assert all(a.end <= b.start for a, b in pairwise(segments))
    for each in segments:
        assert each.start <= each.voiced[0] < each.voiced[1] <= each.end <= each.start + 4.1 * RATE
        np.testing.assert_array_equal(each.samples, sound[each.start : each.end])


def test_sound_that_the_gate_kept_back_shows_the_noise_and_fills_a_gap():
    sound = bursts((2, -20), (1, 0), (1.2, -20), (1, 0), (0.4, -20))
    voice, segments = LevelEndpointer(held(sound), 15), []
    for start, end in np.multiply([(1.8, 3.4), (4, 5.6)], RATE).astype(int):
        voice.begin(start)
        segments += voice.accept_audio(sound[start:end]) + voice.end()
    whole = joined(segments)
    assert len(segments) == 2
    np.testing.assert_array_equal(whole.samples, sound[whole.start : whole.end])
    assert len(whole.noise) > RATE
    np.testing.assert_array_equal(whole.noise, sound[: whole.start][-len(whole.noise) :])
