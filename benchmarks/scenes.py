"""Puts a recording where people live: in a room, or over music, talk or noise."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamrec.audio import read_audio
from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.features.fft import convolve
from streamrec.manifest import read_manifest, recordings_in

Scene = Callable[[Samples], Samples]

LEAD_SAMPLES, TAIL_SAMPLES = 3 * SAMPLE_RATE, 2 * SAMPLE_RATE


def files_of(source: Path) -> list[Path]:
    """A recording, a folder of them, or a manifest."""
    if source.is_dir():
        return recordings_in(source)
    return [row.path for row in read_manifest(source)] if source.suffix == ".tsv" else [source]


def in_room(response_file: Path) -> Scene:
    response = read_audio(response_file)

    def echoed(samples: Samples) -> Samples:
        return _levelled(np.pad(convolve(samples, response), (0, 1)))

    return echoed


def over(source: Path, below_db: float, spread_db: float) -> Scene:
    """The sound starts before the recording and goes on after it. Its loudest moment is so far
    below the recording's, give or take `spread_db`."""
    sound = np.concatenate([read_audio(path) for path in files_of(source)])

    def mixed(samples: Samples) -> Samples:
        random = np.random.default_rng(zlib.crc32(samples.tobytes()))
        speech = np.pad(samples, (LEAD_SAMPLES, TAIL_SAMPLES))
        behind = sound.take(random.integers(len(sound)) + np.arange(len(speech)), mode="wrap")
        decibels = below_db + random.uniform(-spread_db, spread_db)
        return _levelled(speech + behind * _peak(speech) / _peak(behind) / 10 ** (decibels / 20))

    return mixed


def after(source: Path) -> Scene:
    """Talk of the same level, then a second's pause."""
    talk = _talk_like(source)
    return lambda samples: _levelled(np.r_[talk(samples), np.zeros(SAMPLE_RATE), samples])


def before(source: Path) -> Scene:
    """Talk of the same level, in the same breath."""
    talk = _talk_like(source)

    def joined(samples: Samples) -> Samples:
        following = talk(samples)
        return _levelled(np.r_[samples[: _loud(samples)[-1]], following[_loud(following)[0] :]])

    return joined


def _talk_like(source: Path) -> Scene:
    sound = np.concatenate([read_audio(path) for path in files_of(source)])

    def talk(samples: Samples) -> Samples:
        first = zlib.crc32(samples.tobytes()) % (len(sound) - LEAD_SAMPLES)
        piece = sound[first : first + LEAD_SAMPLES]
        return piece * _peak(samples) / _peak(piece)

    return talk


def _loud(samples: Samples) -> np.ndarray:
    return np.flatnonzero(np.abs(samples) > np.abs(samples).max() / 20)


def _peak(samples: Samples) -> float:
    power = np.add.reduceat(samples**2, np.arange(0, len(samples), SAMPLE_RATE // 8))
    return float(np.sqrt(power.max())) + 1e-9


def _levelled(samples: np.ndarray) -> Samples:
    return (0.5 * samples / np.abs(samples).max()).astype(np.float32)
