import numpy as np
import pytest
from recordings import RATE, command, hiss

from streamrec.config import Config
from streamrec.models.registry import load_model
from streamrec.models.sphinx.adaptation.vts import NoiseCompensation, _Environment, _noisy_variances
from streamrec.models.sphinx.mixtures import pack_moments, unpack_moments


@pytest.fixture(scope="module")
def model():
    return load_model(Config())


@pytest.fixture(scope="module")
def compensation(model):
    return NoiseCompensation(model.front_end, model.packed.mixtures)


def environment(noise_c0):
    noise = np.r_[noise_c0, np.linspace(4, -4, 12)].astype(np.float32)[:, None]
    return _Environment(0 * noise, noise, np.ones((3, 13, 1), np.float32))


def test_gaussians_survive_unpacking(model):
    packed = model.packed.mixtures["gaussians"]
    np.testing.assert_allclose(pack_moments(*unpack_moments(packed)), packed, rtol=1e-4, atol=1e-4)


def test_faint_noise_leaves_a_phone_alone_and_loud_noise_takes_its_place(model, compensation):
    means = model.packed.mixtures["phone_moments"][0]
    kept, _ = compensation._distort(means, environment(-150))
    np.testing.assert_allclose(kept, means, atol=0.01)
    covered, _ = compensation._distort(means, loud := environment(90))
    np.testing.assert_allclose(covered - loud.noise_mean, 0, atol=0.05)


def test_the_jacobians_and_the_variances_are_those_of_small_steps(model, compensation):
    means, noise = model.packed.mixtures["phone_moments"][0][:, :1], environment(-3)
    noisy, jacobians = compensation._distort(means, noise)
    moved, _ = compensation._distort(means + 0.05 * np.eye(13, dtype=np.float32), noise)
    slopes = (moved - noisy) / 0.05
    np.testing.assert_allclose(jacobians[..., 0], slopes, atol=0.01)
    speech, rest = np.linspace(1, 9, 13), np.eye(13) - slopes
    wanted = np.diag(slopes @ np.diag(speech) @ slopes.T + 2 * rest @ rest.T)
    found = _noisy_variances(jacobians, speech[:, None], np.full((13, 1), 2))
    np.testing.assert_allclose(found[:, 0], wanted, rtol=0.02)


def test_silence_fits_a_noise_better_once_the_model_has_been_shown_it(model):
    sound = np.pad(command(), RATE)
    sound += hiss(len(sound) / RATE, command().std() / 2)
    silence = model.hmms.units[model.hmms.hmm_of[0, model.hmms.silence, 0, 0]]

    def fit(voice):
        return model.new_segment_scorer()(sound, voice, sound[:0])[-80:, silence].max(1).mean()

    assert fit((RATE, len(sound) - RATE)) > fit((0, len(sound))) + 2
