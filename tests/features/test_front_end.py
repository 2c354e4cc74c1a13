import librosa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sayings import in_a_room, said
from scipy.linalg import solve_toeplitz

from streamrec.features import measures
from streamrec.features.deltas import RegressionDeltas
from streamrec.features.front_end import FrontEnd
from streamrec.features.lpcc import levinson, predictor_cepstra
from streamrec.features.settings import FeatureSettings
from streamrec.features.trimming import speech_span


def extract(samples, settings):
    return FrontEnd(settings).whole(samples)


EVERYTHING = {"energy": True, "magnitude": True, "crossings": True}
SETTINGS = [
    FeatureSettings(),
    FeatureSettings(kind="lpcc", highest_hz=3700, deltas=1, **EVERYTHING),
    FeatureSettings(deltas=0, look_ahead=0, mean=(1.0,) * 13),
]


def test_linear_prediction_solves_the_normal_equations_and_gives_the_true_cepstrum():
    signal = np.convolve(np.random.default_rng(0).normal(size=400), [1, 0.8, 0.3])
    r = np.correlate(signal, signal, "full")[len(signal) - 1 :][:9]
    predictor, error = levinson(r[None])
    assert predictor[0] == pytest.approx(solve_toeplitz(r[:-1], r[1:]))
    log_power = np.log(error / np.abs(np.fft.rfft(np.r_[1, -predictor[0]], 4096)) ** 2)
    assert predictor_cepstra(predictor, error, 12)[0] == pytest.approx(np.fft.irfft(log_power)[:13])


def test_the_measures_of_a_sine_are_the_known_ones():
    sine = 1000 * np.sin(2 * np.pi * (np.arange(400) + 0.5) / 40)
    frames = measures.remove_dc(np.float32([sine + 5000]))
    assert measures.log_energy(frames) == pytest.approx(np.log(1000**2 / 2), abs=1e-3)
    assert measures.log_magnitude(frames) == pytest.approx(2 * np.log(2000 / np.pi), abs=1e-2)
    assert measures.zero_crossings(frames) == pytest.approx(19 / 399)


@pytest.mark.slow
def test_regression_deltas_equal_librosa():
    frames = np.random.default_rng(1).normal(size=(30, 3)).astype(np.float32)
    deltas = RegressionDeltas(3, 2)
    ours = np.vstack([deltas.push(frames), deltas.flush()])
    slopes = librosa.feature.delta(frames, width=5, axis=0, mode="nearest")
    bends = librosa.feature.delta(slopes, width=5, axis=0, mode="nearest")
    assert ours[:, :6] == pytest.approx(np.hstack([frames, slopes]), abs=1e-5)
    assert ours[2:-2, 6:] == pytest.approx(bends[2:-2], abs=1e-5)


@given(st.sampled_from(SETTINGS), st.lists(st.integers(0, 9000), max_size=8))
def test_how_the_stream_is_cut_changes_no_feature(settings, cuts):
    sound = in_a_room(said("seven"), pause=0.1)
    front_end = FrontEnd(settings)
    parts = [front_end.push(part) for part in np.split(sound, sorted(cuts))]
    whole = extract(sound, settings)
    assert whole.shape == ((len(sound) - 400) // 160 + 1, settings.width)
    np.testing.assert_allclose(np.vstack([*parts, front_end.flush()]), whole, atol=1e-4)


@pytest.mark.parametrize("kind", ["mfcc", "lpcc"])
def test_neither_gain_nor_offset_changes_the_features(kind):
    settings, sound = FeatureSettings(kind=kind, **EVERYTHING), in_a_room(said("seven"), noise=0.01)
    changed = extract(sound / 4 + 0.1, settings)
    np.testing.assert_allclose(changed, extract(sound, settings), atol=0.02)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("samples", [0, 399, 400, 8000])
def test_digital_silence_of_any_length_gives_finite_features(settings, samples):
    assert np.isfinite(extract(np.zeros(samples, np.float32), settings)).all()


@pytest.mark.parametrize("noise", [0, 0.0003, 0.005])
def test_trimming_finds_the_word_and_passes_over_a_click(noise):
    word = said("nine")
    sound = in_a_room(word, noise=noise)
    sound[2000:2100] = 0.5
    assert speech_span(sound) == pytest.approx((12800, 12800 + len(word)), abs=2400)


@pytest.mark.parametrize("noise", [0, 1e-5, 0.05])
def test_background_alone_has_no_speech(noise):
    assert speech_span(in_a_room(noise=noise)) is None
