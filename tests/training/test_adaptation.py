import json
import re
from dataclasses import replace

import numpy as np
import pytest
from sayings import REAL_SPEECH, saved

from streamrec.audio import read_audio
from streamrec.config import Config
from streamrec.errors import ConfigError, ModelError, StreamrecError
from streamrec.manifest import Row
from streamrec.models.registry import load_model
from streamrec.models.sphinx.adaptation import mllr_map
from streamrec.models.sphinx.adaptation.mllr_map import GaussianStatistics, map_estimate, mllr
from streamrec.models.sphinx.mixtures import TiedMixtures
from streamrec.models.sphinx.senones import SenoneScorer
from streamrec.training.adapt import adapt
from streamrec.training.senone_labels import SenoneLabeller, live_features

pytestmark = pytest.mark.slow


def small_mixtures(random):
    shape = 3, 2, 6, 2
    means, variances = random.normal(0, 8, shape), random.uniform(0.2, 0.5, shape)
    weights = random.dirichlet(np.full(6, 9), (6, 2))
    return TiedMixtures(*(a.astype("f4") for a in (means, variances, weights)), np.arange(6) // 2)


def statistics(model, truth, senones, random):
    """Of frames that `truth` emits, as `model` sees them."""
    chosen = (truth.weights[senones].cumsum(2) < random.random((len(senones), 2, 1))).sum(2)
    where = truth.codebook[senones, None], np.arange(2), chosen
    frames = random.normal(truth.means[where], np.sqrt(truth.variances[where])).reshape(-1, 4)
    seen = GaussianStatistics(model)
    seen.add(frames, senones)
    return seen, frames


def test_the_likelihood_of_the_statistics_is_that_of_the_definition():
    model = small_mixtures(random := np.random.default_rng(0))
    seen, frames = statistics(model, model, senones := np.arange(30) % 6, random)
    exact = sum(model.exact_scores(x)[s] for x, s in zip(frames, senones, strict=True))
    assert seen.log_likelihood == pytest.approx(exact, rel=1e-4)
    assert seen.counts.sum() == pytest.approx(2 * 30)


def test_mllr_recovers_a_known_map_even_for_sounds_that_were_never_heard():
    model = small_mixtures(random := np.random.default_rng(1))
    truth = replace(model, means=model.means @ np.array([[1.03, 0.02], [-0.03, 0.97]]) + 0.4)
    seen, _ = statistics(model, truth, np.arange(20_000) % 4, random)
    assert mllr(model, seen).means == pytest.approx(truth.means, abs=0.12)


def test_map_weighs_the_frames_against_the_prior_and_leaves_the_unheard_alone():
    model = small_mixtures(np.random.default_rng(2))
    model.means[0, :, 0] = 50  # far from the others, so that the frames are all its own
    seen, frames = GaussianStatistics(model), int(mllr_map.MEAN_PRIOR_FRAMES)
    seen.add(np.tile(model.means[0, :, 0].ravel() + 0.2, (frames, 1)), np.zeros(frames, int))
    found = map_estimate(model, seen)
    assert found.means[0, :, 0] == pytest.approx(model.means[0, :, 0] + 0.1, abs=0.01)
    assert found.means[1:] == pytest.approx(model.means[1:])
    assert (found.weights[0, :, 0] > model.weights[0, :, 0]).all()
    assert found.weights.sum(2) == pytest.approx(1)


def readings():
    lines = (REAL_SPEECH / "librivox/transcription").read_text()
    found = re.findall(r"<s> (.*) </s> \((.*)\)", lines)
    return [Row(REAL_SPEECH / f"librivox/{name}.wav", text) for text, name in found]


def fit_of(model, row):
    """The mean frame's log-likelihood along the row's text."""
    features = live_features(model, read_audio(row.path))
    senones, _ = SenoneLabeller(model).align(features, row.text.split())
    scores = SenoneScorer(model.packed.mixtures, 30, 30)(features)
    return scores[np.arange(len(scores)), model.packed.mixtures["column"][senones]][
        senones >= 0
    ].mean()


def test_an_adapted_model_fits_other_speech_of_the_voice_and_survives_a_failed_run(
    tmp_path, caplog
):
    first, second, third, _, held_out = readings()
    silent = Row(saved(tmp_path / "silent.wav", np.zeros(16000)), "hello")
    wrong = replace(second, text="please pour a big cup of coffee")
    tiny = Row(saved(tmp_path / "tiny.wav", read_audio(first.path)[9000:9200]), "hello")
    out = tmp_path / "voice"
    assert adapt([first, silent, third, wrong, tiny], out, Config()).recordings == 2
    assert len([record for record in caplog.records if "skipped" in record.getMessage()]) == 3
    with pytest.raises(StreamrecError, match="nothing was adapted"):
        adapt([silent], out, Config(model=str(out)))
    adapted = load_model(Config(model=str(out)))
    assert fit_of(adapted, held_out) > fit_of(load_model(Config()), held_out)

    (out / "adaptation.npz").write_bytes((out / "adaptation.npz").read_bytes()[:9000])
    with pytest.raises(ModelError, match="damaged"):
        load_model(Config(model=str(out)))
    (out / "adaptation.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(ModelError, match="newer"):
        load_model(Config(model=str(out)))


def test_a_folder_that_holds_something_else_is_not_written_to(tmp_path):
    (tmp_path / "model.json").touch()
    with pytest.raises(ConfigError, match="something else"):
        adapt(readings(), tmp_path, Config())
