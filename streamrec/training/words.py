"""`train words`: from a few takes of each word to a model folder."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from streamrec.errors import ModelError
from streamrec.language.dictionary import dictionary_key
from streamrec.manifest import Row
from streamrec.models.trained import folder
from streamrec.models.trained.composition import WordHmm, assemble, take_apart
from streamrec.models.trained.folder import OTHER, SILENCE, TrainedModel
from streamrec.training import corpus, word_passes
from streamrec.training.corpus import CorpusEntry, Surveyed, UsableTake
from streamrec.training.options import WordOptions
from streamrec.training.progress import Report, quietly
from streamrec.training.schedule import Runner
from streamrec.training.selection import cross_validate
from streamrec.training.sentences import Sentence
from streamrec.training.word_passes import Vocabulary, fit_words
from streamrec.training.workers import IN_PROCESS, Workers

MAX_WORDS = 2000
VERSIONS_PER_WORD = 40
"""Varied copies are added until a word has about this many versions."""
COPIES = (2, 15)
"""The fewest and the most copies of each take."""

log = logging.getLogger(__name__)


class _Provenance(msgspec.Struct):
    settings: str
    """A digest of the options."""
    founders: int
    """How many words there were when silence and the variance floor were trained."""
    takes: dict[str, str]
    """A digest of each word's recordings."""


def train_words(
    rows: Sequence[Row],
    out: Path,
    options: WordOptions | None = None,
    progress: Report = quietly,
    workers: Workers = IN_PROCESS,
    fresh: bool = False,
) -> TrainedModel:
    """Train word models, and save them as the folder `out`.

    Each distinct text, of one word or several, gets an HMM. An empty text marks other sounds.
    Unusable rows are logged as warnings and skipped. Unless `fresh`, the words whose takes have not
    changed are kept from a model that is already in `out`.
    """
    options = options or WordOptions()
    folder.check_destination(out)
    features = corpus.with_band(options.features, [row for row in rows if row.text.strip()])
    options = msgspec.structs.replace(options, features=features)
    vocabulary = _gather(rows, options, Runner(workers, progress))
    digests = {
        word: corpus.digest_of([(take.digest, take.recording.copies) for take in takes])
        for word, takes in vocabulary.items()
    }
    provenance = _Provenance(corpus.digest_of(options), len(vocabulary), digests)
    parts: dict[str, WordHmm] = {}
    # A codebook and a cross-validation depend on every word, so nothing can be reused.
    if not (fresh or options.codebook or options.cross_validate):
        parts, provenance.founders = _reusable(out, provenance)

    changed = {word: takes for word, takes in vocabulary.items() if word not in parts}
    silence = parts.get(SILENCE)
    lent = silence and assemble({SILENCE: silence}).to_bytes()
    checkpoint = corpus.cache_path(f"{corpus.digest_of(provenance, [*changed], lent)}.checkpoint")
    if changed:
        length, runner = word_passes.FRAMES_PER_STATE, Runner(workers, progress, checkpoint)
        if options.cross_validate:
            options, length = cross_validate(vocabulary, options, runner)
        parts |= take_apart(fit_words(changed, options, length, silence, runner))
    acoustics = assemble({word: parts[word] for word in (SILENCE, *vocabulary)})
    counts = {word: len(takes) for word, takes in vocabulary.items() if word != OTHER}
    notes = msgspec.structs.asdict(provenance)
    model = TrainedModel("words", features, acoustics, counts, provenance=notes)
    folder.save_trained(model, out)
    checkpoint.unlink(missing_ok=True)
    new, used = len(changed.keys() - {OTHER}), sum(map(len, vocabulary.values()))
    message = "%s: %d words trained and %d kept, from %d of %d rows"
    log.info(message, out, new, len(counts) - new, used, len(rows))
    return model


def _gather(rows: Sequence[Row], options: WordOptions, runner: Runner) -> Vocabulary:
    """Return each word's usable takes, sorted by speaker. A word is spelt as in its first row."""
    spelling = {"": OTHER, OTHER: OTHER, SILENCE: OTHER}
    words = [spelling.setdefault(dictionary_key(r.text), " ".join(r.text.split())) for r in rows]
    counts = Counter(words)
    if len(counts) > MAX_WORDS:
        raise ModelError(
            f"more than the limit of {MAX_WORDS} words; use `train phones` for so many"
        )
    recordings = []
    for row, word in zip(rows, words, strict=True):
        copies = int(np.clip(VERSIONS_PER_WORD // counts[word] - 1, *COPIES)) * options.augment
        recording = CorpusEntry(row.path.absolute(), Sentence((((word,),),)), copies, word != OTHER)
        recordings.append((row, recording))
    found = defaultdict(list)
    for row, take in corpus.survey(recordings, options.features, runner):
        found[take.recording.sentence.words[0][0][0]].append((row, take))
    for word in sorted(counts.keys() - found.keys() - {OTHER}):
        log.warning('"%s" has no usable take, and is left out', word)
    if not found.keys() - {OTHER}:
        raise ModelError("no row has a usable recording of a word")
    return {word: _long_enough(word, found[word], options) for word in sorted(found)}


def _long_enough(word: str, found: Surveyed, options: WordOptions) -> list[UsableTake]:
    takes = [take for _, take in found]
    states = word_passes.state_count(word, takes, options, word_passes.FRAMES_PER_STATE)
    needed = {"left-right": states, "skip": (states + 1) // 2, "free": 1}[options.topology]
    takes = []
    for row, take in sorted(found, key=lambda pair: (pair[0].speaker, pair[1].digest)):
        if take.speech_frames < needed and word != OTHER:
            corpus.skip(row, f'{row.path}: too short beside the other takes of "{word}"')
        else:
            takes.append(take)
    return takes


def _reusable(out: Path, wanted: _Provenance) -> tuple[dict[str, WordHmm], int]:
    """Return the HMMs in `out` that can be reused, and the count of `founders` to record.

    Nothing is reused once the number of words has doubled, or if half of them have changed.
    """
    nothing: tuple[dict[str, WordHmm], int] = {}, len(wanted.takes)
    try:
        model, _ = folder.load_trained(out)
        old = msgspec.convert(model.provenance, _Provenance)
    except (ModelError, msgspec.ValidationError):
        return nothing
    same = [word for word, digest in wanted.takes.items() if old.takes.get(word) == digest]
    if old.settings != wanted.settings or len(wanted.takes) >= 2 * min(old.founders, len(same)):
        return nothing
    parts = take_apart(model.acoustics)
    return {word: parts[word] for word in (SILENCE, *same) if word in parts}, old.founders
