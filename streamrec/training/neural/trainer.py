"""`train neural`: from recordings to a head's folder. Run again, it goes on where it stopped."""

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamrec.audio.arrays import SAMPLE_RATE, Floats
from streamrec.errors import ModelError
from streamrec.files.cache import fingerprint
from streamrec.files.lazy import needs_extra
from streamrec.manifest import Row, write_manifest
from streamrec.models.neural import head as heads
from streamrec.models.neural.head import Head, HeadDescription, HeadShape
from streamrec.models.neural.store import open_encoder
from streamrec.models.whisper.architecture import FRAME_SAMPLES
from streamrec.training import ngrams
from streamrec.training.neural.batches import CachedExample, items_of
from streamrec.training.neural.caching import Recipe, cache_shards
from streamrec.training.neural.labelling import label_recordings
from streamrec.training.neural.lexicon import TrainingLexicon
from streamrec.training.neural.options import NeuralOptions
from streamrec.training.neural.plan import ShardJob, jobs_of, split
from streamrec.training.neural.shards import Shard
from streamrec.training.progress import Report, quietly
from streamrec.training.workers import IN_PROCESS, Workers

WANTED_HOURS = 1.5
"""A smaller corpus is distorted in several copies, until it is about this long."""
MAX_DEFAULT_COPIES = 4
HEAD_WIDTH = 256
"""A wider head needs more speech and more time to train, and makes a larger file."""
WORK_FOLDER = "unfinished-training"
"""Unless the user names a cache, the work lies in this folder of the head's until it is done."""

_FRAMES_PER_HOUR = 3600 * SAMPLE_RATE / FRAME_SAMPLES

log = logging.getLogger(__name__)


def train_neural(
    corpora: Sequence[Sequence[Row]],
    out: Path,
    options: NeuralOptions,
    progress: Report = quietly,
    workers: Workers = IN_PROCESS,
) -> None:
    """Rows that are of no use are logged as warnings and skipped."""
    heads.check_destination(out)
    with needs_extra("train", ModelError):
        from streamrec.training.neural.fitting import Fitting

    work = options.cache or out / WORK_FOLDER
    if options.unlabelled and options.labellers:
        labelled = label_recordings(options.unlabelled, options.labellers, work, progress, workers)
        corpora = [*corpora, labelled] if labelled else corpora
    texts = [row.text for corpus in corpora for row in corpus]
    lexicon = TrainingLexicon(texts, options.dictionary, options.language)
    description = _describe(lexicon, options)
    start = _starting_head(options.start, description)
    recipe = Recipe(options.encoder, options.rooms, options.noises)
    shards = _cache(corpora, recipe, options, work, progress, workers)
    write_manifest(work / "held-out.tsv", [row for each in corpora for row in split(each)[1]])
    training, held_out = (
        _items([shard for job, shard in shards if job.is_held_out == held], lexicon, description)
        for held in (False, True)
    )
    if not any(item.units for item in training):
        raise ModelError("no row has a usable recording with a text; see the warnings above")
    log.info("training on %.1f hours, with %.1f held out", _hours(training), _hours(held_out))

    fitting = Fitting(description, _initial_weights(start, description, training), options.threads)
    facts = [repr((description, options.epochs)), options.dictionary or "", recipe.name]
    facts += [start.weights_path if start else "", *(job.name for job, _ in shards)]
    checkpoint = work / f"checkpoint-{fingerprint(facts)}.safetensors"
    fitting.run(training, held_out, options.epochs, checkpoint, progress)

    dictionary, language_model = lexicon.stored_dictionary(), _ngrams(texts, lexicon, options)
    heads.save_head(out, description, fitting.weights(), dictionary, language_model)
    checkpoint.unlink(missing_ok=True)
    shutil.rmtree(out / WORK_FOLDER, ignore_errors=True)
    kind = "phones" if description.has_phones else "letters"
    log.info("%s: a head for %d %s; use it with --model %s", out, len(lexicon.symbols), kind, out)


def _describe(lexicon: TrainingLexicon, options: NeuralOptions) -> HeadDescription:
    encoder = open_encoder(options.encoder)
    width = min(HEAD_WIDTH, 2 * encoder.shape.d_model)
    return HeadDescription(
        encoder=options.encoder,
        encoder_checksum=encoder.checksum,
        language=options.language,
        has_phones=options.dictionary is not None,
        symbols=lexicon.symbols,
        shape=HeadShape(encoder.channels, width, inner=3 * width),
    )


def _cache(
    corpora: Sequence[Sequence[Row]],
    recipe: Recipe,
    options: NeuralOptions,
    work: Path,
    progress: Report,
    workers: Workers,
) -> list[tuple[ShardJob, Shard]]:
    def shards_of(copies: range) -> list[tuple[ShardJob, Shard]]:
        is_english = options.language == "en"
        jobs = [
            job for copy in copies for each in corpora for job in jobs_of(each, copy, is_english)
        ]
        return list(zip(jobs, cache_shards(jobs, recipe, work, progress, workers), strict=True))

    first = shards_of(range(1))
    hours = sum(shard.total_frames for _, shard in first) / _FRAMES_PER_HOUR
    copies = options.copies or min(round(WANTED_HOURS / max(hours, 1e-3)), MAX_DEFAULT_COPIES)
    return first + shards_of(range(1, copies))


def _items(
    shards: list[Shard], lexicon: TrainingLexicon, head: HeadDescription
) -> list[CachedExample]:
    columns = head.columns

    def spell(text: str) -> list[int] | None:
        symbols = lexicon.spell(text)
        return None if symbols is None else [columns[symbol] for symbol in symbols]

    return items_of(shards, spell)


def _hours(items: Sequence[CachedExample]) -> float:
    return sum(item.frames for item in items) / _FRAMES_PER_HOUR


def _starting_head(folder: Path | None, wanted: HeadDescription) -> Head | None:
    start = heads.load_head(folder) if folder else None
    own = start and (start.description.encoder_checksum, start.description.shape)
    if own == (wanted.encoder_checksum, wanted.shape):
        return start
    if folder not in (None, heads.SHIPPED_FOLDER):
        raise ModelError(f"{folder}: that head reads another encoder, so it cannot be the start")
    return None


def _initial_weights(
    start: Head | None, wanted: HeadDescription, items: Sequence[CachedExample]
) -> dict[str, Floats]:
    """The tensors that do not start at random."""
    if start:
        same_symbols = start.description.symbols == wanted.symbols
        weights = start.read_weights().items()
        return {
            name: each for name, each in weights if same_symbols or not name.startswith("output")
        }
    means, deviations = zip(
        *((item.shard.mean, item.shard.deviation) for item in items), strict=True
    )
    return {"mean": np.mean(means, axis=0), "deviation": np.mean(deviations, axis=0)}


def _ngrams(texts: Sequence[str], lexicon: TrainingLexicon, options: NeuralOptions) -> str:
    """A trigram of the training text, as ARPA. English has a far larger one built in."""
    if options.language == "en":
        return ""
    sentences = [words for text in dict.fromkeys(texts) if (words := lexicon.words(text))]
    return "".join(ngrams.arpa(ngrams.kneser_ney(sentences, 3)))
