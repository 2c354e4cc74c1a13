"""Adapts a Sphinx model to the recordings of one voice."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.config import Config
from streamrec.errors import AudioError, ConfigError, ModelError, StreamrecError
from streamrec.language.text import spoken_words
from streamrec.manifest import Row
from streamrec.models.sphinx import adapted
from streamrec.models.sphinx.adaptation.mllr_map import GaussianStatistics, map_estimate, mllr
from streamrec.models.sphinx.folder import pack_model, read_model, unpack_model
from streamrec.models.sphinx.model import SphinxModel, acoustic_folder
from streamrec.training.progress import Progress, Report, quietly
from streamrec.training.senone_labels import UNALIGNED, SenoneLabeller, live_features

METHODS = {"both": (mllr, mllr, map_estimate), "mllr": (mllr, mllr), "map": (map_estimate,)}
"""Each method's updates, in order. The recordings are aligned again before each update."""

_SILENT_PEAK = 1e-4
_MIN_SAMPLES = SAMPLE_RATE // 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Adapted:
    """How much speech the last update learnt from."""

    recordings: int
    words: int
    seconds: float


def adapt(
    rows: Sequence[Row], out: Path, config: Config, method: str = "both", progress: Report = quietly
) -> Adapted:
    """Fit the Sphinx model of `config` to the voice in `rows`, and save it as the folder `out`."""
    adapted.check_replaceable(out)
    base, folder = _stock_model(config.model)
    hmms, mixtures = read_model(folder)
    updates, likelihood = METHODS[method], None
    rows = [row for row in rows if row.text]
    stock = SphinxModel(config, folder)
    pronouncer, speech_mean = stock.pronouncer, stock.packed.mixtures["speech_mean"]
    # This reads the dictionaries, so that a fault in one is not blamed on a row.
    pronouncer.known("")
    for done, update in enumerate(updates):
        packed = pack_model(hmms, mixtures) | {"speech_mean": speech_mean}
        model = SphinxModel(config, folder, unpack_model(packed))
        model.pronouncer = pronouncer  # Sharing it means that each guess is logged only once.
        aligner, seen = SenoneLabeller(model), GaussianStatistics(mixtures)
        found, problems = [], []
        for number, row in enumerate(rows, 1):
            try:
                found.append(_learn(row, model, aligner, seen))
            except (AudioError, ModelError) as error:
                problems.append(row.blame(error))
            total = len(updates) * len(rows)
            progress(Progress("adapting", done * len(rows) + number, total, likelihood))
        # A recording that does not fit the stock model may yet fit a partly adapted one.
        if done + 1 == len(updates) or not found:
            for problem in problems:
                log.warning("%s; skipped", problem)
        if not found:
            raise StreamrecError("no recording with a text can be used, so nothing was adapted")
        mixtures, likelihood = update(mixtures, seen), seen.log_likelihood / seen.frames
    adapted.save(out, base, folder, mixtures, speech_mean)
    return Adapted(len(found), sum(found), seen.frames * model.frame_samples / SAMPLE_RATE)


def _stock_model(model: str) -> tuple[str, Path]:
    """Return the name and the folder of the model to adapt.

    For an adapted one, that is its base.
    """
    if Path(model, adapted.MARKER).is_file():
        model = adapted.base_of(Path(model))
    if (folder := acoustic_folder(model)) is None:
        raise ConfigError(f"{model}: only en-us or a Sphinx folder can be adapted; give --model")
    return model, folder


def _learn(row: Row, model: SphinxModel, aligner: SenoneLabeller, seen: GaussianStatistics) -> int:
    """Add the frames of a row's aligned words to the statistics, and count those words."""
    samples, words = read_audio(row.path), spoken_words(row.text, model.config.language)
    if len(samples) < _MIN_SAMPLES:
        raise AudioError(f"{row.path}: is too short")
    if np.ptp(samples) < _SILENT_PEAK:
        raise AudioError(f"{row.path}: is silent")
    features = live_features(model, samples)
    senones, found = aligner.align(features, words)
    if 2 * found <= len(words):
        raise AudioError(f"{row.path}: is too short for its text, or says something else")
    # Digital silence has deltas of exactly zero, and would draw the pauses' Gaussians towards it.
    usable = (senones != UNALIGNED) & features[:, model.front_end.cepstra :].any(axis=1)
    seen.add(features[usable], senones[usable])
    return found
