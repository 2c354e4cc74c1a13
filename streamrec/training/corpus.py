"""Groups recordings into shards, and keeps their features in each machine's own cache."""

import hashlib
import logging
import os
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE, Doubles, Floats, Samples
from streamrec.errors import AudioError
from streamrec.features.analysis import WIDE_BAND_HZ, Analyser
from streamrec.features.fft import power_spectra
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import FRAME_SAMPLES, SHIFT_SAMPLES, FeatureSettings
from streamrec.features.trimming import speech_span
from streamrec.files.cache import code_fingerprint
from streamrec.files.storage import atomic_write, cache_home
from streamrec.manifest import Row
from streamrec.training.augment import vary
from streamrec.training.embedded import Example
from streamrec.training.progress import Progress
from streamrec.training.schedule import Runner
from streamrec.training.sentences import Sentence

RECIPE = 2
"""Raise this number whenever features or training change, so that nothing stale is reused."""
MAX_SECONDS = 60
"""The longest recording that is trained on."""
MIN_FRAMES = 4
MARGIN_SAMPLES = int(0.3 * SAMPLE_RATE)
"""The sound that is kept on each side of the speech: about what the word detector lets through."""
SHARD_FRAMES = 30_000
"""About how many frames a worker holds in memory at a time."""
RECORDINGS_PER_TASK = 25
NARROW_BAND_HZ = 3700.0
"""The top of the band for recordings that were sampled at 8 kHz."""
CACHE_DAYS = 30
"""Cached features that have not been used for this long are deleted."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CorpusEntry:
    path: Path
    """The path is absolute, since workers may run in other folders."""
    sentence: Sentence
    copies: int = 0
    """How many varied copies are made, besides the recording itself."""
    speech: bool = True
    """Whether the recording must hold speech, and not only background."""
    trim: bool = True


@dataclass(frozen=True)
class UsableTake:
    """A recording that was found fit to train on."""

    recording: CorpusEntry
    digest: str
    """A hash of the file's content."""
    frames: int
    """The frames of the recording itself, not counting its copies."""
    speech_frames: int
    speech_mean: Doubles

    def versions(self, features: FeatureSettings) -> list[tuple[Floats, NDArray[np.bool_]]]:
        """Return the features and the speech mask of the recording, and of each copy."""
        table = _table(self.recording, self.digest, features)
        parts = np.split(table, np.flatnonzero(np.diff(table[:, 0])) + 1)
        return [(FrontEnd(features).context.whole(part[:, 2:]), part[:, 1] > 0) for part in parts]


Surveyed = list[tuple[Row, UsableTake]]


@dataclass(frozen=True)
class FileShard:
    takes: Sequence[UsableTake]
    features: FeatureSettings

    def __iter__(self) -> Iterator[Example]:
        for take in self.takes:
            for frames, _ in take.versions(self.features):
                yield Example(frames, take.recording.sentence)


def into_shards(takes: Iterable[UsableTake], features: FeatureSettings) -> list[FileShard]:
    """Split the takes into shards. The split ignores the workers, so their sums never differ."""
    groups: list[list[UsableTake]] = []
    room = 0
    for take in takes:
        if room <= 0:
            groups.append([])
            room = SHARD_FRAMES
        groups[-1].append(take)
        room -= take.frames * (1 + take.recording.copies)
    return [FileShard(group, features) for group in groups]


def survey(
    recordings: Sequence[tuple[Row, CorpusEntry]], features: FeatureSettings, runner: Runner
) -> Surveyed:
    """Analyse the recordings into the cache. An unusable one is reported and left out."""
    _evict()
    starts = range(0, len(recordings), RECORDINGS_PER_TASK)
    groups = [recordings[start : start + RECORDINGS_PER_TASK] for start in starts]
    tasks = ([entry for _, entry in group] for group in groups)
    results = runner.workers.map(partial(_examine, features), tasks)
    takes = []
    for start, group, findings in zip(starts, groups, results, strict=True):
        for (row, _), finding in zip(group, findings, strict=True):
            if isinstance(finding, str):
                skip(row, finding)
            else:
                takes.append((row, finding))
        runner.progress(Progress("features", start + len(group), len(recordings)))
    return takes


def skip(row: Row, reason: str) -> None:
    log.warning("%s: %s; skipped", row.where, reason.removeprefix(f"{row.where}: "))


