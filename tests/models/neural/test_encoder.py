import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import command, hiss
from safetensors.numpy import load_file
from tiny_whisper import HEADS, LAYERS, SIZE, write_whisper

from streamrec.features.log_mel import mel_filters
from streamrec.models.neural.blocks import BLOCK_FRAMES, CACHE_FRAMES, LOOK_AHEAD_FRAMES
from streamrec.models.neural.encoder_stream import EncoderStream
from streamrec.models.neural.store import open_encoder


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    return write_whisper(tmp_path_factory.mktemp("whisper"))


@pytest.fixture(scope="module")
def encoder(whisper):
    return open_encoder(str(whisper))


def encode(encoder, pieces, position=0):
    stream = EncoderStream(encoder)
    stream.begin(position)
    return np.concatenate(
        [block for each in pieces for block in stream.push(each)] + stream.flush()
    )


def with_a_mask(whisper, samples, frames):
    """The encoder in floats, on all blocks at once. Each look-ahead is a copy of its rows."""
    tensors = load_file(whisper / "model.safetensors")
    weights = {name.removeprefix("model.encoder."): each for name, each in tensors.items()}

    def gelu(x):
        return x * (1 + np.vectorize(math.erf)(x / 2**0.5)) / 2

    def standard(x):
        return (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-5)

    def layer(x, name):
        weight, bias = weights[f"{name}.weight"], weights.get(f"{name}.bias", 0)
        return (standard(x) * weight if weight.ndim == 1 else x @ weight.T) + bias

    windows = np.lib.stride_tricks.sliding_window_view
    spectra = np.fft.rfft(windows(np.pad(samples, (520, 0)), 400)[::160] * np.hanning(401)[:-1])
    x = (np.log10((np.abs(spectra) ** 2 @ mel_filters(80).T).clip(1e-8)) + 4) / 4
    for stride in (1, 2):
        products = np.einsum("tik,oik->to", windows(x, 3, axis=0), weights[f"conv{stride}.weight"])
        x = gelu(products[::stride] + weights[f"conv{stride}.bias"])
    block, within = np.mgrid[: frames // BLOCK_FRAMES, : BLOCK_FRAMES + LOOK_AHEAD_FRAMES].reshape(
        2, -1
    )
    time, is_kept = BLOCK_FRAMES * block + within, within < BLOCK_FRAMES
    oldest = BLOCK_FRAMES * (block + 1) + LOOK_AHEAD_FRAMES - CACHE_FRAMES
    is_past = is_kept & (block < block[:, None]) & (time >= oldest[:, None])
    mask = np.where(is_past | (block == block[:, None]), 0, -np.inf)
    x, outputs = x[time] + weights["embed_positions.weight"][time], []
    for name in (f"layers.{number}" for number in range(LAYERS)):
        normed = layer(x, f"{name}.self_attn_layer_norm")
        query, key, value = (
            layer(normed, f"{name}.self_attn.{kind}_proj").reshape(len(x), HEADS, -1).swapaxes(0, 1)
            for kind in "qkv"
        )
        shares = np.exp(query @ key.swapaxes(1, 2) / (SIZE / HEADS) ** 0.5 + mask)
        mixed = (shares / shares.sum(2, keepdims=True) @ value).swapaxes(0, 1).reshape(len(x), -1)
        x = x + layer(mixed, f"{name}.self_attn.out_proj")
        x = x + layer(
            gelu(layer(layer(x, f"{name}.final_layer_norm"), f"{name}.fc1")), f"{name}.fc2"
        )
        outputs.append(standard(x[is_kept]))
    return np.concatenate(outputs, axis=1)


def test_the_stream_computes_what_a_mask_over_the_whole_sound_does(whisper, encoder):
    samples, frames = np.r_[command(), hiss(1, 0.1), command()[::-1]], 19 * BLOCK_FRAMES
    assert frames > CACHE_FRAMES
    error = encode(encoder, [samples])[:frames] - with_a_mask(whisper, samples, frames)
    assert np.sqrt((error**2).mean(axis=1)).max() < 0.06


@given(st.lists(st.integers(0, 50_000), max_size=12), st.sampled_from([0, 1400]))
def test_how_the_sound_is_cut_changes_no_bit(encoder, cuts, position):
    samples = command()
    whole = encode(encoder, [samples], position)
    assert np.array_equal(encode(encoder, np.split(samples, sorted(cuts)), position), whole)


@pytest.mark.parametrize("length", [1, 639, 640, 641, 5120, 7879, 7880, 7881])
def test_the_frames_cover_every_sample(encoder, length):
    assert len(encode(encoder, [hiss(1, 0.1)[:length]])) == 2 * math.ceil(length / 640)


def test_a_segment_owes_nothing_to_the_one_before(encoder):
    stream = EncoderStream(encoder)
    stream.push(hiss(6, 0.3))
    stream.begin()
    again = np.concatenate(stream.push(command()) + stream.flush())
    assert np.array_equal(again, encode(encoder, [command()]))


def test_past_the_last_position_the_stream_goes_on_as_if_it_had_begun_two_seconds_before(encoder):
    samples, restart, back = hiss(33, 0.1), 93 * BLOCK_FRAMES, 6 * BLOCK_FRAMES
    endless, fresh = (
        encode(encoder, [samples]),
        encode(encoder, [samples[320 * (restart - back) :]]),
    )
    assert endless[restart:] == pytest.approx(fresh[back:], abs=0.1)
    assert endless[restart - back : restart] != pytest.approx(fresh[:back], abs=0.1)


def test_endless_speech_takes_no_more_memory(encoder):
    stream, second, held = EncoderStream(encoder), hiss(1, 0.1), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(32):
            stream.push(second)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[0] + second.nbytes
