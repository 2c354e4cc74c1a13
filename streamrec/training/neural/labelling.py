"""Gives a text to recordings that have none, where two models agree on it.

Such texts are model-labelled. They are stored as manifests in the training's work folder, a batch
of recordings in each, so that a training which was killed does not label them again.
"""

import io
import logging
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import soundfile

from streamrec.audio.arrays import SAMPLE_RATE, Samples
from streamrec.audio.files import read_audio
from streamrec.config import Config
from streamrec.errors import AudioError, TextError
from streamrec.events import Utterance
from streamrec.files.cache import fingerprint
from streamrec.files.storage import write_whole
from streamrec.language.text import spoken_words
from streamrec.manifest import Row, read_table, recordings_in, write_manifest
from streamrec.recognizer import Recognizer, for_recordings
from streamrec.training.neural.examples import MAX_SECONDS
from streamrec.training.neural.plan import SHARD_ROWS
from streamrec.training.progress import Progress, Report
from streamrec.training.workers import Workers

MIN_AGREEMENT = 0.8
"""The share of letters that both models' texts must have in common. A higher one keeps fewer wrong
texts, and fewer of the hard recordings that teach the most."""
WHOLE_SECONDS = MAX_SECONDS / 2
"""A longer recording is cut into its utterances."""
_MARGIN_SECONDS = 0.2

log = logging.getLogger(__name__)


class Labellers(NamedTuple):
    writer: str
    """The model whose text is kept."""
    checker: str
    """The model that must hear nearly the same."""
    language: str


def unlabelled_recordings(folder: Path, labelled: Sequence[Row]) -> list[Path]:
    """Those that no row names, and that Common Voice's listeners have not rejected."""
    tables = (place / "invalidated.tsv" for place in (folder, folder.absolute().parent))
    rejected = {row.path.name for table in tables if table.is_file() for row in read_table(table)}
    known = {row.path.resolve() for row in labelled}
    found = recordings_in(folder) if folder.is_dir() else [folder]
    if not found:
        raise TextError(f"{folder}: holds no recordings")
    return [path for path in found if path.name not in rejected and path.resolve() not in known]


def label_recordings(
    paths: Sequence[Path], labellers: Labellers, work: Path, progress: Report, workers: Workers
) -> list[Row]:
    folder = work / "model-labelled"
    folder.mkdir(parents=True, exist_ok=True)
    batches = [paths[start : start + SHARD_ROWS] for start in range(0, len(paths), SHARD_ROWS)]
    rows: list[Row] = []
    progress(Progress("labelling", 0, len(batches)))
    labelled = workers.map(partial(_label_batch, labellers, folder), batches)
    for done, (table, warnings) in enumerate(labelled, 1):
        for warning in warnings:
            log.warning("%s; skipped", warning)
        rows += read_table(table)
        progress(Progress("labelling", done, len(batches)))
    _recognizer.cache_clear()
    message = "%s and %s agree on %d sentences in %d recordings"
    log.info(message, labellers.writer, labellers.checker, len(rows), len(paths))
    return rows


def _label_batch(
    labellers: Labellers, folder: Path, paths: Sequence[Path]
) -> tuple[Path, list[str]]:
    """Returns the batch's manifest, and the faults of the recordings that could not be read."""
    table = folder / f"{fingerprint([repr(labellers), *paths])}.tsv"
    rows: list[Row] = []
    faults = []
    if not table.exists():
        for number, path in enumerate(paths):
            try:
                rows += _label(labellers, path, folder / f"{table.stem}-{number}")
            except AudioError as error:
                faults.append(str(error))
        write_manifest(table, rows)
    return table, faults


def _label(labellers: Labellers, path: Path, stem: Path) -> Iterator[Row]:
    """The utterances that are cut from a long recording get names that start with `stem`."""
    samples, credit = read_audio(path), {"labelled_by": labellers.writer}
    utterances = _utterances(labellers.writer, labellers.language, samples)
    if len(samples) <= WHOLE_SECONDS * SAMPLE_RATE:
        if _is_confirmed(text := " ".join(each.text for each in utterances), samples, labellers):
            yield Row(path, text, extra=credit)
        return
    for number, utterance in enumerate(utterances):
        start, end = max(0, utterance.start - _MARGIN_SECONDS), utterance.end + _MARGIN_SECONDS
        sound = samples[int(start * SAMPLE_RATE) : int(end * SAMPLE_RATE)]
        if end - start <= MAX_SECONDS and _is_confirmed(utterance.text, sound, labellers):
            soundfile.write(flac := io.BytesIO(), sound, SAMPLE_RATE, format="FLAC")
            write_whole(cut := stem.with_name(f"{stem.name}-{number}.flac"), flac.getvalue())
            yield Row(cut, utterance.text, extra=credit)


def _is_confirmed(text: str, samples: Samples, labellers: Labellers) -> bool:
    if not text:
        return False
    heard = _utterances(labellers.checker, labellers.language, samples)
    texts = text, " ".join(each.text for each in heard)
    first, second = ("".join(spoken_words(each, labellers.language)) for each in texts)
    return SequenceMatcher(None, first, second, autojunk=False).ratio() >= MIN_AGREEMENT


def _utterances(model: str, language: str, samples: Samples) -> list[Utterance]:
    stream = _recognizer(model, language).fork()
    events = stream.feed(samples) + stream.finish()
    return [event for event in events if isinstance(event, Utterance)]


@lru_cache(maxsize=2)
def _recognizer(model: str, language: str) -> Recognizer:
    return for_recordings(Config(model=model, language=language), SAMPLE_RATE)
