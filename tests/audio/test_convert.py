import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.audio import Converter

VOICE, OTHER = np.random.default_rng(0).normal(0, 0.1, (2, 16000)).astype(np.float32)


def convert(frames, rate=16000, cuts=()):
    converter = Converter(rate, frames.shape[1])
    pieces = [converter.push(piece) for piece in np.split(frames, sorted(cuts))]
    return np.concatenate([*pieces, converter.finish()])


@given(st.lists(st.integers(0, 16000), max_size=12), st.sampled_from([8000, 16000, 44100]))
def test_chunking_never_changes_a_sample(cuts, rate):
    frames = np.c_[VOICE, 0.1 * OTHER - VOICE]
    np.testing.assert_array_equal(convert(frames, rate, cuts), convert(frames, rate))


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, 0), (1, -1), (-0.9, 1), (1, -1, 1, -1)])
def test_no_wiring_of_the_channels_cancels_the_voice(gains):
    mixed = convert(np.outer(VOICE, gains) + 0.2)[200:]
    assert abs(np.corrcoef(mixed, VOICE[200:])[0, 1]) > 0.999
    assert mixed.std() > 0.45 * VOICE.std()


def test_a_quiet_speaker_on_another_channel_is_kept():
    np.testing.assert_allclose(convert(np.c_[VOICE, OTHER / 10]), VOICE / 2 + OTHER / 20, atol=1e-6)


def test_what_lies_above_8_khz_is_removed_and_not_folded_down():
    whistle = np.sin(2 * np.pi * 12000 * np.arange(48000) / 48000)
    assert np.abs(convert(whistle[:, None], 48000)[500:-500]).max() < 1e-3
