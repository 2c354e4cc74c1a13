"""Reads the folder of a Sphinx acoustic model into HMMs and mixtures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import Floats, Ints
from streamrec.errors import ModelError
from streamrec.files.cache import Arrays, cached, pack_strings, unpack_strings
from streamrec.models.sphinx import parameters
from streamrec.models.sphinx.definition import Definition, read_definition
from streamrec.models.sphinx.mixtures import TiedMixtures, pack
from streamrec.models.sphinx.summaries import describe_phones, describe_speech
from streamrec.search.hmms import HmmSet

TRANSITION_WEIGHT = 2.5
"""The weight of the transition scores. Frames are scored as if they were independent, which
overstates their evidence against durations, just as it does against the language model. A larger
weight holds phones to their usual length, which hurts slow and fast speakers."""
CEPSTRAL_VARIANCE_SCALE = 1.6
"""The variances of the cepstra are multiplied by this. Microphones, rooms and accents move the
cepstra far more than their differences, so the cepstra deserve less trust than the training data
suggests. A larger factor forgives a room, but blurs vowels."""

_HMM_ARRAYS = ("context_class", "hmm_of", "units", "topology", "transitions")


@dataclass(frozen=True)
class PackedModel:
    """A model ready for scoring: the HMMs' units are columns of the packed mixtures."""

    hmms: HmmSet
    mixtures: Arrays

    @property
    def dimensions(self) -> int:
        _, streams, _, rows, _ = self.mixtures["gaussians"].shape
        return streams * (rows - 1)


def model_files(folder: Path) -> list[Path]:
    weights = "mixture_weights" if (folder / "mixture_weights").exists() else "sendump"
    names = "mdef", "means", "variances", "transition_matrices", weights
    return [folder / name for name in names]


def read_model(folder: Path) -> tuple[HmmSet, TiedMixtures]:
    """Read the model in its plain form, in which the units of the HMMs are senones."""
    mdef, means_file, variances_file, transitions_file, weights_file = model_files(folder)
    definition = read_definition(mdef)
    means, variances = map(parameters.read_gaussians, (means_file, variances_file))
    transitions = parameters.read_transitions(transitions_file)
    packed = weights_file.name == "sendump"
    weights = (parameters.read_sendump if packed else parameters.read_mixture_weights)(weights_file)
    states = definition.senones.shape[1]
    if (
        means.shape != variances.shape
        or means.shape[1:3] != weights.shape[1:]
        or len(means) not in (1, len(definition.phones), len(weights))
        or definition.senones.max() >= len(weights)
        or definition.matrix.max() >= len(transitions)
        or transitions.shape[1:] != (states, states + 1)
    ):
        raise ModelError(f"{folder}: its files are not of one model; copy the folder again")
    if variances.min() < 0:
        raise ModelError(f"{variances_file}: damaged: a variance is negative")
    if (folder / "feature_transform").exists():
        raise ModelError(f"{folder}: models with a feature_transform are not supported")
    codebook = _codebooks(definition, len(means), len(weights))
    return _hmms(definition, transitions), TiedMixtures(means, variances, weights, codebook)


def pack_model(hmms: HmmSet, mixtures: TiedMixtures) -> Arrays:
    """Pack a model into arrays that can be cached. `unpack_model` opens them."""
    _, streams, _, width = mixtures.means.shape
    scale = np.ones((3, streams * width // 3), np.float32)
    scale[0] = CEPSTRAL_VARIANCE_SCALE
    widened = replace(mixtures, variances=mixtures.variances * scale.reshape(streams, 1, width))
    packed = pack(widened) | describe_speech(hmms, mixtures) | describe_phones(hmms, widened)
    hmms = replace(hmms, units=packed["column"][hmms.units])
    tables = {name: np.ascontiguousarray(getattr(hmms, name)) for name in _HMM_ARRAYS}
    return {**packed, **tables, "symbols": pack_strings(hmms.symbols)}


def unpack_model(arrays: Arrays) -> PackedModel:
    symbols = tuple(unpack_strings(arrays["symbols"]))
    tables = {name: arrays[name] for name in _HMM_ARRAYS}
    return PackedModel(HmmSet(symbols=symbols, silence=symbols.index("SIL"), **tables), arrays)


def load_packed(
    folder: Path, changes: Sequence[Path] = (), change: Callable[..., Arrays] = pack_model
) -> PackedModel:
    """Load a packed model through the cache.

    `change` is called to pack the HMMs and the mixtures. It may alter them, and `changes` then
    lists the files that it reads.
    """
    key = [*changes, *model_files(folder)]
    return unpack_model(cached("sphinx", key, lambda: change(*read_model(folder))))


def _codebooks(definition: Definition, codebooks: int, senones: int) -> Ints:
    """The codebook of each senone. A model has one per senone, one per phone, or just one."""
    if codebooks == senones:
        return np.arange(senones, dtype=np.int32)
    codebook = np.zeros(senones, np.int32)
    if codebooks > 1:
        codebook[definition.senones] = definition.base[:, None]
    return codebook


def _hmms(definition: Definition, probabilities: Floats) -> HmmSet:
    rows = np.column_stack((definition.matrix, definition.senones))
    distinct, hmm_of_row = np.unique(rows, axis=0, return_inverse=True)
    entry = np.zeros_like(probabilities[:, :1])
    entry[:, :, 0] = 1
    with np.errstate(divide="ignore"):
        transitions = np.log(np.concatenate((probabilities, entry), axis=1))
    transitions *= TRANSITION_WEIGHT
    phones = np.arange(len(definition.phones))
    return HmmSet(
        symbols=definition.phones,
        context_class=np.where(definition.is_filler, definition.silence, phones).astype(np.int32),
        silence=definition.silence,
        hmm_of=hmm_of_row.reshape(-1).astype(np.int32)[definition.row_table()].copy("C"),
        units=np.ascontiguousarray(distinct[:, 1:]),
        topology=np.ascontiguousarray(distinct[:, 0]),
        transitions=transitions,
    )