def with_band(features: FeatureSettings, rows: Sequence[Row]) -> FeatureSettings:
    """Unless the band is given, choose the one that most of a sample of the recordings fill."""
    if features.highest_hz:
        return features
    narrow = []
    for row in rows[:: max(1, len(rows) // 15)]:
        with suppress(AudioError):
            narrow.append(is_narrow_band(_read(row.path)))
    highest_hz = NARROW_BAND_HZ if 2 * sum(narrow) > len(narrow) else WIDE_BAND_HZ
    return msgspec.structs.replace(features, highest_hz=highest_hz)


def is_narrow_band(samples: Samples) -> bool:
    """Whether the sound was once sampled at 8 kHz, whatever its rate is now."""
    blocks = samples[: len(samples) // 512 * 512].reshape(-1, 512) * np.blackman(512)
    power = power_spectra(blocks).sum(0)
    # These are 3 to 3.7 kHz, and 4.5 to 5.2 kHz.
    below, above = power[96:118].mean(), power[144:166].mean()
    return bool(above < below / 300)


def digest_of(*parts: object) -> str:
    return hashlib.blake2b(msgspec.json.encode([RECIPE, *parts]), digest_size=12).hexdigest()


def cache_path(name: str) -> Path:
    folder = cache_home() / "training"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def _examine(features: FeatureSettings, recordings: list[CorpusEntry]) -> list[UsableTake | str]:
    findings: list[UsableTake | str] = []
    for recording in recordings:
        try:
            with recording.path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
            table = _table(recording, digest, features)
        except OSError as error:
            findings.append(f"{recording.path}: {error.strerror}")
        except AudioError as error:
            findings.append(str(error))
        else:
            own = table[table[:, 0] == 0]
            speech = own[own[:, 1] > 0, 2:]
            mean = speech.mean(0, np.float64)
            findings.append(UsableTake(recording, digest, len(own), len(speech), mean))
    return findings


def _table(recording: CorpusEntry, digest: str, features: FeatureSettings) -> Floats:
    """Return the cached table of a recording and its copies, which has a row for each frame.

    A row holds the version's number, whether the frame is speech, and its static features.
    """
    static = msgspec.structs.replace(features, deltas=0, look_ahead=0, mean=None)
    code = code_fingerprint("training")
    key = digest_of(code, digest, static, recording.copies, recording.speech, recording.trim)
    path = cache_path(f"{key}.features")
    with suppress(OSError):
        data = path.read_bytes()
        if len(data) > 4 and zlib.crc32(data[4:]).to_bytes(4) == data[:4]:
            return np.frombuffer(data, "<f4", offset=4).reshape(-1, 2 + features.static_width)
    table = _analyse(recording, static, int(digest, 16))
    data = table.astype("<f4").tobytes()
    with suppress(OSError), atomic_write(path) as file:  # Without a cache, training is only slower.
        file.write(zlib.crc32(data).to_bytes(4) + data)
    return table


def _analyse(recording: CorpusEntry, features: FeatureSettings, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    samples = _read(recording.path)
    if len(samples) < FRAME_SAMPLES + (MIN_FRAMES - 1) * SHIFT_SAMPLES:
        raise AudioError(f"{recording.path}: too short, at {len(samples) / SAMPLE_RATE:.3f} s")
    span = speech_span(samples) if recording.speech else (0, len(samples))
    if span is None:
        raise AudioError(f"{recording.path}: silent, or only steady noise")
    if recording.trim:
        first = max(0, span[0] - MARGIN_SAMPLES)
        samples = samples[first : span[1] + MARGIN_SAMPLES]
        span = span[0] - first, span[1] - first
    versions = [(samples, span), *(vary(samples, span, random) for _ in range(recording.copies))]
    analyser, tables = Analyser(features), []
    for number, (sound, (start, end)) in enumerate(versions):
        static = analyser.whole(sound)
        first_samples = np.arange(len(static)) * SHIFT_SAMPLES
        middles = first_samples + FRAME_SAMPLES // 2
        speech = (start - SHIFT_SAMPLES <= middles) & (middles < end + SHIFT_SAMPLES)
        if not number and speech.sum() < MIN_FRAMES:
            raise AudioError(f"{recording.path}: too short; it holds only a click")
        tables.append(np.column_stack([np.full(len(static), number), speech, static]))
    return np.vstack(tables, dtype=np.float32)


def _read(path: Path) -> Samples:
    blocks, count = [], 0
    for block in read_blocks(path):
        blocks.append(block)
        if (count := count + len(block)) > MAX_SECONDS * SAMPLE_RATE:
            raise AudioError(f"{path}: longer than the limit of {MAX_SECONDS} s; cut it up")
    return np.concatenate(blocks)


def _evict() -> None:
    oldest = time.time() - CACHE_DAYS * 86400
    with suppress(OSError), os.scandir(cache_path("")) as entries:
        for entry in entries:
            if max(entry.stat().st_atime, entry.stat().st_mtime) < oldest:
                Path(entry).unlink()
